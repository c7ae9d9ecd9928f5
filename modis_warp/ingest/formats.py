"""Tell formats apart by a file's contents, never by its name. A format's library is loaded only if met."""

from pathlib import Path
from typing import Any, Literal

from modis_warp.core.files import is_store
from modis_warp.errors import InputError
from modis_warp.ingest.gdal.signatures import HDF4_SIGNATURE, NETCDF_SIGNATURES, not_data


def format_of(path: Path) -> Literal["hdf4", "netcdf", "gdal"]:
    """Look at a file's first bytes, refusing what a failed download leaves behind.

    HDF5 and Zarr count as NetCDF.
    """
    if not path.is_file():
        if is_store(path):
            return "netcdf"
        return "gdal"  # rasterio opens some folders and names of its own, and reports the rest
    try:
        with path.open("rb") as stream:
            start = stream.read(1024)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    if refusal := not_data(path, start):
        raise refusal
    if start.startswith(HDF4_SIGNATURE):
        return "hdf4"
    return "netcdf" if start.startswith(NETCDF_SIGNATURES) else "gdal"


def describe(path: Any) -> dict[str, Any]:
    """Return what a file is and what it holds, in types that JSON takes."""
    path = Path(path)
    match format_of(path):
        case "hdf4":
            from modis_warp.ingest.hdf4.reader import describe_hdf

            return describe_hdf(path)
        case "netcdf":
            from modis_warp.ingest.netcdf.reader import describe_netcdf

            return describe_netcdf(path)
    from modis_warp.ingest.gdal.description import describe_raster

    return describe_raster(path)


def split_source(source: str | Path) -> tuple[Path, str | None]:
    """Part ``FILE:VARIABLE``. A name that is itself a file, or in which no file is found, is left whole."""
    text = str(source)
    if not exists(text):
        for at in reversed(range(2, len(text) - 1)):  # a colon in second place ends a drive's letter
            if text[at] == ":" and exists(text[:at]):
                return Path(text[:at]), text[at + 1 :]
    return Path(text), None


def exists(name: str | Path) -> bool:
    """Say whether a file has this name, which may be text that no file system would take."""
    try:
        return Path(name).exists()
    except OSError:
        return False
