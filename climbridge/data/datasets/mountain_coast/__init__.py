"""The synthetic world of the downscaling demo."""
