"""What a file's first bytes say of it, and so why a library may have failed to read it."""

import struct
from pathlib import Path

from modis_warp.core.wording import Message
from modis_warp.errors import InputError

HDF4_SIGNATURE = b"\x0e\x03\x13\x01"
_HDF5_SIGNATURE = b"\x89HDF"
NETCDF_SIGNATURES = (b"CDF\x01", b"CDF\x02", b"CDF\x05", _HDF5_SIGNATURE)
TIFF_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+")
_IMAGES = (b"\x89PNG", b"\xff\xd8\xff", b"\0\0\0\x0cjP", b"\xff\x4f\xff\x51", b"GRIB", b"EHFA")
_ARCHIVES = (b"PK\x03\x04", b"\x1f\x8b", b"BZh", b"\xfd7zXZ", b"7z\xbc\xaf", b"\x1f\x9d")
_POLYGONS = (".gpkg", ".shp", ".kml", ".geojson")


def is_tiff(path: Path) -> bool:
    """Say whether a file begins as a TIFF does."""
    try:
        with path.open("rb") as file:
            return file.read(4) in TIFF_SIGNATURES
    except OSError:
        return False


def not_data(path: Path, start: bytes) -> InputError | None:
    """Return the refusal of what a failed download leaves behind, if the file is that."""
    if not start:
        return InputError(f"{path} is empty. Download or copy it again.")
    text = start.lower().removeprefix(b"\xef\xbb\xbf").lstrip()
    if text.startswith(b"<") and any(
        tag in text for tag in (b"<!doctype html", b"<html", b"<head", b"<body")
    ):
        return InputError(
            f"{path} is a web page, not data: most likely a login page, saved by a download that was not "
            "signed in. Download it again with your Earthdata login or token."
        )
    return None


def unreadable(path: Path, detail: object, *, was_opened: bool = False) -> InputError:
    """Return the reason why `path` could not be read, given the library's own `detail`."""
    if path.is_dir():
        return InputError(
            f"{path} is a folder. Name a file in it. " + Message("To fill it as dates, use {--series}.")
        )
    try:
        with path.open("rb") as file:
            start = file.read(1024)
    except OSError as error:
        return InputError(f"{path} cannot be opened: {error.strerror}. Check the name and the permissions.")
    if isinstance(detail, UnicodeEncodeError):
        return InputError(f"{path} has a name that is not UTF-8. Rename it, or its folder.")
    if refusal := not_data(path, start):
        return refusal
    said = str(detail).rstrip(".")
    if any(word in said.lower() for word in ("codec", "filter", "not configured")):
        return InputError(f"{path} is compressed in a way that cannot be read here ({said}). Convert it.")
    if start.startswith(b"<VRTDataset"):
        return InputError(f"{path} cannot be read ({said}). Check the files that it refers to.")
    if path.suffix.lower() in _POLYGONS and not was_opened:
        return InputError(
            f"{path} holds no raster. " + Message("Polygons go with {--region} or {--mask}, beside an input.")
        )
    if start.startswith(_ARCHIVES) or start[257:262] == b"ustar":
        return InputError(
            f"{path} is an archive or a compressed file. Unpack it, and name the raster inside."
        )
    if start.startswith(_HDF5_SIGNATURE) and not was_opened and _hdf5_size(start) <= path.stat().st_size:
        return InputError(
            f"{path} is an HDF5 file of full length, but the netCDF library cannot open it ({said}). Close "
            "any program that is writing it, or convert its field with gdal_translate."
        )
    if was_opened or start.startswith((*NETCDF_SIGNATURES, *TIFF_SIGNATURES, *_IMAGES)):
        return InputError(f"{path} is truncated or damaged ({said}). Download or export it again.")
    return InputError(
        f"{path} is not a raster in any format that can be read ({said}). "
        "Name a GeoTIFF, NetCDF or HDF file, or another that GDAL opens."
    )


def _hdf5_size(start: bytes) -> float:
    """The length that an HDF5 file's superblock gives it."""
    at = {0: 40, 1: 44, 2: 28, 3: 28}.get(start[8]) if len(start) >= 52 else None
    return float("inf") if at is None else struct.unpack_from("<Q", start, at)[0]
