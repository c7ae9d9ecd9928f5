"""Give a stretch of a series on other dates than its own.

Each block is fitted once, exactly as for its own dates. Small groups of the dates that were asked for are
then predicted from those fits, so that memory does not grow with their number.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from modis_warp.core.progress import Progress, silent
from modis_warp.gapfill.scheduling import TILE_TASK, task_threads
from modis_warp.gapfill.series.blocks import FittedBlock, StretchBlocks
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles.channels import FIRST_COVARIATE, output_channels, put
from modis_warp.gapfill.tiles.graph import as_block, fill_blocks
from modis_warp.gapfill.tiles.tiling import Tile, Tiling

# The values in the outputs of one tile for one group of dates, less its halo.
_GROUP_VALUES = 20_000_000


@dataclass(frozen=True)
class AskedBlocks:
    """The `BlockModel` of a group of dates. Its inputs are empty on those that are new."""

    stretch: StretchBlocks
    days: np.ndarray  # (dates,)
    own: np.ndarray  # (dates,): the date of the stretch's core that each is, or -1 for a new one

    @property
    def settings(self) -> Settings:
        return self.stretch.settings

    @property
    def limits(self) -> Sequence[tuple[float, float]]:
        return self.stretch.limits

    @property
    def filled_layers(self) -> slice:
        return slice(None)

    def fill(self, inputs: np.ndarray, tile: Tile, context: Sequence[Any], progress: Progress) -> np.ndarray:
        """The `context` holds the tile's `FittedBlock`, and the overview's if there are several tiles."""
        fitted, overview = (None if block is None else block.item() for block in context)
        assert fitted is not None
        wanted = self.stretch.wanted_in(inputs, tile)
        coarse = None if overview is None else self._outputs(overview, np.True_)
        return self.stretch.completed(self._outputs(fitted, wanted), wanted, tile, coarse)

    def _outputs(self, fitted: FittedBlock, wanted: Any) -> np.ndarray:
        """Of the new dates, the `wanted` cells (layers, rows, columns) are predicted."""
        bands, layer = self.stretch.bands, fitted.outputs.shape[1:]
        outputs = np.zeros((len(self.days), bands, *layer), fitted.outputs.dtype)
        outputs[self.own >= 0] = fitted.outputs.reshape(-1, bands, *layer)[self.own[self.own >= 0]]
        outputs, new = outputs.reshape(-1, *layer), np.flatnonzero(self.own < 0)
        wanted = np.broadcast_to(wanted, (len(outputs), *layer[1:]))
        for fill in fitted.interpolator.predict(self.days[new]) if fitted.interpolator else ():
            at = new[fill.date] * bands + fill.band
            put(outputs[at], wanted[at], *(part[..., wanted[at].ravel()] for part in fill[3:]))
        return outputs


def fill_asked_dates(
    stretch: StretchBlocks,
    inputs: da.Array,
    blank: da.Array,
    days: np.ndarray,
    own: np.ndarray,
    tiling: Tiling,
    threads: int,
) -> list[da.Array]:
    """The lazy finished channels of the dates (see `AskedBlocks`), group by group.

    `inputs` are those of the stretch's window, and `blank` those of a date without observations.
    """
    windows = tiling.windows(inputs)
    fitted = da.map_blocks(
        _fit_window,
        windows,
        stretch,
        tiling,
        threads,
        name=f"{TILE_TASK}-{tokenize(windows, stretch)}",
        chunks=tuple((1,) * count for count in windows.numblocks),
        meta=np.empty((0,) * 4, object),
    )
    overview = stretch.overview(inputs, threads) if tiling.count > 1 else None
    of_one_date = stretch.bands * output_channels(stretch.settings) * tiling.heights[0] * tiling.widths[0]
    size, parts = max(_GROUP_VALUES // of_one_date, 1), []
    for start in range(0, len(days), size):
        group = AskedBlocks(stretch, days[start : start + size], own[start : start + size])
        chunks = ((len(group.days) * stretch.bands,), (FIRST_COVARIATE,), *blank.chunks[2:])
        # A group of new dates alone does not keep the stretch's inputs in memory.
        theirs = inputs if (group.own >= 0).any() else None
        layers = da.map_blocks(_inputs_of, blank, theirs, group, chunks=chunks, meta=inputs._meta)
        parts.append(fill_blocks(group, layers, tiling, (fitted, overview), threads, task="interpolate"))
    return parts


def _fit_window(
    window: np.ndarray, stretch: StretchBlocks, tiling: Tiling, threads: int, block_id: tuple[int, ...] = ()
) -> np.ndarray:
    with task_threads(threads):
        return as_block(stretch.fit(window, Tile(tiling, *block_id[2:]), silent))


def _inputs_of(blank: np.ndarray, window: np.ndarray | None, group: AskedBlocks) -> np.ndarray:
    if window is None:
        return np.concatenate([blank] * len(group.own))
    core = window[group.stretch.filled_layers, :FIRST_COVARIATE].reshape(-1, *blank.shape)
    return np.concatenate([blank if date < 0 else core[date] for date in group.own])
