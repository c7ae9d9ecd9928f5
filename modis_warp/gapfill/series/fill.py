"""Fill a stack whose layers borrow from each other: dates if it has them, and otherwise bands."""

import math
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.labels import label_of, layer_names
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress
from modis_warp.gapfill import cell_counts
from modis_warp.gapfill.scheduling import cluster_client, compute, keep_here, rechunk, threads_per_task
from modis_warp.gapfill.series.blocks import StretchBlocks
from modis_warp.gapfill.series.stretches import cut_stretches, days_of, window_size
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings
from modis_warp.gapfill.tiles.channels import VALUES, WANTED
from modis_warp.gapfill.tiles.globe import circles_the_globe
from modis_warp.gapfill.tiles.graph import fill_blocks, fill_one_block
from modis_warp.gapfill.tiles.problem import gather_inputs
from modis_warp.gapfill.tiles.tiling import DEFAULT_TILE_SIZE, MIN_TILE_SIZE, Tiling
from modis_warp.grids.aspect import row_aspects

# Bands times dates times cells of one block, less its halo. A block takes about 100 bytes for each.
_BLOCK_VALUES = 6_000_000


def fill_together(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, progress: Progress
) -> Any:
    """The finished channels (see `tiles.channels`): NumPy's for one block in memory, or else Dask's."""
    series, days = _series_in(scene)
    size = window_size(days)
    tiling = _tiling_of(scene, settings, layers=len(series) * min(size, series.shape[1]))
    inputs, aspects = gather_inputs(scene, overlays, settings, tiling), row_aspects(scene)
    in_memory = scene.chunks is None and not cluster_client()
    if in_memory:
        inputs = keep_here(inputs)
    stretches = cut_stretches(_survey(scene, inputs, series, timed=days is not None)[series], size)

    parts: list[Any] = []
    threads = threads_per_task(len(stretches) * tiling.count)
    for number, (window, core) in enumerate(stretches):
        own_days = None if days is None else days[window]
        model = StretchBlocks(settings, aspects, len(series), own_days, core, number)
        own = rechunk(inputs.blocks[series[:, window].T.ravel().tolist()], {0: -1})
        if len(stretches) == 1 and not tiling.halo and in_memory:
            parts.append(fill_one_block(model, own, tiling, (None,), progress))
        else:
            overview = model.overview(own, threads) if tiling.count > 1 else None
            parts.append(fill_blocks(model, own, tiling, (overview,), threads))
    finished, order = parts[0] if len(parts) == 1 else da.concatenate(parts), series.T.ravel()
    return finished[np.argsort(order)] if (np.diff(order) < 0).any() else finished


def _tiling_of(scene: xr.DataArray, settings: Settings, layers: int) -> Tiling:
    """The more `layers` a block holds, the smaller is its tile."""
    side = min(max(math.isqrt(_BLOCK_VALUES // layers), MIN_TILE_SIZE), DEFAULT_TILE_SIZE)
    small = settings.tile_size is None and math.prod(scene.shape[-2:]) <= side**2
    size = None if small else settings.tile_size or side
    return Tiling.of(scene.shape, size, wraps=circles_the_globe(scene))


def _series_in(scene: xr.DataArray) -> tuple[np.ndarray, np.ndarray | None]:
    """The numbers (bands, dates) of the layers, in the order of time, and their days if they have any."""
    layers = np.arange(math.prod(scene.shape[:-2])).reshape(scene.shape[:-2])
    if scene.sizes.get("time", 1) == 1:
        return layers.reshape(1, -1), None
    days = days_of(scene)
    order = np.argsort(days, kind="stable")
    return np.moveaxis(layers, scene.dims.index("time"), -1).reshape(-1, len(days))[:, order], days[order]


def _survey(scene: xr.DataArray, inputs: da.Array, series: np.ndarray, *, timed: bool) -> np.ndarray:
    """Say which layers have observations enough, and tell the user. This reads a lazy stack once."""
    counts, far = compute(*cell_counts.count_together(da.isfinite(inputs[:, VALUES]), inputs[:, WANTED] > 0))
    informed = counts[:, 0] >= MIN_OBSERVED
    usable = informed.copy()
    if timed:
        usable[series] = informed[series].any(axis=1, keepdims=True)
    cell_counts.review_together(counts, far, usable, label_of(scene), layer_names(scene))
    return informed
