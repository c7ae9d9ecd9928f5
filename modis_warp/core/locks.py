"""Neither the HDF4 library, nor netCDF with its HDF5, may be entered from two threads at once."""

import threading

# xarray's own lock, so that arrays which the user opened lazily with xarray take their turn too.
from xarray.backends.netCDF4_ import NETCDF4_PYTHON_LOCK as NETCDF_LOCK

# Whoever reads or writes an HDF4 file holds this until the file is closed.
HDF4_LOCK = threading.RLock()

__all__ = ["HDF4_LOCK", "NETCDF_LOCK"]
