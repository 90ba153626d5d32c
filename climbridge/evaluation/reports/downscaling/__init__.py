"""The report on downscaled daily fields."""
