"""The process on what the background leaves: one covariance, perhaps warped, which each date tilts.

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
from modis_warp.engine.kernels.layout import (
    FEATURES,
    NO_NEIGHBOUR,
    NOISE,
    PLAIN_X,
    PLAIN_Y,
    WARPED_X,
    WARPED_Y,
)
from modis_warp.engine.kernels.tables import DATE_NOISE, DATE_SCALE, LOG_NOISE
from modis_warp.engine.objective import Objective, Observations, split_theta
from modis_warp.engine.parameters import Block, total_size
from modis_warp.engine.processes.process import LogLikelihood
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.processes.vecchia_covariance import Covariance
from modis_warp.engine.series import tuning
from modis_warp.engine.warps import Unit, Warp
from modis_warp.engine.warps.interpolated import InterpolatedWarp

_NO_TREND = Block(np.zeros(0))
# The warped and the plain coordinate down the rows, and those along the columns.
_ALONG_AXES = slice(WARPED_Y, None, PLAIN_Y - WARPED_Y), slice(WARPED_X, None, PLAIN_X - WARPED_X)


@dataclass(frozen=True)
class ResidualModel:
    """The warp, the top layer and the length of the fit."""

    units: tuple[Unit, ...]
    process: Vecchia
    steps: int
    noisy_start: bool = False  # see `tuning.NOISY_START`


class DateSample(NamedTuple):
    """Some observations of one date, on the host."""

    cells: np.ndarray  # (observations,), as flat indices into the grid
    sets: np.ndarray  # (conditionals, neighbours + 1), as indices into `cells`, in a random order
    residuals: np.ndarray  # (observations,), of variance 1
    spread: float  # their standard deviation before that
    excess_noise: np.ndarray  # (observations,): how much noisier than most the cell is on the other dates


@dataclass(frozen=True)
class ResidualProcess:
    """What was learned. It describes the dates that it was fitted to, on their grid."""

    backend: Backend
    grid_features: Array  # (FEATURES, rows, columns), before any date's effects
    cell_size: tuple[float, float]  # a cell's height and width in the features' coordinates
    shared: Array  # (SHARED,)
    effects: Array  # (effects, dates)
    cell_noise: Array  # (1,): the logarithm of the noise variance for each unit of excess
    typical_scale: float  # of a date's residuals, over those of the process

    def cropped(self, rows: slice, columns: slice, dates: np.ndarray) -> "ResidualProcess":
        features = self.backend.xp.ascontiguousarray(self.grid_features[:, rows, columns])
        effects = self.effects.take(self.backend.to_device(dates), axis=1)
        return replace(self, grid_features=features, effects=effects)

    def features(self, date: int, cells: Array, excess_noise: Array, offsets: Array | None = None) -> Array:
        """The kernels' features (1, FEATURES, cells) on one date.

        With `offsets` (2, points), in rows and columns, the points lie so far from their flat `cells`.
        """
        features = self.grid_features.reshape(FEATURES, -1).take(cells, axis=1)
        if offsets is not None:
            for offset, size, rows in zip(offsets, self.cell_size, _ALONG_AXES, strict=True):
                features[rows] += size * offset
        ends, effects = self.backend.to_device(np.r_[0, len(cells)]), self.effects[:, date : date + 1]
        return self.backend.kernels.tilt(
            features, effects, self.cell_noise, excess_noise.astype(float), ends
        )[None]

    def noise(self, date: int, excess_noise: Array) -> Array:
        """The noise variance that `features` gives. It is the same everywhere, but for the excess."""
        xp = self.backend.xp
        usual = xp.exp(2 * self.effects[DATE_NOISE, date]) * self.grid_features[NOISE, 0, 0]
        return usual.astype(np.float32) + xp.exp(self.cell_noise).astype(np.float32) * excess_noise

    def weights(self, features: Array, sets: Array) -> Array:
        """The kriging weights and then the variance of each conditional: (conditionals, neighbours + 1)."""
        return self.backend.kernels.vecchia_weights(features, sets, self.shared)[0][0]


def fit_residual_process(
    backend: Backend,
    model: ResidualModel,
    samples: Sequence[DateSample],
    shape: tuple[int, ...],
    aspect: float,
    rng: np.random.Generator,
) -> ResidualProcess:
    """Learn from all dates at once. The grid has this `shape`, and its cells this `aspect`."""
    rows, columns = np.indices(shape).reshape(2, -1)
    coordinates = np.column_stack([columns, rows * aspect])
    domain = Domain(coordinates.min(axis=0) - 0.5, coordinates.max(axis=0) + 0.5)
    plain, warp = domain.to_square(coordinates), Warp(backend, model.units, 2)
    covariance = Covariance(backend, model.process, domain.sides, len(coordinates))
    likelihood = SeriesLikelihood(covariance, plain, samples, model.process.batch, model.noisy_start)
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
    width = 1 / (domain.high - domain.low).max()
    scales = np.exp(backend.to_host(effects[DATE_SCALE])) * [sample.spread for sample in samples]
    return ResidualProcess(
        backend,
        features[0].reshape(FEATURES, *shape),
        (aspect * width, width),
        shared,
        effects,
        cell_noise,
        float(np.median(scales)),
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
        self,
        covariance: Covariance,
        plain: np.ndarray,
        samples: Sequence[DateSample],
        batch: int,
        noisy_start: bool = False,
    ) -> None:
        self._covariance, self._backend, self._dates = covariance, covariance.backend, len(samples)
        shared = list(covariance.blocks)
        if noisy_start:
            shared[LOG_NOISE] = replace(shared[LOG_NOISE], start=np.log([tuning.NOISY_START]))
        self.blocks = [
            *(
                block if block.random else replace(block, rate=tuning.LEARNING_PACE * block.rate)
                for block in shared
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
