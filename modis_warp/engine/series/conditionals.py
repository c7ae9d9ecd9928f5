"""A sample of a date's Vecchia conditionals, on which its process and its regression are learned.

The cells are put in a random order, and each chosen one is conditioned on the nearest that come before it.
An early cell has few of those, far apart. It finds them among large squares, each of which shows only its
earliest observation. So the work goes with the size of the sample, and hardly with that of the grid.
"""

from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.series import tuning
from modis_warp.engine.series.squares import compacted, places_of, pooled, stencil


class Conditionals(NamedTuple):
    """On the device."""

    cells: Array  # (points,): the flat cells that occur in the sets
    sets: Array  # (conditionals, neighbours + 1), as indices into `cells`, in a random order

    @property
    def own_cells(self) -> Array:
        """(conditionals,): an even sample of the date's observations."""
        return self.cells.take(self.sets[:, -1])


class ConditionalSampler:
    """Draws up to `count` conditionals with so many `neighbours`, on a grid of this `shape` and `aspect`."""

    def __init__(
        self,
        backend: Backend,
        shape: tuple[int, ...],
        aspect: float,
        count: int,
        neighbours: int,
        rng: np.random.Generator,
    ) -> None:
        self._backend, self._count, self._neighbours, cells = backend, count, neighbours, shape[0] * shape[1]
        self._order = rng.permutation(cells)
        ranks = np.empty(cells, np.int32)
        ranks[self._order] = np.arange(cells)
        keys = rng.standard_exponential(cells) * (np.arange(cells) + 30.0) ** tuning.FAVOUR_EARLY
        self._favoured = self._order[np.argsort(keys)]
        self._ranks, self._in_order = backend.to_device(ranks), backend.to_device(self._order)
        # The stencil then holds about eight cells for each neighbour.
        self._radius = 1.6 * np.sqrt(neighbours)
        self._stencil = backend.to_device(stencil(self._radius, aspect))

    def draw(self, observed: np.ndarray, rng: np.random.Generator) -> Conditionals:
        """Among the `observed` cells (rows, columns). Each draw shifts the order along the flat grid."""
        backend, xp, cells = self._backend, self._backend.xp, observed.size
        shift = int(rng.integers(cells))
        candidates = (self._favoured[: 2 * self._count * cells // np.count_nonzero(observed)] + shift) % cells
        chosen = backend.to_device(rng.permutation(candidates[observed.ravel()[candidates]][: self._count]))
        ranks = xp.roll(self._ranks, shift)
        own_ranks, places = ranks.take(chosen), places_of(backend, chosen, observed.shape[1])
        earliest = xp.maximum(ranks.reshape(observed.shape), backend.to_device(~observed) * np.int32(cells))

        sets = xp.empty((len(chosen), self._neighbours + 1), np.int32)
        waiting = xp.arange(len(chosen))
        while len(waiting):
            found = xp.full((len(waiting), self._neighbours), NO_NEIGHBOUR, np.int32)
            queries = places.take(waiting, axis=1), own_ranks.take(waiting)
            backend.kernels.fill_from_stencil(found, earliest, *queries, self._stencil, self._neighbours)
            sets[waiting, :-1] = found
            if max(earliest.shape) <= self._radius / 2:
                break
            waiting = waiting.take(backend.kernels.flatnonzero(found[:, -1] == NO_NEIGHBOUR))
            earliest, places = pooled(earliest, xp.minimum), places >> 1
        sets[:, -1] = own_ranks
        ranks_used, (sets,) = compacted(backend, [sets], cells)
        return Conditionals((self._in_order.take(ranks_used) + shift) % cells, sets)
