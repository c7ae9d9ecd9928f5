"""The netCDF and HDF5 libraries must never be entered from two threads at once."""

# xarray's own lock, so that arrays which the user opened lazily with xarray take their turn too.
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as NETCDF_LOCK

__all__ = ["NETCDF_LOCK"]
