"""The Dask graph of one stretch: each tile with its own model, blended with its neighbours."""

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize

from modis_warp.gapfill.scheduling import TILE_TASK, rechunk, task_threads
from modis_warp.gapfill.series.blocks import FIRST_ERROR, StretchPlan, fill_block
from modis_warp.gapfill.series.overview import amend, overview_step
from modis_warp.gapfill.tiles.blocks import VALUES, WANTED
from modis_warp.gapfill.tiles.tiling import Tiling


def fill_stretch(
    inputs: da.Array, plan: StretchPlan, tiling: Tiling, aspects: np.ndarray, threads: int
) -> da.Array:
    """Return the lazy outputs (see `blocks`) for the `inputs` of a window, one core to a chunk."""
    inputs, overview = rechunk(inputs, {0: -1}), None
    token, step = tokenize(inputs, plan), overview_step(inputs.shape)
    if tiling.count > 1:
        sample = rechunk(inputs[:, :, ::step, ::step], -1).to_delayed(optimize_graph=False).item()
        aspect = float(aspects[len(aspects) // 2])
        filled = dask.delayed(_fill_overview)(
            sample, plan, aspect, threads, dask_key_name=f"{TILE_TASK}-overview-{token}"
        )
        overview = da.from_delayed(filled, (1, 1, 1, 1), meta=inputs._meta)
    windows = tiling.windows(inputs)
    weighted = da.map_blocks(
        _fill_window,
        windows,
        overview,
        plan,
        tiling,
        tuple(aspects[tiling.middle_row(row)] for row in range(len(tiling.heights))),
        step,
        threads,
        name=f"{TILE_TASK}-{token}",
        chunks=(
            (plan.core.stop - plan.core.start,),
            (FIRST_ERROR + plan.settings.samples,),
            *windows.chunks[2:],
        ),
        meta=inputs._meta,
    )
    return tiling.add_up(weighted)


def _fill_overview(sample: np.ndarray, plan: StretchPlan, aspect: float, threads: int) -> np.ndarray:
    """All its gaps are filled, since the cells that are wanted may lie between its own."""
    sample = sample.copy()
    sample[:, WANTED] = np.isnan(sample[:, VALUES]) & (sample[:, WANTED] > 0).any(axis=(1, 2), keepdims=True)
    with task_threads(threads):
        return fill_block(sample, True, plan, aspect)


def _fill_window(
    window: np.ndarray,
    overview: np.ndarray | None,
    plan: StretchPlan,
    tiling: Tiling,
    aspects: tuple[float, ...],
    step: int,
    threads: int,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    row, column = block_id[2:]
    weight = tiling.taper(row, column)
    with task_threads(threads):
        outputs = fill_block(window, weight > 0, plan.within(row, column), aspects[row])
        if overview is not None:
            top, left = tiling.corner(row, column)
            columns = (left + np.arange(weight.shape[1])) % sum(tiling.widths)
            amend(outputs, overview, top + np.arange(len(weight)), columns, step)
    outputs[..., weight <= 0] = 0
    outputs[:, :FIRST_ERROR] *= weight
    # The errors of two tiles are independent, so the roots of the weights keep their variance.
    outputs[:, FIRST_ERROR:] *= np.sqrt(np.maximum(weight, 0))
    return outputs
