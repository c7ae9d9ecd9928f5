"""The Dask graph of a fill: each tile with its own model, blended with its neighbours and the overview.

Every weight changes smoothly from cell to cell, and those of a wanted cell sum to one, so no seam shows.
Independent samples are weighted by the square roots instead, which keeps their variance.
"""

import dask.array as da
import numpy as np
from dask.base import tokenize
from scipy.ndimage import distance_transform_edt

from modis_warp.gapfill import overview
from modis_warp.gapfill.blocks import VALUES, WANTED, Recipe, fill_block
from modis_warp.gapfill.scheduling import TILE_TASK, task_threads, threads_per_task
from modis_warp.gapfill.tiles import MIN_OBSERVED_IN_WINDOW, Tiling

# Between these distances from an observation, as shares of the halo, a tile hands over to the overview:
# farther in, the observations that matter may lie outside its window.
_TRUSTED, _DISTRUSTED = 0.4, 0.9
_ROUNDING = 1e-9


def fill_tiles(inputs: da.Array, recipe: Recipe, tiling: Tiling) -> da.Array:
    """Return the lazy outputs for `inputs` (see `blocks`), one core to a chunk."""
    inputs = tiling.cores(inputs)
    windows = tiling.windows(inputs)
    layers, _, *window_sizes = windows.chunks
    weights = windows.map_blocks(
        _weigh, tiling, chunks=(layers, (1,), *window_sizes), meta=np.empty((0,) * 4)
    )
    threads = threads_per_task(len(layers) * tiling.count)
    weighted = da.map_blocks(
        _fill_window,
        windows,
        weights,
        recipe,
        tiling,
        threads,
        name=f"{TILE_TASK}-{tokenize(windows, recipe, tiling)}",
        chunks=(layers, (recipe.output_channels,), *window_sizes),
        meta=inputs._meta,
    )
    outputs = tiling.add_up(weighted)
    if tiling.count == 1:
        return outputs

    share = inputs[:, WANTED : WANTED + 1] - tiling.add_up(weights)
    share = da.where(share > _ROUNDING, share, 0)
    coarse = overview.coarsen(inputs, share, recipe)
    filled = fill_tiles(coarse, overview.coarse_recipe(recipe), Tiling.of(coarse.shape, tiling.size))
    return outputs + overview.refine(inputs, share, coarse, filled, recipe)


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
    recipe: Recipe,
    tiling: Tiling,
    threads: int,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    layer, _, row, column = block_id
    weight = weight[0, 0]
    with task_threads(threads):
        outputs = fill_block(
            window[0], weight > 0, recipe.for_tile(layer, row, column), tiling.middle_row(row)
        )
    outputs[: recipe.first_sample] *= weight
    outputs[recipe.first_sample :] *= np.sqrt(np.maximum(weight, 0))
    return outputs[None]
