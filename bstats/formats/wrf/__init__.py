"""WRF's own NetCDF files."""
