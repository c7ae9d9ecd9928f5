"""Cut a raster into overlapping tiles, and add their weighted results together again.

A tile's *core* is its share of the raster and its *window* is the core with a halo around it. Arrays here are
Dask arrays of shape (layers, channels, rows, columns), with one core or one window to a chunk.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import product
from numbers import Integral
from typing import Any, NamedTuple

import dask.array as da
import numpy as np
from dask.base import tokenize
from dask.highlevelgraph import HighLevelGraph

from modis_warp.core.sweep import swept
from modis_warp.core.windowed import source_of
from modis_warp.errors import InputError
from modis_warp.gapfill.scheduling import rechunk

DEFAULT_TILE_SIZE = 640
MIN_TILE_SIZE = 32
# With its halo, such a tile holds about as many cells as one model should.
MAX_TILE_SIZE = 1280
_HALO = 32

_Step = tuple[int, int]  # in rows and columns of tiles, to a neighbour
# Parts of a chunk, under (0, 0), and of those around it.
_Neighbours = dict[_Step, np.ndarray]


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
    """The heights and widths of the cores, and the width of the halo.

    In a tiling that `wraps`, the last column lies beside the first, and a lone tile is its own neighbour.
    """

    heights: tuple[int, ...]
    widths: tuple[int, ...]
    halo: int
    size: int | None
    wraps: bool = False

    @classmethod
    def of(cls, shape: tuple[int, ...], size: int | None, *, wraps: bool = False) -> "Tiling":
        """Cut (..., rows, columns) into few, nearly equal cores of up to about `size` cells a side."""
        check_tile_size(size)
        if is_one_tile(shape, size):
            return cls.whole(shape, wraps=wraps)
        side = size or DEFAULT_TILE_SIZE
        halo = min(_HALO, side // 3, shape[-1] // 3 if wraps else side)
        return cls(_cut(shape[-2], side), _cut(shape[-1], side), halo, size, wraps)

    @classmethod
    def of_area(cls, shape: tuple[int, ...], cells: int, halo: int, *, wraps: bool = False) -> "Tiling":
        """Cut into few cores of up to about so many `cells`. They need not be square, so halos waste less."""
        if math.prod(shape[-2:]) <= cells:
            return cls.whole(shape, wraps=wraps)
        side = math.isqrt(cells)
        heights = _cut(shape[-2], max(side, min(cells // shape[-1], MAX_TILE_SIZE)))
        widths = _cut(shape[-1], max(side, min(cells // max(heights), MAX_TILE_SIZE)))
        return cls(heights, widths, min(halo, side // 3, shape[-1] // 3 if wraps else side), side, wraps)

    @classmethod
    def whole(cls, shape: tuple[int, ...], *, wraps: bool = False) -> "Tiling":
        """One tile, however large."""
        return cls((shape[-2],), (shape[-1],), min(_HALO, shape[-1] // 3) if wraps else 0, None, wraps)

    @property
    def count(self) -> int:
        return len(self.heights) * len(self.widths)

    def cores(self, array: da.Array) -> da.Array:
        """Chunk (layers, ..., rows, columns) so that a chunk is one core of one layer."""
        return rechunk(array, (1, *[-1] * (array.ndim - 3), self.heights, self.widths))

    def windows(self, cores: da.Array, after: Sequence[da.Array] = ()) -> da.Array:
        """Widen each chunk by the halo, except at the raster's edge.

        Cores that are at hand are read anew, `after` the arrays that every tile waits for.
        """
        sizes = [
            tuple(size + self.halo * sum(_has_neighbours(axis, at, wraps)) for at, size in enumerate(axis))
            for axis, wraps in ((self.heights, False), (self.widths, self.wraps))
        ]
        source = source_of(cores)
        if (
            source is None
            or not source.at_hand
            or (self.wraps and self.halo)
            or cores.numblocks[:2] != (1, 1)
        ):
            return (
                self._map_neighbourhoods("widen", _nearest_part, _widen, sizes, cores) if self.halo else cores
            )
        tops = [self.corner(row, 0)[0] for row in range(len(self.heights))]
        lefts = [self.corner(0, column)[1] for column in range(len(self.widths))]
        rows, columns = (
            [slice(start, start + size) for start, size in zip(starts, axis, strict=True)]
            for starts, axis in zip((tops, lefts), sizes, strict=True)
        )
        return swept(source, rows, columns, after)

    def add_up(
        self, windows: da.Array, then: Callable[..., np.ndarray] = np.asarray, *beside: da.Array
    ) -> da.Array:
        """Sum windows where they overlap, giving cores.

        `then` gets each sum, which it may change, and the same core of each array `beside` it.
        """
        if not self.halo:
            return windows
        sizes = [self.heights, self.widths]
        return self._map_neighbourhoods("fold", _laid_over, partial(_fold, then), sizes, windows, *beside)

    def taper(self, row: int, column: int) -> np.ndarray:
        """Weights over the window of one tile. Those of all tiles sum to one in every cell."""
        return np.outer(
            _ramps(self.heights, row, self.halo, False), _ramps(self.widths, column, self.halo, self.wraps)
        )

    def corner(self, row: int, column: int) -> tuple[int, int]:
        """The raster's row and column at which a tile's window starts. The column may be negative."""
        top, left = sum(self.heights[:row]) - self.halo, sum(self.widths[:column]) - self.halo
        return max(top, 0), left if self.wraps else max(left, 0)

    def middle_row(self, row: int) -> int:
        """The raster's row in the middle of a row of tiles."""
        return sum(self.heights[:row]) + self.heights[row] // 2

    def _map_neighbourhoods(
        self,
        task: str,
        cut: Callable[[_Step, list[_Step], int], tuple[slice, slice]],
        function: Callable[..., np.ndarray],
        sizes: list[tuple[int, ...]],
        array: da.Array,
        *beside: da.Array,
    ) -> da.Array:
        """Make each new chunk from the parts that `cut` takes of a chunk and of those around it.

        Each part is copied by a task of its own, so that no whole chunk waits in memory for its neighbours.
        Dask's own `overlap` is apt to cut all its slices before it uses any.
        """
        name = f"{task}-{tokenize(array, function, self.halo, self.wraps, *beside)}"
        rows, columns = array.numblocks[2:]
        tasks: dict[Any, Any] = {}
        for layer, channel, row, column in np.ndindex(array.numblocks):
            steps = [
                (i, j)
                for i, j in product((-1, 0, 1), repeat=2)
                if 0 <= row + i < rows and (self.wraps or 0 <= column + j < columns)
            ]
            place, keys = (layer, channel, row, column), []
            for i, j in steps:
                key: Any = (array.name, layer, channel, row + i, (column + j) % columns)
                if (cells := cut((i, j), steps, self.halo)) != (slice(None), slice(None)):
                    tasks[part := (f"part-{name}", *place, i, j)] = (partial(_copy_of, cells), key)
                    key = part
                keys.append(key)
            keys += [(each.name, *place) for each in beside]
            tasks[name, *place] = (partial(_apply, function, steps, self.halo), *keys)
        graph = HighLevelGraph.from_collections(name, tasks, dependencies=[array, *beside])  # type: ignore[list-item]
        return da.Array(graph, name, (*array.chunks[:2], *sizes), meta=array._meta)


class Tile(NamedTuple):
    """The place of one window in a tiling."""

    tiling: Tiling
    row: int = 0
    column: int = 0
    chunk: int = 0  # along the axis of the layers

    @property
    def taper(self) -> np.ndarray:
        return self.tiling.taper(self.row, self.column)

    @property
    def middle_row(self) -> int:
        return self.tiling.middle_row(self.row)


def _cut(length: int, side: int) -> tuple[int, ...]:
    count = math.ceil(length / side)
    # A file's chunks are all of one size but the last, and cores that match them are written at once.
    even = math.ceil(length / count)
    step = even if even * count - length <= even // 8 else length / count
    edges = [round(step * index) for index in range(count)]
    return tuple(np.diff([*edges, length]).tolist())


def _has_neighbours(sizes: tuple[int, ...], index: int, wraps: bool) -> tuple[bool, bool]:
    """Whether a tile has another before it, and after it."""
    return wraps or index > 0, wraps or index < len(sizes) - 1


def _ramps(sizes: tuple[int, ...], index: int, halo: int, wraps: bool) -> np.ndarray:
    """A sine squared across each border: it and its square root, which weights samples, have no kink."""
    has_before, has_after = _has_neighbours(sizes, index, wraps)
    position = np.arange(-halo * has_before, sizes[index] + halo * has_after) + 0.5
    # The outer quarter of the halo is only context: cells there have neighbours on one side alone.
    reach = 0.75 * halo

    def share_beyond(border: int) -> np.ndarray:
        return np.sin(np.pi / 4 * (1 + np.clip((position - border) / reach, -1, 1))) ** 2

    entered = share_beyond(0) if has_before else np.ones(position.size)
    return entered - share_beyond(sizes[index]) if has_after else entered


def _apply(function: Callable, steps: list[_Step], depth: int, *blocks: np.ndarray) -> np.ndarray:
    return function(dict(zip(steps, blocks, strict=False)), depth, *blocks[len(steps) :])


def _facing(depth: int) -> dict[int, slice]:
    """For each step to a neighbour, the part of that neighbour which is nearest."""
    return {-1: slice(-depth, None), 0: slice(None), 1: slice(None, depth)}


def _copy_of(cells: tuple[slice, slice], chunk: np.ndarray) -> np.ndarray:
    return chunk[..., *cells].copy()


def _nearest_part(step: _Step, steps: list[_Step], depth: int) -> tuple[slice, slice]:
    """The part of a neighbour's core that lies in a tile's halo."""
    return _facing(depth)[step[0]], _facing(depth)[step[1]]


def _widen(parts: _Neighbours, depth: int) -> np.ndarray:
    down, across = (sorted(set(steps)) for steps in zip(*parts, strict=True))
    return np.block([[parts[i, j] for j in across] for i in down])


def _laid_over(step: _Step, steps: list[_Step], halo: int) -> tuple[slice, slice]:
    """The part of a neighbour's window, or of its own, that lies over a tile's core."""
    # Tiles in one row or column have their cores at the same place in their windows.
    rows, columns = (
        _facing(halo) | {0: slice(halo * (before in steps), -halo if after in steps else None)}
        for before, after in (((-1, 0), (1, 0)), ((0, -1), (0, 1)))
    )
    return rows[step[0]], columns[step[1]]


def _fold(then: Callable[..., np.ndarray], parts: _Neighbours, halo: int, *beside: np.ndarray) -> np.ndarray:
    """Add to a core the halos that its neighbours lay over it."""
    # A task must leave its arguments as they were, since Dask may run it again.
    core, side = parts[0, 0].copy(), _facing(halo)
    for (i, j), rim in parts.items():
        if i or j:
            core[..., side[-i], side[-j]] += rim
    return then(core, *beside)
