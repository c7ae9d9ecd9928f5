"""The Dask graph of a fill: each tile with its own model, blended with its neighbours and the overview.

Every weight changes smoothly from cell to cell, and those of a wanted cell sum to one, so no seam shows.
Independent samples are weighted by the square roots instead, which keeps their variance.
"""

from dataclasses import replace
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize
from scipy.ndimage import distance_transform_edt

from modis_warp.gapfill.scheduling import TILE_TASK, task_threads, threads_per_task
from modis_warp.gapfill.tiles import overview
from modis_warp.gapfill.tiles.blocks import VALUES, WANTED, BlockPlan, fill_block
from modis_warp.gapfill.tiles.problem import Problem
from modis_warp.gapfill.tiles.tiling import MIN_OBSERVED_IN_WINDOW, Tiling

# Between these distances from an observation, as shares of the halo, a tile hands over to the overview:
# farther in, the observations that matter may lie outside its window.
_TRUSTED, _DISTRUSTED = 0.4, 0.9
# An overview is there to see far, however small the tiles that were asked for.
_LEAST_OVERVIEW_TILE = 320
_ROUNDING = 1e-9


def fill_tiles(problem: Problem, plan: BlockPlan, tiling: Tiling) -> da.Array:
    """Return the lazy outputs (see `blocks`), one core to a chunk."""
    outputs = _blend(problem.inputs, problem.usable, plan, tiling)
    if tiling.count == 1:
        return outputs

    coarse = overview.coarsen(problem.first_pass, _overview_share(problem.first_pass, tiling), plan)
    coarse_tiling = Tiling.of(coarse.shape, tiling.size and max(tiling.size, _LEAST_OVERVIEW_TILE))
    cores = coarse_tiling.cores(coarse)
    filled = fill_tiles(
        replace(problem, inputs=cores, first_pass=cores), overview.coarse_plan(plan), coarse_tiling
    )
    share = _overview_share(problem.inputs, tiling) * problem.usable
    moments = overview.detail_moments(problem.first_pass)
    return outputs + overview.refine(problem.inputs, share, coarse, filled, moments, plan)


def _blend(inputs: da.Array, usable: Any, plan: BlockPlan, tiling: Tiling) -> da.Array:
    """The weighted sum of the tiles' own outputs."""
    windows, weights = tiling.windows(inputs), _weights(inputs, tiling) * usable
    weighted = da.map_blocks(
        _fill_window,
        windows,
        weights,
        plan,
        tiling,
        threads_per_task(inputs.npartitions),
        name=f"{TILE_TASK}-{tokenize(weights, plan)}",
        chunks=(windows.chunks[0], (plan.output_channels,), *windows.chunks[2:]),
        meta=inputs._meta,
    )
    return tiling.add_up(weighted)


def _overview_share(inputs: da.Array, tiling: Tiling) -> da.Array:
    """The weight that the tiles leave over in each cell: (layers, 1, rows, columns)."""
    share = inputs[:, WANTED : WANTED + 1] - tiling.add_up(_weights(inputs, tiling))
    return da.where(share > _ROUNDING, share, 0)


def _weights(inputs: da.Array, tiling: Tiling) -> da.Array:
    windows = tiling.windows(inputs)
    chunks = (windows.chunks[0], (1,), *windows.chunks[2:])
    return windows.map_blocks(_weigh, tiling, chunks=chunks, meta=np.empty((0,) * 4))


def _weigh(window: np.ndarray, tiling: Tiling, block_id: tuple[int, ...] = ()) -> np.ndarray:
    """The weight of a tile's own prediction in each cell of its window."""
    weight = window[:, WANTED : WANTED + 1].astype(float)
    if tiling.count == 1 or not weight.any():
        return weight
    missing = np.isnan(window[0, VALUES])
    if (~missing).sum() < MIN_OBSERVED_IN_WINDOW:
        return np.zeros_like(weight)
    nearness = (_DISTRUSTED - distance_transform_edt(missing) / tiling.halo) / (_DISTRUSTED - _TRUSTED)
    return weight * tiling.taper(*block_id[2:]) * np.sin(np.pi / 2 * np.clip(nearness, 0, 1)) ** 2


def _fill_window(
    window: np.ndarray,
    weight: np.ndarray,
    plan: BlockPlan,
    tiling: Tiling,
    threads: int,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    layer, _, row, column = block_id
    weight = weight[0, 0]
    with task_threads(threads):
        outputs = fill_block(window[0], weight > 0, plan.for_tile(layer, row, column), tiling.middle_row(row))
    outputs[: plan.first_sample] *= weight
    outputs[plan.first_sample :] *= np.sqrt(np.maximum(weight, 0))
    return outputs[None]
