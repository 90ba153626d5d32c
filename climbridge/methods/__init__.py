"""What every method stands on: the three base classes, each variable's rule, grouping, and batches of cells."""
