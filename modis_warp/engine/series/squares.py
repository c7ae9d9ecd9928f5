"""A grid cut into squares, again and again with sides twice as long, and neighbours among those squares.

*Level* 0 has the cells themselves, and a square of level l has a side of 2^l cells.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR


def pooled(images: Array, combine: Callable[..., Array]) -> Array:
    """The next level of `images` (..., rows, columns), by a ufunc that joins two squares."""
    rows, columns = images.shape[-2:]
    halved = images[..., ::2, :].copy()
    combine(halved[..., : rows // 2, :], images[..., 1::2, :], out=halved[..., : rows // 2, :])
    quartered = halved[..., ::2].copy()
    combine(quartered[..., : columns // 2], halved[..., 1::2], out=quartered[..., : columns // 2])
    return quartered


def stencil(radius: float, aspect: float, centre: float = 0.0) -> np.ndarray:
    """(offsets, 2): the steps in rows and columns that end within a `radius` of the place (centre, centre).

    The nearest on the ground come first, where cells have this `aspect`.
    """
    stretch = math.sqrt(min(max(aspect, 1 / 4), 4))
    reach = math.ceil(radius * max(stretch, 1 / stretch))
    offsets = np.argwhere(np.ones((2 * reach + 1,) * 2)) - reach
    apart = offsets - centre
    distances = np.hypot(apart[:, 0] * stretch, apart[:, 1] / stretch)
    # Opposite steps follow each other, so that a set that is cut short is still balanced.
    order = np.lexsort((np.abs(apart @ [2 * reach + 1, 1]), distances))
    return offsets[order[distances[order] <= radius]].astype(np.int32)


def places_of(backend: Backend, cells: Array, columns: int) -> Array:
    """(2, cells), int32: the rows and columns of flat `cells`."""
    cells = cells.astype(np.int32)
    rows = cells // columns
    return backend.xp.stack([rows, cells - rows * columns])


def compacted(backend: Backend, all_sets: Sequence[Array], count: int) -> tuple[Array, list[Array]]:
    """The numbers below `count` that occur in the sets, in order, and the sets as indices into those."""
    xp, members = backend.xp, [sets.astype(np.int64) for sets in all_sets]
    # NO_NEIGHBOUR finds the spare entry at the end.
    occurs, index_of = xp.zeros(count + 1, bool), xp.empty(count + 1, np.int32)
    for sets in members:
        occurs[sets] = True
    used = backend.kernels.flatnonzero(occurs[:-1])
    index_of[used], index_of[-1] = xp.arange(len(used), dtype=np.int32), NO_NEIGHBOUR
    return used, [index_of.take(sets) for sets in members]
