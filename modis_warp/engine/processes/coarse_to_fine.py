"""The order in which targets are predicted, and what each is conditioned on.

The plane is cut into squares, again and again with sides twice as long. A square that holds observations is
stood for by their mean, a *block*. A square that holds none is stood for by one of its targets, and a
target's *level* is that of the largest square that it stands for. So targets of a high level are few, evenly
spread and deep inside gaps. They go first, and look at the squares of their own level as well as at the
nearest points, which shows them every shore. Later targets only fill in between.
"""

from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.processes.neighbours import nearest_ranked, renumbered, typical_spacing

# As a share of the whole, for points that crowd together.
_FINEST_SQUARE = 1e-6


class _Merge(NamedTuple):
    """One doubling of the squares that hold observations."""

    parents: np.ndarray  # (smaller squares,): the square that each falls into
    is_new: np.ndarray  # (squares,): whether it joins several, and so makes a block


class CoarseToFine:
    """A plan for `points` (points, 2): the `observations` and then the targets.

    The smallest squares have sides of twice the `spacing`, which by default is that of the points.

    Attributes
    ----------
    known : the number of observations and blocks. Indices count the observations, the blocks, and the
        targets.
    nearby : the observations that are among the nearest points of some target.
    sets : conditioning sets for each level from the highest down to 0, with rows in the order of the visit.
    sides : the side of the squares of each of those levels. Level 0 has points only.
    """

    def __init__(
        self, points: np.ndarray, observations: int, neighbours: int, spacing: float | None = None
    ) -> None:
        observed, targets = points[:observations], points[observations:]
        self._merges: list[_Merge] = []
        levels, standing = np.zeros(len(targets), np.int8), [np.arange(observations)]
        spacing = spacing or max(typical_spacing(points), _FINEST_SQUARE * np.ptp(points)) or 1.0
        # With every point as a neighbour the prediction is exact, and squares have nothing to add.
        if neighbours < len(points) - 1:
            levels, standing = self._build_squares((points - points.min(axis=0)) / spacing, observations)
        points = np.vstack([observed, self.block_means(observed.T).T, targets])
        self.known = len(points) - len(targets)

        # The order is fixed, so that a fitted model always predicts the same.
        shuffled = np.random.default_rng(0).permutation(len(targets))
        order = self.known + shuffled[np.argsort(-levels[shuffled], kind="stable")]
        ranks = np.zeros(len(points), np.int32)
        ranks[order] = np.arange(1, len(order) + 1)

        def search(level: int, queries: np.ndarray, count: int) -> np.ndarray:
            peers = np.concatenate([standing[level], self.known + np.flatnonzero(levels >= level)])
            found = nearest_ranked(points[peers], ranks[peers], points[queries], ranks[queries], count)[1]
            return renumbered(found, peers)

        # The levels above 0 share one search for their nearest points.
        by_level = [self.known + np.flatnonzero(levels == level) for level in range(levels.max() + 1)]
        ends = np.cumsum([len(queries) for queries in by_level[1:]], dtype=int)
        nearest = [search(0, by_level[0], min(neighbours, len(points) - 1))]
        if len(ends):
            nearest += np.split(search(0, np.concatenate(by_level[1:]), neighbours), ends[:-1])
        is_near = np.zeros(len(points) + 1, bool)
        for found in nearest:
            is_near[found] = True
        self.nearby = np.flatnonzero(is_near[:observations])
        self.sides = [spacing * 2**level if level else 0.0 for level in range(levels.max(), -1, -1)]
        self.sets: list[np.ndarray] = []
        for level, (queries, found) in enumerate(zip(by_level, nearest, strict=True)):
            if level:
                # Level 1 has many targets, and their squares are hardly larger than the points.
                count = neighbours if level > 1 else (neighbours + 1) // 2
                found = _distinct(np.hstack([found[:, :count], search(level, queries, count)]))
            self.sets.insert(
                0, np.column_stack([found, queries.astype(np.int32)])[np.argsort(ranks[queries])]
            )

    def _build_squares(self, places: np.ndarray, observations: int) -> tuple[np.ndarray, list[np.ndarray]]:
        """The targets' levels, and for each level the observations and blocks that stand for its squares."""
        squares, targets = places[:observations].astype(np.int64), places[observations:]
        levels, candidates = np.zeros(len(targets), np.int8), np.arange(len(targets))
        standing, known = [np.arange(observations)], observations
        while True:
            squares = squares >> 1
            occupied, first, parents = np.unique(_keys(squares), return_index=True, return_inverse=True)
            within = targets[candidates] / 2 ** len(standing)
            keys, off_centre = _keys(within.astype(np.int64)), ((within % 1 - 0.5) ** 2).sum(axis=1)
            order = np.lexsort((off_centre, keys))
            most_central = order[np.diff(keys[order], prepend=-1) > 0]
            candidates = candidates[most_central[~np.isin(keys[most_central], occupied, assume_unique=True)]]
            if not len(candidates):
                return levels, standing
            levels[candidates] = len(standing)
            self._merges.append(merge := _Merge(parents, np.bincount(parents) > 1))
            standing.append(np.where(merge.is_new, known + np.cumsum(merge.is_new) - 1, standing[-1][first]))
            squares, known = squares[first], known + merge.is_new.sum()

    def block_means(self, values: np.ndarray) -> np.ndarray:
        """From `values` (channels, observations), their means over each block: (channels, blocks)."""
        sums, means = [np.ones(values.shape[1]), *values], [values[:, :0]]
        for parents, is_new in self._merges:
            sums = [np.bincount(parents, channel) for channel in sums]
            means.append(np.array([channel[is_new] for channel in sums[1:]]) / sums[0][is_new])
        return np.hstack(means)


def _keys(squares: np.ndarray) -> np.ndarray:
    return (squares[:, 1] << 31) + squares[:, 0]


def _distinct(neighbours: np.ndarray) -> np.ndarray:
    """Each row with `NO_NEIGHBOUR` in place of repeats."""
    neighbours = np.sort(neighbours, axis=1)
    neighbours[:, 1:][neighbours[:, 1:] == neighbours[:, :-1]] = NO_NEIGHBOUR
    return neighbours
