"""A Zarr store has NetCDF's groups, variables and attributes, so all that reads the one reads the other."""

import base64
import math
import os
import struct
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.core.extras import zarr_library
from modis_warp.errors import InputError

# A variable's dimensions, shape, type, attributes and chunks.
Described = tuple[tuple[str, ...], tuple[int, ...], np.dtype, dict[str, Any], tuple[int, ...]]
_GDAL_CRS = "_CRS"


def read_metadata(path: Path) -> tuple[dict[str, dict[str, Any]], dict[str, Described]]:
    """Return the attributes of each group, and each variable by its full name."""
    zarr = zarr_library()
    with _reading(path):
        # A consolidated copy of the metadata may be stale.
        root = zarr.open_group(path, mode="r", use_consolidated=False)
        members = sorted(root.members(max_depth=None), key=lambda member: member[0])
        groups = {name: dict(m.attrs) for name, m in [("", root), *members] if isinstance(m, zarr.Group)}
        variables = {name: _described(m) for name, m in members if isinstance(m, zarr.Array)}
    for _, _, _, attributes, _ in list(variables.values()):
        crs = attributes.pop(_GDAL_CRS, None)
        if isinstance(crs, dict) and "wkt" in crs and "grid_mapping" not in attributes:
            attributes["grid_mapping"] = _GDAL_CRS
            variables[_GDAL_CRS] = (), (), np.dtype(np.int32), {"crs_wkt": crs["wkt"]}, ()
    return groups, variables


def read_cells(path: Path, name: str, window: Any) -> np.ndarray:
    """Return the stored numbers in a window of a variable."""
    zarr = zarr_library()
    with _reading(path):
        array = zarr.open_array(path / name, mode="r")
        if "pickle" not in repr((array.filters, array.compressors, array.serializer)).lower():
            return np.asarray(array[window])
    raise InputError(
        f"{path}: {name} is pickled, and could run a program if read. Store it as numbers or text."
    )


def check_chunks(path: Path, name: str, shape: tuple[int, ...], chunks: tuple[int, ...]) -> None:
    """Zarr reads a chunk that is missing as an empty one. A result has them all, unless a copy broke off."""
    expected = math.prod(-(-size // side) for size, side in zip(shape, chunks, strict=True))
    with os.scandir(path / name) as entries:
        found = sum(entry.name[0].isdigit() for entry in entries)
    if found < expected:
        raise InputError(
            f"{path} lacks {expected - found:,} chunks of {name}. Copy it again, or fill it again."
        )


@contextmanager
def _reading(path: Path) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # each codec has errors of its own
        raise InputError(
            f"{path} is a damaged Zarr store, or no group of variables ({error}). Copy or export it again."
        ) from error


def _described(array: Any) -> Described:
    attributes, dtype = dict(array.attrs), np.dtype(array.dtype)
    if array.metadata.zarr_format == 2:
        dims = attributes.pop("_ARRAY_DIMENSIONS", None)
        # In version 3 every array has a fill value, so there it marks no gap.
        if array.metadata.fill_value is not None and dtype.kind in "iuf":
            attributes.setdefault("_FillValue", array.metadata.fill_value)
    else:
        dims = array.metadata.dimension_names
    if isinstance(text := attributes.get("_FillValue"), str) and dtype.kind == "f":
        with suppress(ValueError, struct.error):  # xarray writes the bytes of a double, which JSON can hold
            (attributes["_FillValue"],) = struct.unpack("<d", base64.b64decode(text))
    dims = dims or [None] * array.ndim
    names = tuple(dim or f"phony_dim_{axis}" for axis, dim in enumerate(dims))
    return (
        names,
        array.shape,
        dtype.newbyteorder("=") if dtype.kind in "iuf" else dtype,
        attributes,
        array.chunks,
    )
