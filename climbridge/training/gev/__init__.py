"""The networks that predict GEV parameters, and their training task."""
