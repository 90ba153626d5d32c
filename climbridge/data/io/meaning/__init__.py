"""What the numbers of a file mean: which variable they are, what period they cover, and which are missing."""
