"""The warped process on what the background leaves: one warp and covariance, which each date tilts.

A date's own *effects* rescale its residuals, the short-range amplitude and the noise, and map its warped
coordinates linearly. A cell that is noisy on the other dates gets more noise on this one too.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from modis_warp.core.progress import silent
from modis_warp.engine.domain import Domain
from modis_warp.engine.inference import VariationalBayes
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.kernels.tables import DATE_SCALE
from modis_warp.engine.objective import Objective, Observations, split_theta
from modis_warp.engine.parameters import Block, total_size
from modis_warp.engine.processes.process import LogLikelihood
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.processes.vecchia_covariance import Covariance
from modis_warp.engine.series import tuning
from modis_warp.engine.warps import Unit, Warp
from modis_warp.engine.warps.interpolated import InterpolatedWarp

_NO_TREND = Block(np.zeros(0))


@dataclass(frozen=True)
class ResidualModel:
    """The warp, the top layer and the length of the fit."""

    units: tuple[Unit, ...]
    process: Vecchia
    steps: int


class DateSample(NamedTuple):
    """The observations of one date, on the host."""

    cells: np.ndarray  # (observations,), as flat indices into the grid
    sets: np.ndarray  # (conditionals, neighbours + 1), as indices into `cells`, in a random order
    residuals: np.ndarray  # (observations,), of variance 1
    spread: float  # their standard deviation before that
    excess_noise: np.ndarray  # (observations,): how much noisier than most the cell is on the other dates


@dataclass(frozen=True)
class ResidualProcess:
    """What was learned. It describes the dates that it was fitted to, on their grid."""

    backend: Backend
    grid_features: Array  # (FEATURES, cells), before any date's effects
    shared: Array  # (SHARED,)
    effects: Array  # (effects, dates)
    cell_noise: Array  # (1,): the logarithm of the noise variance for each unit of excess
    typical_scale: float  # of a date's residuals, over those of the process
    search_space: Array  # (2, cells), in which neighbours are nearest
    spacing: float  # between adjacent cells in that space

    def features(self, date: int, cells: Array, excess_noise: Array) -> Array:
        """The kernels' features (1, FEATURES, cells) on one date."""
        features, ends = self.grid_features.take(cells, axis=1), self.backend.to_device(np.r_[0, len(cells)])
        effects = self.effects[:, date : date + 1]
        return self.backend.kernels.tilt(
            features, effects, self.cell_noise, excess_noise.astype(float), ends
        )[None]

    def weights(self, features: Array, sets: Array) -> Array:
        """The kriging weights and then the variance of each conditional: (conditionals, neighbours + 1)."""
        return self.backend.kernels.vecchia_weights(features, sets, self.shared)[0][0]


def fit_residual_process(
    backend: Backend,
    model: ResidualModel,
    samples: Sequence[DateSample],
    coordinates: np.ndarray,
    rng: np.random.Generator,
) -> ResidualProcess:
    """Learn from all dates at once. `coordinates` (cells, 2) place the grid's cells, a unit apart."""
    domain = Domain(coordinates.min(axis=0) - 0.5, coordinates.max(axis=0) + 0.5)
    plain, warp = domain.to_square(coordinates), Warp(backend, model.units, 2)
    covariance = Covariance(backend, model.process, domain.sides, len(coordinates))
    likelihood = SeriesLikelihood(covariance, plain, samples, model.process.batch)
    objective = Objective(warp, _NO_TREND, likelihood, likelihood.observations, tuning.WARP_LATTICE)
    theta = backend.to_device(
        VariationalBayes(model.steps, components=0).run(objective, rng, silent).mean[None]
    )

    of_warp, _, of_process = split_theta(warp, _NO_TREND, theta)
    of_covariance, effects, cell_noise = likelihood.split(of_process)
    places = backend.to_device(plain)
    warped = (InterpolatedWarp(warp, tuning.WARP_LATTICE) if model.units else warp).apply(places, of_warp)
    features, shared, _ = covariance.arguments(
        places, warped, backend.xp.zeros((1, len(coordinates))), of_covariance
    )
    space = covariance.search_space(warped[0], of_covariance[0])
    scales = np.exp(backend.to_host(effects[DATE_SCALE])) * [sample.spread for sample in samples]
    return ResidualProcess(
        backend,
        features[0],
        shared,
        effects,
        cell_noise,
        float(np.median(scales)),
        space,
        covariance.spacing,
    )


class _SeriesBatch(NamedTuple):
    """Conditionals of every date. Its points are sorted by date."""

    span: slice  # of its points among the observations
    plain: Array  # (2, points)
    ends: Array  # (dates + 1,): where each date's points start, and then their number
    excess_noise: Array  # (points,)
    sets: Array  # (conditionals, neighbours + 1)
    counts: Array  # (dates,): conditionals


class SeriesLikelihood:
    """The sum over dates of some of their Vecchia conditionals, for one draw at a time."""

    def __init__(
        self, covariance: Covariance, plain: np.ndarray, samples: Sequence[DateSample], batch: int
    ) -> None:
        self._covariance, self._backend, self._dates = covariance, covariance.backend, len(samples)
        self.blocks = [
            *(
                block if block.random else replace(block, rate=tuning.LEARNING_PACE * block.rate)
                for block in covariance.blocks
            ),
            *(Block(np.zeros(self._dates), prior_sd=sd, rate=0.12 * sd) for sd in tuning.EFFECT_SDS),
            Block(np.array([-4.0]), prior_sd=2.0, rate=0.15),
        ]
        self._batches: list[_SeriesBatch] = []
        cells, residuals, start = [], [], 0
        most = max(8, batch // self._dates)
        for number in range(tuning.BATCHES):
            sets, points, size = [], [], 0
            for sample in samples:
                own = sample.sets[number :: tuning.BATCHES][:most]
                used = np.unique(own[own != NO_NEIGHBOUR])
                sets.append(np.where(own == NO_NEIGHBOUR, NO_NEIGHBOUR, size + np.searchsorted(used, own)))
                points.append((sample.cells[used], sample.residuals[used], sample.excess_noise[used]))
                size += len(used)
            places, values, excess = map(np.concatenate, zip(*points, strict=True))
            sizes = [len(date[0]) for date in points]
            arrays = (
                plain[:, places],
                np.cumsum([0, *sizes]),
                excess.astype(float),
                np.concatenate(sets).astype(np.int32),
                np.array([len(own) for own in sets], float),
            )
            self._batches.append(
                _SeriesBatch(slice(start, start + size), *map(self._backend.to_device, arrays))
            )
            cells.append(places)
            residuals.append(values.astype(float))
            start += size
        self.observations = Observations(
            plain[:, np.concatenate(cells)], np.concatenate(residuals), np.empty((0, start))
        )
        self._step = 0

    def split(self, theta: Array) -> tuple[Array, Array, Array]:
        """The covariance's `theta` (1, size), the effects (effects, dates), and the cell noise (1,)."""
        size = total_size(self._covariance.blocks)
        return theta[:, :size], theta[0, size:-1].reshape(-1, self._dates), theta[0, -1:]

    def advance(self, theta: Array, finished: float, warped: Callable[[], Array]) -> slice:
        self._batch = self._batches[self._step % tuning.BATCHES]
        self._step += 1
        return self._batch.span

    def evaluate(self, warped: Array, residuals: Array, theta: Array) -> LogLikelihood:
        xp, kernels, batch = self._backend.xp, self._backend.kernels, self._batch
        of_covariance, effects, cell_noise = self.split(theta)
        features, shared, pullback = self._covariance.arguments(batch.plain, warped, residuals, of_covariance)
        untilted = features[0], effects, cell_noise, batch.excess_noise, batch.ends
        value, to_tilted, to_shared = kernels.vecchia_gradient(
            kernels.tilt(*untilted)[None], batch.sets, shared
        )

        to_features, to_effects = kernels.tilt_backward(*untilted, to_tilted[0])
        # Dividing a date's residuals by its scale divides each of their densities too.
        value = value - (batch.counts * effects[DATE_SCALE]).sum()
        to_scales = to_effects[DATE_SCALE]
        to_scales -= batch.counts
        to_warped, to_residuals, to_covariance = pullback(to_features[None], to_shared)
        parts = to_covariance[0], to_effects[:-1].ravel(), to_effects[-1].sum(keepdims=True)
        gradients = to_warped, to_residuals, xp.concatenate(parts)[None]
        return LogLikelihood(*(tuning.BATCHES * part for part in (value, *gradients)))
