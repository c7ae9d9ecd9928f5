"""Correlations between cells and knots in a space of a few dimensions, summed without being stored.

At the distance d the correlation is Askey's (1 - d / 8)^8, and 0 beyond 8. That is close to exp(-d) at a
fraction of its cost, and is a valid correlation in up to 15 dimensions.
"""

from typing import Any

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import (
    LANES,
    accumulate,
    aligned,
    at_least,
    inner,
    kernel,
    load,
    load_at,
    spread,
    sqrt,
    store,
    store_at,
)
from modis_warp.engine.kernels.layout import LIKENESS_DIMENSIONS, NO_NEIGHBOUR

# A point's coordinates are followed by its squared length, and a knot's are multiplied by -2. So a squared
# distance is one chain of multiply-adds. The first knot is the origin, which keeps the lengths small.
_ROWS = LIKENESS_DIMENSIONS + 1


def knot_sums(space: np.ndarray, knots: np.ndarray, coefficients: np.ndarray) -> np.ndarray:
    """(cells,): each cell's correlations with the knots, times their `coefficients` (knots,), summed.

    `space` is (LIKENESS_DIMENSIONS, cells), and `knots` is (LIKENESS_DIMENSIONS, knots).
    """
    cells = space.shape[1]
    space = np.pad(space, [(0, 0), (0, LANES - cells)]) if cells < LANES else np.ascontiguousarray(space)
    sums, scratch = np.empty(space.shape[1], np.float32), aligned(1, _ROWS, np.float32)[0]
    _knot_sums(
        space,
        knots[:, 0].copy(),
        _extended(knots).T.ravel(),
        np.ascontiguousarray(coefficients),
        scratch,
        sums,
    )
    return sums[:cells]


def set_sums(space: np.ndarray, knots: np.ndarray, sets: np.ndarray, factors: np.ndarray) -> np.ndarray:
    """(sets, knots): each knot's correlations with the cells of a set, times their `factors`, summed.

    `sets` and `factors` are (sets, members), and absent members are left out.
    """
    count, groups = knots.shape[1], -(-knots.shape[1] // LANES)
    padded = np.zeros((_ROWS, groups * LANES), np.float32)
    padded[:, :count] = _extended(knots)
    sums = np.zeros((len(sets), groups * LANES), np.float32)
    given = space, knots[:, 0], padded.reshape(_ROWS, groups, LANES).swapaxes(0, 1), sets, factors
    _set_sums(*map(np.ascontiguousarray, given), np.empty(_ROWS, np.float32), sums)
    return sums[:, :count]


def _extended(knots: np.ndarray) -> np.ndarray:
    knots = knots - knots[:, :1]
    return np.vstack([-2 * knots, (knots * knots).sum(axis=0)])


@inner
def _correlation(many: np.ndarray, first: int, one: np.ndarray, start: int) -> Any:
    """Of the points in the rows of `many` from `first` on, with the point in `one` from `start` on."""
    squares = load(many, first + LIKENESS_DIMENSIONS) + one[np.uint32(start + LIKENESS_DIMENSIONS)]
    for axis in range(LIKENESS_DIMENSIONS):
        squares += load(many, first + axis) * one[np.uint32(start + axis)]
    power = at_least(1.0 - 0.125 * sqrt(at_least(squares, 0.0)), 0.0)
    power *= power
    power *= power
    return power * power


@kernel
def _knot_sums(
    space: np.ndarray,
    origin: np.ndarray,
    knots: np.ndarray,
    coefficients: np.ndarray,
    own: np.ndarray,
    sums: np.ndarray,
) -> None:
    cells = len(sums)
    for group in range(0, cells, LANES):
        # The last group overlaps the one before.
        start = min(group, cells - LANES)
        total = length = spread(np.float32(0))
        for axis in range(LIKENESS_DIMENSIONS):
            store(own, axis, load_at(space, axis * cells + start) - origin[axis])
            length += load(own, axis) * load(own, axis)
        store(own, LIKENESS_DIMENSIONS, length)
        for knot in range(len(coefficients)):
            total += coefficients[knot] * _correlation(own, 0, knots, knot * _ROWS)
        store_at(sums, start, total)


@kernel
def _set_sums(
    space: np.ndarray,
    origin: np.ndarray,
    knots: np.ndarray,
    sets: np.ndarray,
    factors: np.ndarray,
    own: np.ndarray,
    sums: np.ndarray,
) -> None:
    groups = len(knots)
    for row in range(len(sets)):
        for member in range(sets.shape[1]):
            if sets[row, member] == NO_NEIGHBOUR:
                continue
            length = np.float32(0)
            for axis in range(LIKENESS_DIMENSIONS):
                own[axis] = space[axis, np.uint32(sets[row, member])] - origin[axis]
                length += own[axis] * own[axis]
            own[LIKENESS_DIMENSIONS] = length
            for group in range(groups):
                correlation = _correlation(knots, group * _ROWS, own, 0)
                accumulate(sums, row * groups + group, factors[row, member] * correlation)
