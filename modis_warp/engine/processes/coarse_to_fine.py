"""The order in which targets are predicted, and what each is conditioned on.

The plane is cut into squares, again and again with sides twice as long. A square that holds observations is
stood for by their mean, a *block*. A square that holds none is stood for by one of its targets, and a
target's *level* is that of the largest square that it stands for. So targets of a high level are few, evenly
spread and deep inside gaps. They go first, and look at the squares of their own level as well as at the
nearest points, which shows them every shore. Later targets only fill in between.
"""

from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.processes.neighbours import nearest_ranked, typical_spacing

# As a share of the whole, for points that crowd together.
_FINEST_SQUARE = 1e-6


class _Merge(NamedTuple):
    """The blocks that one doubling of the squares makes, as `average_runs` takes them."""

    members: Array  # the observations and blocks that stand for the smaller squares
    starts: Array  # (blocks,): where each block's members start
    stops: Array
    first: int  # the index of the first block


class CoarseToFine:
    """A plan for `points` (2, points): the `observations` and then the targets. Arrays are on the device.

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
        self,
        backend: Backend,
        points: Array,
        observations: int,
        neighbours: int,
        spacing: float | None = None,
    ) -> None:
        xp, total = backend.xp, points.shape[1]
        self.backend, self.observations, self.targets = backend, observations, total - observations
        self.known = observations
        self._merges: list[_Merge] = []
        # For each level: the observations and blocks that stand for its squares, and the targets that do.
        self._standing, self._candidates = [xp.arange(observations)], [xp.arange(self.targets)]
        if not spacing:
            extent = float(backend.to_host(points.max() - points.min()))
            spacing = max(typical_spacing(backend, points), _FINEST_SQUARE * extent) or 1.0
        # With every point as a neighbour the prediction is exact, and squares have nothing to add.
        if neighbours < total - 1:
            self._build_squares((points - points.min(axis=1, keepdims=True)) / spacing)
        self.sides = [spacing * 2**level if level else 0.0 for level in range(len(self._standing))][::-1]
        self.sets, self.nearby = self._choose_sets(self.with_blocks(points), min(neighbours, total - 1))

    def with_blocks(self, values: Array) -> Array:
        """Put the blocks' means between the observations and the targets of `values` (channels, points).

        Values at the observations alone get zeros at the targets.
        """
        xp, count = self.backend.xp, self.observations
        spread = xp.zeros((len(values), self.known + self.targets))
        spread[:, :count] = values[:, :count]
        if values.shape[1] > count:
            spread[:, self.known :] = values[:, count:]
        sizes = xp.ones(self.known)
        for merge in self._merges:
            self.backend.kernels.average_runs(*merge, spread, sizes)
        return spread

    def means_and_scatter(self, values: Array) -> tuple[Array, Array]:
        """`values` (observations,) with their blocks, and the variance within each block: (points,) each."""
        xp = self.backend.xp
        means, squares = self.with_blocks(xp.stack([values, values * values]))
        return means, xp.maximum(squares - means * means, 0)

    def _build_squares(self, places: Array) -> None:
        """Add levels while some square without observations holds a target."""
        backend, xp = self.backend, self.backend.xp
        squares, targets = places[:, : self.observations].astype(np.int64), places[:, self.observations :]
        while True:
            squares, candidates = squares >> 1, self._candidates[-1]
            occupied, order, bounds = _runs(backend, squares)
            within = targets.take(candidates, axis=1) / 2 ** len(self._standing)
            corners = within.astype(np.int64)
            keys, *runs = _runs(backend, corners)
            across, down = within - corners - 0.5
            central = backend.kernels.least_in_runs(across * across + down * down, *runs)
            is_free = occupied.take(xp.searchsorted(occupied[:-1], keys)) != keys
            free = backend.kernels.flatnonzero(is_free)
            if not len(free):
                return
            self._candidates.append(candidates.take(central.take(free)))

            # A square that joins several smaller ones makes a block. Any other keeps what stood for its one.
            members, starts, stops = self._standing[-1].take(order), bounds[:-1], bounds[1:]
            joining, standing = backend.kernels.flatnonzero(stops - starts > 1), members.take(starts)
            standing[joining] = xp.arange(self.known, self.known + len(joining))
            self._standing.append(standing)
            self._merges.append(_Merge(members, starts.take(joining), stops.take(joining), self.known))
            squares, self.known = squares.take(order.take(starts), axis=1), self.known + len(joining)

    def _choose_sets(self, points: Array, neighbours: int) -> tuple[list[Array], Array]:
        """`sets` and `nearby`."""
        backend, xp, known = self.backend, self.backend.xp, self.known
        levels = xp.zeros(self.targets, np.int8)
        for level, candidates in enumerate(self._candidates):
            levels[candidates] = level
        # The order is fixed, so that a fitted model always predicts the same.
        shuffled = backend.to_device(np.random.default_rng(0).permutation(self.targets))
        order = known + shuffled.take(backend.kernels.stable_order(-levels.take(shuffled)))
        ranks = xp.zeros(points.shape[1], np.int32)
        ranks[order] = xp.arange(1, self.targets + 1, dtype=np.int32)

        def search(level: int, queries: Array, count: int) -> Array:
            peers = xp.concatenate(
                [self._standing[level], known + backend.kernels.flatnonzero(levels >= level)]
            )
            return nearest_ranked(backend, points, ranks, peers, queries, count)

        # Level by level, and within one in the targets' own order, which keeps successive ones close.
        queries = known + backend.kernels.stable_order(-levels)
        nearest = search(0, queries, neighbours)
        is_near = xp.zeros(points.shape[1] + 1, bool)
        is_near[nearest] = True
        sets, start = [], 0
        for level in reversed(range(len(self._candidates))):
            stop = len(self._candidates[level])
            own, found = queries[start:stop], nearest[start:stop]
            if level:
                # Level 1 has many targets, and their squares are hardly larger than the points.
                count = neighbours if level > 1 else (neighbours + 1) // 2
                found = backend.kernels.join_sets(found[:, :count], search(level, own, count))
            rows = xp.empty((len(own), found.shape[1] + 1), np.int32)
            rows[ranks.take(own) - (start + 1), :-1], rows[:, -1] = found, order[start:stop]
            sets.append(rows)
            start = stop
        return sets, backend.kernels.flatnonzero(is_near[: self.observations])


def _runs(backend: Backend, squares: Array) -> tuple[Array, Array, Array]:
    """Sort `squares` (2, count) row by row. Returns the runs' keys, the order, and the runs' bounds."""
    keys = (squares[1] << 31) + squares[0]
    order = backend.kernels.stable_order(keys)
    keys, is_bound = keys.take(order), backend.xp.ones(len(keys) + 1, bool)
    is_bound[1:-1] = keys[1:] != keys[:-1]
    bounds = backend.kernels.flatnonzero(is_bound)
    return keys.take(bounds[:-1]), order, bounds
