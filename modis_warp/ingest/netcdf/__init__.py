"""NetCDF files, by the CF conventions."""
