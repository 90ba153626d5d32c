"""Grids, regridding, coarsening and tiles."""
