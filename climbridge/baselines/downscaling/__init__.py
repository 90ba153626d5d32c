"""From coarse daily fields to fine ones: what all methods share, and the classical ones."""
