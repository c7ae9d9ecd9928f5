"""Write a Dataset as a Zarr store that follows the CF conventions. Whoever computes a chunk writes it."""

import json
import os
import shutil
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.conventions import STORE_VERSION
from modis_warp.core.extras import zarr_library
from modis_warp.core.windowed import Window
from modis_warp.core.wording import Message
from modis_warp.errors import OutputError
from modis_warp.output.cf import GRID_MAPPING, as_cf
from modis_warp.output.netcdf import chunk_sides, storable
from modis_warp.output.store_drafts import Draft, drafting
from modis_warp.output.streaming import stream


@dataclass(frozen=True)
class Appending:
    """How new dates join those of the store that exists."""

    times: np.ndarray  # all that it will have, in order
    kept: Mapping[int, int]  # for each date that stays, its place there now and then

    @property
    def places(self) -> np.ndarray:
        """Where the new dates go."""
        return np.setdiff1d(np.arange(len(self.times)), list(self.kept.values()))


def write_zarr(
    data: xr.Dataset,
    path: Path,
    *,
    overwrite: bool,
    identity: str | None = None,
    appending: Appending | None = None,
    check: Callable[[], None] = lambda: None,
) -> None:
    """Write `data`, except for the chunks that a killed run of the same `identity` has written.

    `check` is called when all are there, and may yet refuse the store.
    """
    zarr = zarr_library()
    variables, attributes = as_cf(data.assign_attrs(store_version=STORE_VERSION))
    dates = appending.places if appending else None
    if appending:
        blank = data.chunk().isel(time=np.zeros(len(appending.times), int))
        variables["time"] = as_cf(blank.assign_coords(time=appending.times))[0]["time"]
        if others := sorted({each.name for each in path.iterdir() if each.is_dir()} - set(variables)):
            raise _mismatch(path / others[0])
    crs = variables[GRID_MAPPING].attrs.get("crs_wkt")
    with drafting(path, overwrite=overwrite, identity=identity) as draft:
        receipts = {}
        for name, variable in variables.items():
            dated = appending is not None and name != "time" and "time" in variable.dims
            sizes = {**variable.sizes, "time": variables["time"].size} if dated else variable.sizes
            earlier = zarr.open_array(path / name, mode="r") if dated and (path / name).exists() else None
            array = _define(draft.cells / name, variable, tuple(sizes.values()), crs, earlier)
            axis = variable.dims.index("time") if dated else None
            if appending and axis is not None:
                _keep(path / name, earlier, draft.cells / name, array, axis, appending.kept)
            receipts[name] = _receipts(draft.cells / name, variable.data, array.chunks, axis, dates)
        _compute(receipts, draft)
        check()
        for leftover in draft.cells.glob("*/*.partial"):
            leftover.unlink()
        # Until now the folder has been no group, which no program would open as a cube.
        zarr.open_group(draft.cells, mode="a", zarr_format=2).attrs.put(_as_json(attributes))
        zarr.consolidate_metadata(draft.cells, zarr_format=2)


def _define(
    folder: Path, variable: xr.Variable, shape: tuple[int, ...], crs: str | None, earlier: Any
) -> Any:
    """Zarr's version 2 is written, since most builds of GDAL read no other."""
    zarr, gridded = zarr_library(), variable.dims[-2:] == ("y", "x")
    attributes = _as_json(variable.attrs) | {"_ARRAY_DIMENSIONS": list(variable.dims)}
    if gridded and crs:
        attributes["_CRS"] = {"wkt": crs}  # GDAL looks here, and not at the grid mapping
    chunks = tuple(chunk_sides(variable)) if gridded else shape
    if (folder / ".zarray").exists() and (folder / ".zattrs").exists():
        return zarr.open_array(folder, mode="r")
    return zarr.create_array(
        folder,
        shape=shape,
        dtype=variable.dtype,
        chunks=chunks if earlier is None else (*chunks[:-2], *earlier.chunks[-2:]),
        compressors={"id": "zlib", "level": 3},
        fill_value=np.nan if gridded and variable.dtype.kind == "f" else None,
        attributes=attributes,
        zarr_format=2,
        overwrite=True,
    )


def _keep(old: Path, earlier: Any, new: Path, array: Any, axis: int, kept: Mapping[int, int]) -> None:
    """A chunk is one date thick, so the dates that stay are linked into the new store, and not copied."""

    def layout(each: Any) -> tuple:
        shape = each.shape[:axis] + each.shape[axis + 1 :]
        return shape, each.chunks, each.dtype, each.compressors, each.filters, each.order

    if earlier is None or layout(earlier) != layout(array):
        raise _mismatch(old)
    for index in np.ndindex(earlier.cdata_shape):
        if index[axis] in kept:
            moved = (*index[:axis], kept[index[axis]], *index[axis + 1 :])
            source, target = old / ".".join(map(str, index)), new / ".".join(map(str, moved))
            target.unlink(missing_ok=True)
            try:
                os.link(source, target)
            except OSError:  # some file systems have no links
                shutil.copyfile(source, target)


def _mismatch(variable: Path) -> OutputError:
    return OutputError(
        f"{variable.parent} and the new dates differ in the variable {variable.name}. "
        + Message("Give the options with which it was made, or make it anew with {--overwrite}.")
    )


def _receipts(
    folder: Path, values: Any, chunks: tuple[int, ...], axis: int | None, dates: np.ndarray | None
) -> da.Array | None:
    """Write values that are at hand. For lazy ones, return an array whose elements each write a block."""
    if not isinstance(values, da.Array):
        _write_block(np.asarray(values), folder, axis, dates)
        return None
    # No two tasks may share a chunk of the store.
    values = values.rechunk({at: side for at, side in enumerate(chunks) if side > 1}, method="tasks")
    return values.map_blocks(
        _write_block, folder, axis, dates, chunks=(1,) * values.ndim, meta=np.empty((0,) * values.ndim, bool)
    )


def _write_block(
    values: np.ndarray, folder: Path, axis: int | None, dates: Any, block_info: Any = None
) -> np.ndarray:
    zarr = zarr_library()
    spans = block_info[0]["array-location"] if block_info else [(0, size) for size in values.shape]
    window = tuple(dates[slice(*span)] if at == axis else slice(*span) for at, span in enumerate(spans))
    if not folder.is_dir():
        raise FileNotFoundError(f"a worker does not see {folder}")
    opened = zarr.open_array(folder, mode="r+", zarr_format=2)
    # Empty chunks are written too, so that a missing one shows a damaged store.
    array = zarr.Array(zarr.AsyncArray(opened.metadata, opened.store_path, {"write_empty_chunks": True}))
    (array if axis is None else array.oindex)[window] = values
    return np.ones((1,) * values.ndim, bool)


def _compute(receipts: Mapping[str, da.Array | None], draft: Draft) -> None:
    lazy, written = {name: each for name, each in receipts.items() if each is not None}, draft.written()

    def part(name: str, window: Window) -> str:
        return f"{name} {lazy[name].shape} {[span.start for span in window]}"

    stream(
        lazy,
        lambda name, window, _: draft.note(part(name, window)),
        wanted=lambda name, window: part(name, window) not in written,
    )


def _as_json(attributes: dict) -> dict[str, Any]:
    """The attributes of the NetCDF file. JSON has no infinity, so that becomes text."""
    plain = {
        name: value.decode() if isinstance(value, bytes) else np.asarray(value).tolist()
        for name, value in storable(attributes).items()
    }
    return json.loads(json.dumps(plain), parse_constant=str)
