"""CF NetCDF, Zarr and xarray."""
