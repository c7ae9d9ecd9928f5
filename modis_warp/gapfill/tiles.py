"""Cut a raster into overlapping tiles, and add their weighted results together again.

A tile's *core* is its share of the raster and its *window* is the core with a halo around it. Arrays here are
Dask arrays whose last two axes are rows and columns, with one core or one window to a chunk.
"""

import math
from dataclasses import dataclass
from numbers import Integral

import dask.array as da
import numpy as np
from dask.array.overlap import overlap

from modis_warp.errors import InputError
from modis_warp.gapfill.settings import MIN_OBSERVED

DEFAULT_TILE_SIZE = 640
MIN_TILE_SIZE = 32
# With its halo, such a tile holds about as many cells as one model should.
MAX_TILE_SIZE = 1280
# Cells a side that one cell of an overview covers. Cores start on multiples of it.
COARSENING = 4
# A window with fewer observations leaves its gaps to the overview.
MIN_OBSERVED_IN_WINDOW = 5 * MIN_OBSERVED
_HALO = 32


def is_one_tile(shape: tuple[int, ...], tile_size: int | None = None) -> bool:
    """Say whether one model fills each layer of a raster of this shape (..., rows, columns)."""
    if tile_size is None:
        return math.prod(shape[-2:]) <= DEFAULT_TILE_SIZE**2
    return max(shape[-2:]) <= tile_size


def check_tile_size(size: int | None) -> None:
    """Refuse a tile too small to fit a model in, or too large for one."""
    if size is not None and not (isinstance(size, Integral) and MIN_TILE_SIZE <= size <= MAX_TILE_SIZE):
        raise InputError(f"The tile size is {size!r}. Give {MIN_TILE_SIZE} to {MAX_TILE_SIZE} cells.")


@dataclass(frozen=True)
class Tiling:
    """The heights and widths of the cores, and the width of the halo."""

    heights: tuple[int, ...]
    widths: tuple[int, ...]
    halo: int
    size: int | None

    @classmethod
    def of(cls, shape: tuple[int, ...], size: int | None) -> "Tiling":
        """Cut (..., rows, columns) into few, nearly equal cores of up to about `size` cells a side."""
        check_tile_size(size)
        if is_one_tile(shape, size):
            return cls((shape[-2],), (shape[-1],), 0, size)
        side = size or DEFAULT_TILE_SIZE
        return cls(_cut(shape[-2], side), _cut(shape[-1], side), min(_HALO, side // 3), size)

    @property
    def count(self) -> int:
        return len(self.heights) * len(self.widths)

    def cores(self, array: da.Array) -> da.Array:
        """Chunk (layers, ..., rows, columns) so that a chunk is one core of one layer."""
        return array.rechunk((1, *[-1] * (array.ndim - 3), self.heights, self.widths))

    def windows(self, cores: da.Array) -> da.Array:
        """Widen each chunk by the halo, except at the raster's edge."""
        depths = {cores.ndim - 2 + axis: self.halo for axis in (0, 1) if cores.numblocks[axis - 2] > 1}
        return overlap(cores, depths, "none", allow_rechunk=False) if depths else cores

    def add_up(self, windows: da.Array) -> da.Array:
        """Sum windows where they overlap, giving cores."""
        if self.count == 1:
            return windows
        chunks = (*windows.chunks[:-2], self.heights, self.widths)
        return self.windows(windows).map_blocks(_fold, self, chunks=chunks, meta=windows._meta)

    def taper(self, row: int, column: int) -> np.ndarray:
        """Weights over the window of one tile. Those of all tiles sum to one in every cell."""
        return np.outer(_ramps(self.heights, row, self.halo), _ramps(self.widths, column, self.halo))

    def middle_row(self, row: int) -> int:
        """The raster's row in the middle of a row of tiles."""
        return sum(self.heights[:row]) + self.heights[row] // 2


def _cut(length: int, side: int) -> tuple[int, ...]:
    count = math.ceil(length / side)
    edges = [round(length * index / count / COARSENING) * COARSENING for index in range(count)]
    return tuple(np.diff([*edges, length]).tolist())


def _ramps(sizes: tuple[int, ...], index: int, halo: int) -> np.ndarray:
    """A sine squared across each border: it and its square root, which weights samples, have no kink."""
    has_before, has_after = index > 0, index < len(sizes) - 1
    position = np.arange(-halo * has_before, sizes[index] + halo * has_after) + 0.5
    # The outer quarter of the halo is only context: cells there have neighbours on one side alone.
    reach = 0.75 * halo

    def share_beyond(border: int) -> np.ndarray:
        return np.sin(np.pi / 4 * (1 + np.clip((position - border) / reach, -1, 1))) ** 2

    entered = share_beyond(0) if has_before else np.ones(position.size)
    return entered - share_beyond(sizes[index]) if has_after else entered


def _fold(block: np.ndarray, tiling: Tiling, block_id: tuple[int, ...] = ()) -> np.ndarray:
    """Add to a core the halos that its neighbours lay over it.

    Along an axis the block is: the last tile's halo, this halo, this core, this halo, the next tile's halo.
    """
    halo = tiling.halo
    for axis, sizes in ((-2, tiling.heights), (-1, tiling.widths)):
        index, lines = block_id[axis], np.moveaxis(block, axis, 0)
        start = 2 * halo if index > 0 else 0
        core = lines[start : start + sizes[index]].copy(order="K")
        if index > 0:
            core[:halo] += lines[:halo]
        if index < len(sizes) - 1:
            core[-halo:] += lines[-halo:]
        block = np.moveaxis(core, 0, axis)
    return block
