"""Write a Dataset as NetCDF-4 that follows the CF conventions."""

import errno
import json
import re
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import netCDF4
import numpy as np
import xarray as xr

from modis_warp.core.locks import NETCDF_LOCK
from modis_warp.core.manifest import plain
from modis_warp.core.windows import netcdf_name
from modis_warp.output.cf import as_cf
from modis_warp.output.streaming import Window, stream

_CHUNK_SIDE = 512


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    """Write `data` to a new file at `path`. A failure to write is an `OSError`."""
    variables, attributes = as_cf(data)
    closing = ExitStack()

    def create() -> netCDF4.Dataset:
        # The library first looks into the file. Some builds print a page of errors if there is none.
        path.touch()
        name, encoding = netcdf_name(path)
        file = closing.enter_context(netCDF4.Dataset(name, "w", encoding=encoding))
        file.setncatts(storable(attributes))
        for name, variable in variables.items():
            _define(file, name, variable)
        return file

    def write_window(name: str, window: Window, values: np.ndarray) -> None:
        file[name][window or ...] = values.astype(object) if values.dtype.kind == "U" else values

    # Ctrl-C strikes the main thread, where it could leave the library's lock held and the close waiting for
    # ever. So another thread makes every call.
    with ThreadPoolExecutor(1) as writer:

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            return writer.submit(_in_library, function, *arguments).result()

        try:
            file = call(create)
            stream({name: variable.data for name, variable in variables.items()}, partial(call, write_window))
        except BaseException:
            with suppress(OSError):
                call(closing.close)
            raise
        call(closing.close)


def _in_library(function: Callable[..., Any], *arguments: Any) -> Any:
    try:
        with NETCDF_LOCK:
            return function(*arguments)
    except RuntimeError as error:
        raise OSError(
            errno.EIO, f"the NetCDF library failed, as it does when the disk is full ({error})"
        ) from error


def chunk_sides(variable: xr.Variable) -> list[int]:
    """Stored chunks that match Dask's are compressed once, and never read back to be completed."""
    sides = [sizes[0] for sizes in variable.chunks[-2:]] if variable.chunks else variable.shape[-2:]
    return [1] * (variable.ndim - 2) + [side if side <= 2 * _CHUNK_SIDE else _CHUNK_SIDE for side in sides]


def _define(file: netCDF4.Dataset, name: str, variable: xr.Variable) -> None:
    for dim, size in variable.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(str(dim), size)
    options: dict[str, Any] = {}
    if variable.dims[-2:] == ("y", "x"):
        chunks = chunk_sides(variable)
        options = {"compression": "zlib", "complevel": 3, "chunksizes": chunks, "chunk_cache": 16 * 2**20}
        options["fill_value"] = np.nan if variable.dtype.kind == "f" else None
    dtype = str if variable.dtype.kind == "U" else variable.dtype
    stored = file.createVariable(name, dtype, tuple(map(str, variable.dims)), **options)
    stored.set_auto_maskandscale(False)
    stored.setncatts(storable(variable.attrs))


def storable(attributes: dict) -> dict[str, Any]:
    """Return attributes under legal names, as numbers where NetCDF has a type for them and else as text."""
    kept: dict[str, Any] = {}
    for key, value in attributes.items():
        name = re.sub(r"\W", "_", str(key), flags=re.ASCII).lstrip("_")
        items = value if isinstance(value, list | tuple | np.ndarray) else [value]
        numeric = all(isinstance(item, int | float | np.number) for item in items)
        if value is None or not name:
            continue
        if numeric and len(items) and np.asarray(value).dtype.kind in "iuf":
            kept[name] = value
        else:
            text = value if isinstance(value, str) else json.dumps(value, default=plain)
            # As bytes, text is stored as characters, which more programs read than NetCDF-4's strings.
            kept[name] = text.encode(errors="replace")
    return kept
