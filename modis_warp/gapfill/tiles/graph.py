"""The Dask graph of every fill: each block with its own model, blended with its neighbours.

A *block* is the window of one tile, in the layers of one chunk: a single layer of an image, or a stretch of a
series. Every tile's weight changes smoothly from cell to cell, and those of a cell sum to one, so no seam
shows.
"""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, Protocol

import dask.array as da
import numpy as np
from dask.base import tokenize

from modis_warp.core.progress import Progress, silent
from modis_warp.gapfill.scheduling import TILE_TASK, compute_here, task_threads
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles.channels import finish, output_channels, weigh
from modis_warp.gapfill.tiles.tiling import Tile, Tiling


class BlockModel(Protocol):
    """What fills a block."""

    @property
    def settings(self) -> Settings: ...

    @property
    def filled_layers(self) -> slice:
        """The layers of a block that have outputs. The others are only learned from."""

    @property
    def limits(self) -> Sequence[tuple[float, float]]:
        """The least and the greatest prediction: one pair for all layers, or one for each band."""

    def fill(self, inputs: np.ndarray, tile: Tile, context: Sequence[Any], progress: Progress) -> np.ndarray:
        """The outputs for a block's `inputs` (see `channels`). `context` tells of the cells beyond them."""


def fill_one_block(
    model: BlockModel, inputs: da.Array, tiling: Tiling, context: Sequence[Any], progress: Progress
) -> np.ndarray:
    """The finished channels of `inputs` that are one block. It gets every core, and reports its own steps."""
    (block,) = compute_here(inputs)
    outputs = model.fill(block, Tile(tiling), context, progress)
    return finish(block[model.filled_layers], outputs, model.settings, model.limits)


def fill_blocks(
    model: BlockModel,
    inputs: da.Array,
    tiling: Tiling,
    context: Sequence[da.Array | None],
    threads: int,
    task: str = TILE_TASK,
) -> da.Array:
    """The lazy finished channels of the `inputs`, which have one core of one block to a chunk.

    Each array of the `context` has one chunk for each chunk of layers. Each block may use so many `threads`.
    """
    awaited = [array for array in context if array is not None]
    windows = tiling.windows(inputs, awaited)
    layers = tuple(len(range(size)[model.filled_layers]) for size in inputs.chunks[0])
    outputs = da.map_blocks(
        _fill_window,
        windows,
        model,
        tiling,
        threads,
        *context,
        name=f"{task}-{tokenize(windows, model, *context)}",
        chunks=(layers, (output_channels(model.settings),), *windows.chunks[2:]),
        meta=inputs._meta,
    )
    if not tiling.halo:
        return outputs
    # One task finishes all variables, or Dask would read every tile early for the status alone.
    cores = replace(tiling, halo=0).windows(inputs, awaited)
    return tiling.add_up(outputs, partial(_finish_core, model), cores)


def as_block(thing: object) -> np.ndarray:
    """Dask must know the shape of a chunk beforehand, so anything else travels as one object."""
    block = np.empty((1, 1, 1, 1), object)
    block[0, 0, 0, 0] = thing
    return block


def _fill_window(
    window: np.ndarray,
    model: BlockModel,
    tiling: Tiling,
    threads: int,
    *context: Any,
    block_id: tuple[int, ...] = (),
) -> np.ndarray:
    """A block's weighted outputs, or its finished channels if it has no neighbours."""
    chunk, _, row, column = block_id
    tile = Tile(tiling, row, column, chunk)
    with task_threads(threads):
        outputs = model.fill(window, tile, context, silent)
    if not tiling.halo:
        return finish(window[model.filled_layers], outputs, model.settings, model.limits)
    weigh(outputs, tile.taper, model.settings)
    return outputs


def _finish_core(model: BlockModel, summed: np.ndarray, inputs: np.ndarray) -> np.ndarray:
    return finish(inputs[model.filled_layers], summed, model.settings, model.limits)
