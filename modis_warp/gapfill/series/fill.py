"""Fill a stack whose layers borrow from each other: dates if it has them, and otherwise bands."""

import math
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from scipy.special import ndtri

from modis_warp.core.labels import label_of, layer_names
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress
from modis_warp.gapfill import cell_counts
from modis_warp.gapfill.result import merge_layer, variables_of
from modis_warp.gapfill.scheduling import (
    TILE_TASK,
    cluster_client,
    compute,
    compute_here,
    keep_here,
    rechunk,
    threads_per_task,
)
from modis_warp.gapfill.series.blocks import FIRST_ERROR, MEAN, SPREAD, StretchPlan, fill_block
from modis_warp.gapfill.series.graph import fill_stretch
from modis_warp.gapfill.series.stretches import Stretch, cut_stretches, days_of, window_size
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings
from modis_warp.gapfill.tiles.blocks import VALUES, WANTED
from modis_warp.gapfill.tiles.globe import circles_the_globe
from modis_warp.gapfill.tiles.problem import gather_inputs
from modis_warp.gapfill.tiles.tiling import DEFAULT_TILE_SIZE, Tiling
from modis_warp.grids.aspect import row_aspects

# Dates times cells of one block, less its halo. A block takes about 100 bytes for each.
_BLOCK_VALUES = 6_000_000
# In a series of several bands, so many of the others are each band's covariates.
_OTHER_BANDS = 4


def fill_together(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, progress: Progress
) -> dict[str, Any]:
    """Return the result's arrays, which end in (layers, rows, columns), and are lazy if the scene is."""
    series, days = _series_in(scene)
    size = window_size(days)
    side = min(DEFAULT_TILE_SIZE, math.isqrt(_BLOCK_VALUES // min(size, series.shape[1])))
    small = settings.tile_size is None and math.prod(scene.shape[-2:]) <= side**2
    tiling = Tiling.of(
        scene.shape, None if small else settings.tile_size or side, wraps=circles_the_globe(scene)
    )
    inputs, aspects = gather_inputs(scene, overlays, settings, tiling), row_aspects(scene)
    in_memory = scene.chunks is None and not cluster_client()
    if in_memory:
        inputs = keep_here(inputs)
    informed = _survey(scene, inputs, series, timed=days is not None)

    jobs = [
        (
            number,
            stretch,
            StretchPlan(settings, None if days is None else days[stretch.window], stretch.core, (number, at)),
        )
        for number, layers in enumerate(series)
        for at, stretch in enumerate(cut_stretches(informed[layers], size))
    ]
    alone = len(jobs) == 1 and not tiling.halo and in_memory
    parts: list[Any] = []
    for number, stretch, plan in jobs:
        window = _window(inputs, series, number, stretch)
        if alone:
            # One block: it gets every core, and reports its own steps.
            (window,) = compute_here(window)
            aspect = float(aspects[tiling.middle_row(0)])
            parts.append(_final(window, fill_block(window, True, plan.within(0, 0), aspect, progress), plan))
        else:
            outputs = fill_stretch(window, plan, tiling, aspects, threads_per_task(len(jobs) * tiling.count))
            channels = outputs.shape[1] + len(settings.quantiles) + 1
            chunks = (outputs.chunks[0], (channels,), *outputs.chunks[2:])
            # Dask fuses a lone tile's task with this one, under this one's name.
            name = None if tiling.halo else f"{TILE_TASK}-final-{outputs.name}"
            whole = rechunk(window, {0: -1})
            parts.append(
                da.map_blocks(_final, whole, outputs, plan, name=name, chunks=chunks, meta=inputs._meta)
            )
    merged = parts[0] if alone else da.concatenate(parts)
    if (np.diff(series.ravel()) < 0).any():
        merged = merged[np.argsort(series.ravel())]
    if scene.chunks is None and not alone:
        (merged,) = compute(merged, progress=progress)
    return variables_of(merged, settings)


def _series_in(scene: xr.DataArray) -> tuple[np.ndarray, np.ndarray | None]:
    """The layers (series, dates) of each series, in the order of time, and their days if they have any."""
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


def _window(inputs: da.Array, series: np.ndarray, number: int, stretch: Stretch) -> da.Array:
    """The inputs of one series on the dates of a window, with other bands as further covariates."""
    others = sorted(range(len(series)), key=lambda other: abs(other - number))[1 : _OTHER_BANDS + 1]
    own, *bands = (inputs.blocks[series[each, stretch.window].tolist()] for each in (number, *others))
    return rechunk(da.concatenate([own, *(band[:, VALUES : VALUES + 1] for band in bands)], axis=1), {1: -1})


def _final(window: np.ndarray, outputs: np.ndarray, plan: StretchPlan) -> np.ndarray:
    """The core's layers as `merge_layer` gives them."""
    levels = ndtri(plan.settings.quantiles).astype(outputs.dtype)[:, None, None]
    merged = []
    for inputs, layer in zip(window[plan.core], outputs, strict=True):
        predicted = (inputs[WANTED] > 0) & np.isfinite(layer[MEAN])
        channels = np.concatenate(
            [layer[:FIRST_ERROR], layer[MEAN] + levels * layer[SPREAD], layer[FIRST_ERROR:]]
        )
        merged.append(merge_layer(inputs[VALUES], predicted, np.where(predicted, channels, 0), plan.settings))
    return np.stack(merged)
