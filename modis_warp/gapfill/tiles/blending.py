"""The Dask graph of a fill: each tile with its own model, blended with its neighbours.

Every weight changes smoothly from cell to cell, and those of a wanted cell sum to one, so no seam shows.
Independent samples are weighted by the square roots instead, which keeps their variance.
"""

import dask.array as da
import numpy as np
from dask.base import tokenize

from modis_warp.gapfill.logarithms import suggest_logs
from modis_warp.gapfill.scheduling import TILE_TASK, rechunk, task_threads, threads_per_task
from modis_warp.gapfill.tiles import surroundings
from modis_warp.gapfill.tiles.blocks import WANTED, BlockPlan, fill_block
from modis_warp.gapfill.tiles.problem import Problem
from modis_warp.gapfill.tiles.tiling import Tiling


def fill_tiles(problem: Problem, plan: BlockPlan, tiling: Tiling) -> da.Array:
    """Return the lazy outputs (see `blocks`), one core to a chunk."""
    windows, usable = tiling.windows(problem.inputs), rechunk(da.asarray(problem.usable), 1)
    samples = surroundings.sample_layers(problem.first_pass, tiling) if tiling.halo else None
    weighted = da.map_blocks(
        _fill_window,
        windows,
        usable,
        samples,
        plan,
        tiling,
        threads_per_task(windows.npartitions),
        name=f"{TILE_TASK}-{tokenize(windows, usable, plan)}",
        chunks=(windows.chunks[0], (plan.output_channels,), *windows.chunks[2:]),
        meta=windows._meta,
    )
    return tiling.add_up(weighted)


def _fill_window(
    window: np.ndarray,
    usable: np.ndarray,
    sample: np.ndarray | None,
    plan: BlockPlan,
    tiling: Tiling,
    threads: int,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    layer, _, row, column = block_id
    weight = window[0, WANTED] * tiling.taper(row, column) * usable.item()
    outside = None
    if sample is not None and not any(block_id) and not plan.settings.transform:
        # No other task sees the whole of a layer that is read piece by piece.
        suggest_logs(surroundings.values_of(sample.item())[None])
    if sample is not None and weight.any():
        outside = surroundings.around(sample.item(), tiling, row, column, weight.shape)
    with task_threads(threads):
        outputs = fill_block(
            window[0],
            weight > 0,
            plan.for_tile(layer, row, column),
            tiling.middle_row(row),
            surroundings=outside,
        )
    outputs[: plan.first_sample] *= weight
    outputs[plan.first_sample :] *= np.sqrt(np.maximum(weight, 0))
    return outputs[None]
