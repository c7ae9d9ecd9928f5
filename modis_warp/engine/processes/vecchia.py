"""The full-rank top layer: each observation is conditioned on its nearest predecessors in a random order."""

from collections.abc import Callable
from dataclasses import dataclass, fields
from itertools import cycle
from typing import NamedTuple, Self

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.processes.neighbours import conditioning_sets
from modis_warp.engine.processes.process import Likelihood, LogLikelihood, Predictor, State
from modis_warp.engine.processes.vecchia_covariance import Covariance
from modis_warp.engine.processes.vecchia_prediction import VecchiaPredictor
from modis_warp.errors import InputError

# The shares of a fit after which neighbours are sought, under the warp and anisotropy learned so far.
_SEARCHES = (0.0, 0.25)
# Until the last search only so many batches are used, which spares most of the cost of the earlier one.
_EARLY_BATCHES = 3
# The side of the patches that make up a batch, in typical distances between observations.
_PATCH = 5
MAX_NEIGHBOURS = 500


@dataclass(frozen=True)
class Vecchia:
    """A Gaussian process whose cost is linear in the number of observations.

    Parameters
    ----------
    neighbours, prediction_neighbours
        The size of the conditioning sets for fitting, and for predicting.
    batch
        Conditionals per step.
    anisotropic
        Learn a direction and a degree of stretch.
    long_range
        Add a second component, which the warp and the fields leave alone.
    learn_smoothness
        Learn a mixture of the exponential and the Matern 3/2 correlation.
    variance_field, shape_field
        Let the amplitude, and the range and anisotropy, vary over the domain.
    finest
        Intervals along the longer side in the fields' finest grid.
    robust
        In predicting, hold stray values in check, and let errors follow the scatter around a gap.
    """

    neighbours: int = 15
    prediction_neighbours: int = 30
    batch: int = 4096
    anisotropic: bool = True
    long_range: bool = True
    learn_smoothness: bool = True
    variance_field: bool = True
    shape_field: bool = True
    finest: int = 32
    robust: bool = True

    def __post_init__(self) -> None:
        counts = (self.neighbours, self.prediction_neighbours)
        if min(*counts, self.batch) < 1 or max(counts) > MAX_NEIGHBOURS or not 2 <= self.finest <= 512:
            raise InputError(
                f"{self} is out of range. Give 1 to {MAX_NEIGHBOURS} neighbours, a positive batch, "
                "and a finest grid of 2 to 512 intervals."
            )

    @classmethod
    def stationary(cls, neighbours: int = 15, prediction_neighbours: int = 30, batch: int = 4096) -> Self:
        """With every switch off: the isotropic exponential covariance of ordinary kriging."""
        switches = {field.name: False for field in fields(cls) if field.type is bool}
        return cls(neighbours, prediction_neighbours, batch, **switches)

    def likelihood(
        self, backend: Backend, points: np.ndarray, sides: np.ndarray, rng: np.random.Generator
    ) -> Likelihood:
        return _VecchiaLikelihood(self, Covariance(backend, self, sides, points.shape[1]), points, rng)

    def predictor(
        self, backend: Backend, points: np.ndarray, observations: int, sides: np.ndarray, typical: State
    ) -> Predictor:
        covariance = Covariance(backend, self, sides, observations)
        return VecchiaPredictor(covariance, points, typical, self.prediction_neighbours, robust=self.robust)


class _Batch(NamedTuple):
    points: Array  # the observations that the batch touches
    sets: Array  # conditioning sets, as indices into `points`


class _VecchiaLikelihood:
    def __init__(
        self, process: Vecchia, covariance: Covariance, points: np.ndarray, rng: np.random.Generator
    ) -> None:
        self.covariance = covariance
        self.blocks = covariance.blocks
        self._plain = covariance.backend.to_device(covariance.in_plane(points))
        self._count = points.shape[1]
        self._neighbours = max(1, min(process.neighbours, self._count - 1))
        self._order = rng.permutation(self._count)
        self._shares = np.array_split(self._in_patches(rng), -(-self._count // process.batch))
        self._searches = list(_SEARCHES)
        self._step = 0

    def _in_patches(self, rng: np.random.Generator) -> np.ndarray:
        """The observations, patch by patch in a random order. A patch shares most of its neighbours."""
        backend, covariance = self.covariance.backend, self.covariance
        places = self._plain * backend.to_device(covariance.sides[:, None]) / (_PATCH * covariance.spacing)
        across, down = backend.xp.floor(places).astype(np.int64)
        turns = backend.to_device(rng.permutation(self._count)).take((down * 65_537 + across) % self._count)
        return backend.to_host(backend.kernels.stable_order(turns))

    def advance(self, theta: Array, finished: float, warped: Callable[[], Array]) -> Array:
        if self._searches and finished >= self._searches[0]:
            self._searches.pop(0)
            space = self.covariance.search_space(warped(), theta)
            self._batches = cycle(self._build_batches(space, self._next_shares(finished)))
        self._step += 1
        self._batch = next(self._batches)
        return self._batch.points

    def _next_shares(self, finished: float) -> list[np.ndarray]:
        """The shares of the observations that the coming steps take in turn. A short fit misses some."""
        if self._searches:
            return self._shares[:_EARLY_BATCHES]
        first, steps_left = self._step % len(self._shares), round(self._step * (1 - finished) / finished)
        return [*self._shares[first:], *self._shares[:first]][: max(1, steps_left)]

    def _build_batches(self, space: Array, shares: list[np.ndarray]) -> list[_Batch]:
        backend, rows = self.covariance.backend, np.concatenate(shares)
        sets = conditioning_sets(backend, space, self._order, self._neighbours, rows)
        starts = np.cumsum([0, *map(len, shares)], dtype=np.int32)
        capacity = min(self._count, max(map(len, shares)) * sets.shape[1])
        points, sizes, sets = backend.kernels.number_batches(
            sets, backend.to_device(starts), self._count, capacity
        )
        return [
            _Batch(points[batch, :size], sets[starts[batch] : starts[batch + 1]])
            for batch, size in enumerate(backend.to_host(sizes))
        ]

    def evaluate(self, warped: Array, residuals: Array, theta: Array) -> LogLikelihood:
        plain = self._plain.take(self._batch.points, axis=1)
        features, shared, pullback = self.covariance.arguments(plain, warped, residuals, theta)
        value, *gradients = self.covariance.backend.kernels.vecchia_gradient(
            features, self._batch.sets, shared
        )
        scale = self._count / len(self._batch.sets)
        return LogLikelihood(*(scale * part for part in (value, *pullback(*gradients))))
