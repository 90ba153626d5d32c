"""Writing netCDF, Zarr and CSV."""
