"""Write a Dataset as NetCDF-4 that follows the CF conventions."""

import errno
import json
import os
import re
import unicodedata
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, suppress
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
import xarray as xr

from modis_warp.core.locks import NETCDF_LOCK
from modis_warp.core.manifest import plain
from modis_warp.core.windowed import Window
from modis_warp.core.windows import netcdf_name
from modis_warp.output.cf import as_cf
from modis_warp.output.netcdf_chunks import LEVEL, Chunk, compressed_chunks
from modis_warp.output.streaming import stream

_CHUNK_SIDE = 512


def write_netcdf(data: xr.Dataset, path: Path) -> None:
    """Write `data` to a new file at `path`. A failure to write is an `OSError`."""
    # Some wheels of h5py and netCDF4 bundle different libraries under one name, and netCDF4 then works only
    # if it is loaded first.
    import h5py

    variables, attributes = as_cf(data)
    # These are computed now, since reading them may need the library that is locked while they are written.
    variables = {name: each if _is_grid(each) else each.compute() for name, each in variables.items()}
    grids = {name: variable for name, variable in variables.items() if _is_grid(variable)}
    sides, closing = {name: chunk_sides(variable) for name, variable in grids.items()}, ExitStack()

    def create() -> h5py.File:
        # The library first looks into the file. Some builds print a page of errors if there is none.
        path.touch()
        name, encoding = netcdf_name(path)
        with netCDF4.Dataset(name, "w", encoding=encoding) as file:
            file.setncatts(storable(attributes))
            for name, variable in variables.items():
                stored = _define(file, name, variable)
                if name not in grids:
                    values = variable.to_numpy()
                    stored[...] = values.astype(object) if values.dtype.kind == "U" else values
        return closing.enter_context(h5py.File(path, "r+"))

    def compress(name: str, window: Window, values: np.ndarray) -> list[Chunk]:
        dtype = grids[name].dtype.newbyteorder("=")
        return compressed_chunks(window, values.astype(dtype, copy=False), sides[name])

    def write_chunks(name: str, _: Window, chunks: list[Chunk]) -> None:
        # The NetCDF library has stored the name in this normal form.
        stored = file[unicodedata.normalize("NFC", name)].id
        for place, cells in chunks:
            stored.write_direct_chunk(place, cells)

    # Ctrl-C strikes the main thread, where it could leave the library's lock held and the close waiting for
    # ever. So another thread makes every call.
    with ThreadPoolExecutor(1) as writer:

        def call(function: Callable[..., Any], *arguments: Any) -> Any:
            return writer.submit(_in_library, function, *arguments).result()

        try:
            file = call(create)
            arrays = {name: in_whole_chunks(variable.data, sides[name]) for name, variable in grids.items()}
            stream(arrays, partial(call, write_chunks), encode=compress)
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
    except OSError as error:  # HDF5's own account runs to several lines
        code = error.errno if error.errno and error.errno > 0 else errno.EIO
        raise OSError(code, os.strerror(code)) from error


def _is_grid(variable: xr.Variable) -> bool:
    return variable.dims[-2:] == ("y", "x") and variable.dtype.kind in "iuf"


def in_whole_chunks(values: Any, sides: Sequence[int]) -> Any:
    """Return the array so that no two of Dask's chunks share a stored one of these `sides`."""
    if not isinstance(values, da.Array):
        return values
    astride = {
        axis: side for axis, side in enumerate(sides) if any(size % side for size in values.chunks[axis][:-1])
    }
    return values.rechunk(astride, method="tasks")


def chunk_sides(variable: xr.Variable) -> list[int]:
    """Stored chunks that match Dask's need not wait for a neighbour to complete them."""
    sides = [max(sizes) for sizes in variable.chunks[-2:]] if variable.chunks else variable.shape[-2:]
    return [1] * (variable.ndim - 2) + [side if side <= 2 * _CHUNK_SIDE else _CHUNK_SIDE for side in sides]


def _define(file: netCDF4.Dataset, name: str, variable: xr.Variable) -> netCDF4.Variable:
    for dim, size in variable.sizes.items():
        if dim not in file.dimensions:
            file.createDimension(str(dim), size)
    options: dict[str, Any] = {}
    if _is_grid(variable):
        options = {
            "compression": "zlib",
            "complevel": LEVEL,
            "shuffle": True,
            "chunksizes": chunk_sides(variable),
        }
        options["fill_value"] = np.nan if variable.dtype.kind == "f" else None
    dtype = str if variable.dtype.kind == "U" else variable.dtype.newbyteorder("=")
    stored = file.createVariable(name, dtype, tuple(map(str, variable.dims)), **options)
    stored.set_auto_maskandscale(False)
    stored.setncatts(storable(variable.attrs))
    return stored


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
