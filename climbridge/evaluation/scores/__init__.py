"""The scores, one kind a file. `catalogue` lists those that the scorecard gives for each cell."""
