"""What `data=` builds: daily pairs, maxima, their splits, and the demos."""
