"""Statistical models of block maxima, in numpy. Their public names are in `climbridge.baselines`."""
