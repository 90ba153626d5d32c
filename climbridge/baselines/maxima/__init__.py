"""What every model of maxima shares: its sample, the check of its fit, and the flags of its predictions."""
