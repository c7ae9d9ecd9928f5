"""The values of a series as one Dask array, a date to a chunk, that holds no file open."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from modis_warp.core.limits import CHUNK_SIDE, LAZY_ABOVE_CELLS
from modis_warp.core.messages import gathering
from modis_warp.core.options import with_absolute_paths
from modis_warp.core.windowed import Patchwork, Window
from modis_warp.errors import InputError
from modis_warp.grids.align import align
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.series.sources import Source
from modis_warp.ingest.series.steps import Step
from modis_warp.ingest.series.survey import Surveyed

Read = tuple[tuple[Source, ...], ReadOptions]  # sources that form one mosaic
Reader = Callable[[], np.ndarray]


def by_date(readers: Sequence[Reader], shape: tuple[int, ...], dtype: np.dtype) -> da.Array:
    """Return what the `readers` give, each an array of this `shape`, as a lazy array (dates, ...)."""
    return _dates(readers, shape, dtype).lazy((1, *shape))


def _dates(readers: Sequence[Reader], shape: tuple[int, ...], dtype: np.dtype) -> Patchwork:
    return Patchwork((len(readers), *shape), dtype, partial(_read_dates, readers))


def _read_dates(readers: Sequence[Reader], window: Window) -> np.ndarray:
    with gathering():  # all has been said when the series was opened
        return np.stack([reader()[window[1:]] for reader in readers[window[0]]])


def _read(read: Read | None, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
    """Return the values of a mosaic, or those of an empty date."""
    if read is None:
        return np.broadcast_to(np.array(np.nan, dtype), shape)
    (first, *others), options = read
    values = first.read(options, others).to_numpy()
    if values.size != np.prod(shape):
        raise InputError(f"{first.name} has changed since the series was opened. Open it again.")
    return values.astype(dtype, copy=False).reshape(shape)


def stack_planes(steps: Sequence[Step], frame: xr.DataArray, *, regrid: bool) -> da.Array:
    """Return the steps' values on the grid of `frame`. What the survey kept is not read again."""
    shown = {each.source: each for step in steps for each, _ in step.shown_by()}
    dtype = np.result_type(*{each.dtype for each in shown.values()})
    # A cube, or a raster too large to read at once, is an array already.
    arrays = {
        source: _on_grid(each.scene, frame, regrid).astype(dtype)
        for source, each in shown.items()
        if each.scene is not None
    }
    starts = dict(zip(arrays, np.cumsum([0, *map(len, arrays.values())]).tolist(), strict=False))
    first_read = sum(map(len, arrays.values()))
    groups: list[list[Surveyed]] = []
    layers = []
    for step in steps:
        own = [starts[each.source] + index for each, index in step.shown_by() if each.source in arrays]
        files = [each for each, _ in step.shown_by() if each.source not in arrays]
        for group in _mosaics(files, regrid) or ([] if own else [[]]):
            own.append(first_read + len(groups))
            groups.append(group)
        layers.append(own)

    side = CHUNK_SIDE if np.prod(frame.shape[-2:]) > LAZY_ABOVE_CELLS else -1
    chunks = (1, *[1] * (frame.ndim - 2), side, side)
    parts = list(arrays.values())
    if groups:
        dates = _dates_of(groups, frame, dtype, regrid)
        parts.append(dates.lazy(chunks if dates.at_hand else (1, *frame.shape)))
    return _averaged(da.concatenate([part.rechunk(chunks, method="tasks") for part in parts]), layers)


def _mosaics(files: Sequence[Surveyed], regrid: bool) -> list[list[Surveyed]]:
    """Files that are read alike form one mosaic, so that each pixel of a swath counts once."""
    alike: dict[object, list[Surveyed]] = {}
    for each in files:
        # Without a common grid to go to, the files lie on it, perhaps with no CRS to be mosaicked by.
        rules = (
            each.options.quality,
            each.options.valid_range,
            each.options.band,
            not each.options.geolocation,
        )
        alike.setdefault((type(each.source), repr(rules)) if regrid else each.source, []).append(each)
    return list(alike.values())


def _dates_of(
    groups: Sequence[Sequence[Surveyed]], frame: xr.DataArray, dtype: np.dtype, regrid: bool
) -> Patchwork:
    """(groups, ...): the mosaic of each group of files. An empty group gives an empty date."""
    reads = [_read_of(group, frame if regrid else None) if group else None for group in groups]
    dates = _dates([partial(_read, read, frame.shape, dtype) for read in reads], frame.shape, dtype)
    for place, group in enumerate(groups):
        if not group:
            dates.blank(place)
        elif not regrid and group[0].kept is not None:
            dates.adopt(place, group[0].kept)
    return dates


def _read_of(group: Sequence[Surveyed], like: xr.DataArray | None) -> Read:
    options = group[0].options
    if like is not None:
        located = tuple({path: None for s in group for path in s.options.geolocation or ()})  # type: ignore[union-attr]
        options = replace(options, like=like, resolution=None, crs=None, geolocation=located or None)
    return tuple(each.source.for_workers() for each in group), with_absolute_paths(options)


def _on_grid(scene: xr.DataArray, frame: xr.DataArray, regrid: bool) -> da.Array:
    values = scene.data
    if not isinstance(values, da.Array):
        values = da.from_array(values, (1, *scene.shape[1:]), name=False)
    if not regrid:
        return values
    # As in a mosaic, finer cells are averaged and others are copied: interpolating would invent observations.
    resampling = "average" if Grid.of(scene).cell_metres() < 0.9 * Grid.of(frame).cell_metres() else "nearest"
    dates = [scene[date].copy(data=values[date]) for date in range(len(scene))]
    return da.stack([align(date, frame, resampling=resampling).data for date in dates])


def _averaged(planes: da.Array, layers: Sequence[Sequence[int]]) -> da.Array:
    """Return a plane for each item of `layers`: the mean of the planes that it lists."""
    if list(layers) == [[index] for index in range(len(planes))]:
        return planes
    name = f"mosaic-dates-{tokenize(planes, layers)}"
    tasks: Mapping[Any, Any] = {
        (name, date, *block): (_mean, *((planes.name, index, *block) for index in indices))
        for date, indices in enumerate(layers)
        for block in np.ndindex(planes.numblocks[1:])
    }
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=[planes])  # type: ignore[list-item]
    return da.Array(graph, name, ((1,) * len(layers), *planes.chunks[1:]), meta=planes._meta)


def _mean(*planes: np.ndarray) -> np.ndarray:
    if len(planes) == 1:
        return planes[0]
    known = np.isfinite(planes)
    with np.errstate(invalid="ignore"):
        return (np.where(known, planes, 0).sum(axis=0) / known.sum(axis=0)).astype(planes[0].dtype)
