"""Fill a stack whose layers borrow from each other: dates if it has them, and otherwise bands."""

import logging
import math
from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.cluster import cluster_client
from modis_warp.core.labels import label_of, layer_names
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress
from modis_warp.core.wording import Message
from modis_warp.engine.series.screening.screen import CloudEffect
from modis_warp.engine.series.screening.tuning import LEAST_SCREENED_DATES
from modis_warp.errors import InputError
from modis_warp.gapfill import cell_counts
from modis_warp.gapfill.quantities import UNKNOWN, Quantity, quantities_of
from modis_warp.gapfill.scheduling import compute, rechunk, threads_per_task
from modis_warp.gapfill.series.asked_blocks import fill_asked_dates
from modis_warp.gapfill.series.asked_dates import AskedDates
from modis_warp.gapfill.series.blocks import StretchBlocks
from modis_warp.gapfill.series.stretches import cut_stretches, days_of, window_size
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings
from modis_warp.gapfill.stack_inputs import block, part, stack_inputs
from modis_warp.gapfill.tiles.channels import VALUES, WANTED
from modis_warp.gapfill.tiles.globe import circles_the_globe
from modis_warp.gapfill.tiles.graph import fill_blocks, fill_one_block
from modis_warp.gapfill.tiles.problem import gather_inputs
from modis_warp.gapfill.tiles.tiling import DEFAULT_TILE_SIZE, MIN_TILE_SIZE, Tiling
from modis_warp.grids.aspect import row_aspects

logger = logging.getLogger(__name__)

# Bands times dates times cells of one block, less its halo. A block takes about 80 bytes for each.
_BLOCK_VALUES = 2**23
# It is narrower than an image's, since the overview tells a tile of what lies further off.
_HALO = 16
# So many cells of each layer, or a few times more, say what units it has and how cloudy it is.
_SAMPLED_CELLS = 1000


def fill_together(
    scene: xr.DataArray,
    overlays: AlignedOverlays,
    settings: Settings,
    progress: Progress,
    *,
    physical: bool,
    asked: AskedDates | None,
) -> tuple[Any, bool]:
    """The finished channels (see `tiles.channels`), and whether the series was screened for spoiled cells.

    They are NumPy's for one block in memory, or else Dask's. If `physical`, each band of a series keeps to
    the range of what it measures. The layers are those of the dates that were `asked` for, if any were.
    """
    series, days = _series_in(scene)
    size = window_size(days)
    tiling = _tiling_of(scene, settings, layers=len(series) * min(size, series.shape[1]))
    inputs, aspects = stack_inputs(scene, overlays, settings, tiling), row_aspects(scene)
    in_memory = scene.chunks is None and not cluster_client()
    informed, sample = _survey(scene, inputs, series, settings, timed=days is not None)
    stretches = cut_stretches(informed[series], size)
    quantities = (
        [UNKNOWN] if days is None else quantities_of(scene, sample[series], days, settings.cloud_effect)
    )
    effect = _cloud_effect(scene, quantities, settings)
    limits = tuple(_limits(each if physical else UNKNOWN, settings) for each in quantities)

    if asked:
        times = scene["time"].to_numpy()
        asked.mention_forecasts(np.sort(times)[informed[series].any(axis=0)], label_of(scene))
        blank = _blank_date(scene, overlays, settings, tiling)
        asked_days, nearest = (
            asked.days_after(times[0]),
            np.argsort(np.argsort(times, kind="stable"))[asked.nearest],
        )

    parts: list[Any] = []
    threads = threads_per_task(len(stretches) * tiling.count)
    for number, (window, core) in enumerate(stretches):
        own_days = None if days is None else days[window]
        model = StretchBlocks(settings, aspects, limits, effect, own_days, core, number)
        own = block(inputs, series[:, window].T.ravel(), tiling)
        if asked:
            # A date belongs to the stretch of the series' nearest one.
            in_core = nearest - window[core.start]
            here = (in_core >= 0) & (in_core < core.stop - core.start)
            own_dates = np.where(asked.is_own, in_core, -1)[here]
            parts += fill_asked_dates(model, own, blank, asked_days[here], own_dates, tiling, threads)
        elif len(stretches) == 1 and not tiling.halo and in_memory:
            parts.append(fill_one_block(model, own, tiling, (None,), progress))
        else:
            overview = model.overview(own, threads) if tiling.count > 1 else None
            parts.append(fill_blocks(model, own, tiling, (overview,), threads))
    finished = parts[0] if len(parts) == 1 else da.concatenate(parts)
    order = (_layers_of(scene, len(asked.times)) if asked else series).T.ravel()
    return finished[np.argsort(order)] if (np.diff(order) < 0).any() else finished, effect is not None


def _blank_date(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, tiling: Tiling
) -> da.Array:
    """The inputs of a date without observations, with all its bands in a chunk."""
    first, axis, region = scene.isel(time=[0]), scene.dims.index("time"), overlays.region
    if region is not None and region.ndim >= scene.ndim - axis:
        region = region.any(axis=axis - scene.ndim, keepdims=True)
    blank = first.copy(data=da.full(first.shape, np.nan, dtype=scene.dtype))
    plain = replace(overlays, masked=None, region=region, covariates=[])
    return rechunk(gather_inputs(blank, plain, settings, tiling), {0: -1})


def _limits(quantity: Quantity, settings: Settings) -> tuple[float, float]:
    (low, high), (own_low, own_high) = settings.limits, quantity.limits
    return (max(low, own_low), min(high, own_high)) if own_low < high and low < own_high else (low, high)


def _cloud_effect(scene: xr.DataArray, quantities: list[Quantity], settings: Settings) -> CloudEffect | None:
    """What the screening is told, or None if there is to be none."""
    telling = [quantity for quantity in quantities if quantity.direction]
    if settings.clean and not telling:
        raise InputError(
            Message(
                "{label} does not say what it measures, so {--clean} cannot know its clouds. Add "
                "{--cloud-effect lowers}, as for a vegetation index, or {--cloud-effect raises}, as for "
                "reflectance.",
                label=label_of(scene),
            )
        )
    if settings.clean and scene.sizes["time"] < LEAST_SCREENED_DATES:
        logger.warning(
            f"{label_of(scene)} has fewer than {LEAST_SCREENED_DATES} dates, too few to tell haze by. "
            + Message("So {--clean} replaces nothing.")
        )
    if settings.clean is None and set(quantities) == {UNKNOWN} and scene.sizes.get("time", 1) > 1:
        logger.info(
            Message(
                "{label} does not say what it measures, so every cell is believed. If haze spoils it, add "
                "{--cloud-effect lowers} or {--cloud-effect raises}.",
                label=label_of(scene),
            )
        )
    if settings.clean is False or not telling:
        return None
    # Bands without weather of their own show a cloud best, and then speak for all.
    weather = all(quantity.weather for quantity in telling)
    directions = tuple(quantity.direction * (quantity.weather == weather) for quantity in quantities)
    skewed = all(quantity.skewed for quantity in telling) and not settings.transform
    return CloudEffect(directions, weather, skewed)


def _tiling_of(scene: xr.DataArray, settings: Settings, layers: int) -> Tiling:
    """The more `layers` a block holds, the smaller is its tile."""
    if settings.tile_size:
        return Tiling.of(scene.shape, settings.tile_size, wraps=circles_the_globe(scene))
    cells = min(max(_BLOCK_VALUES // layers, MIN_TILE_SIZE**2), DEFAULT_TILE_SIZE**2)
    return Tiling.of_area(scene.shape, cells, _HALO, wraps=circles_the_globe(scene))


def _series_in(scene: xr.DataArray) -> tuple[np.ndarray, np.ndarray | None]:
    """The numbers (bands, dates) of the layers, in the order of time, and their days if they have any."""
    if scene.sizes.get("time", 1) == 1:
        return np.arange(math.prod(scene.shape[:-2]))[None], None
    days = days_of(scene)
    order = np.argsort(days, kind="stable")
    return _layers_of(scene, len(days))[:, order], days[order]


def _layers_of(scene: xr.DataArray, dates: int) -> np.ndarray:
    """The numbers (bands, dates) of the layers of the scene, if it had so many `dates`."""
    shape = [dates if dim == "time" else scene.sizes[dim] for dim in scene.dims[:-2]]
    return np.moveaxis(np.arange(math.prod(shape)).reshape(shape), scene.dims.index("time"), -1).reshape(
        -1, dates
    )


def _survey(
    scene: xr.DataArray, inputs: da.Array, series: np.ndarray, settings: Settings, *, timed: bool
) -> tuple[np.ndarray, np.ndarray]:
    """Say which layers have observations enough, tell the user, and take a sample (layers, cells) of each.

    This reads a lazy stack once.
    """
    observed, wanted = da.isfinite(inputs[:, VALUES]), inputs[:, WANTED] > 0
    step = math.isqrt(math.prod(scene.shape[-2:]) // _SAMPLED_CELLS) or 1
    sample = part(inputs, slice(None, None, step), slice(None, None, step))[:, VALUES]
    gaps = wanted & ~observed if settings.clean else wanted
    counts, far, sample = compute(*cell_counts.count_together(observed, gaps), sample)
    informed = counts[:, 0] >= MIN_OBSERVED
    usable = informed.copy()
    if timed:
        usable[series] = informed[series].any(axis=1, keepdims=True)
    cell_counts.review_together(
        counts,
        far,
        usable,
        label_of(scene),
        layer_names(scene),
        needs_gaps=not (settings.clean or settings.every or settings.dates),
    )
    return informed, sample.reshape(len(sample), -1)
