"""pyhdf, which has no wheel for some computers. Only what reads or writes HDF4 imports this module."""

from modis_warp.errors import InputError

try:
    from pyhdf.error import HDF4Error
    from pyhdf.SD import SD, SDC
except ImportError as error:
    raise InputError(
        f"HDF4 files need the package pyhdf, which cannot be loaded here ({error}). Install it, most easily "
        "from conda-forge. GeoTIFF and NetCDF work without it."
    ) from error

__all__ = ["SD", "SDC", "HDF4Error"]
