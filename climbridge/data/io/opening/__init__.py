"""From one file, as its producer wrote it, to a Dataset with dates and named positions. No value is read."""
