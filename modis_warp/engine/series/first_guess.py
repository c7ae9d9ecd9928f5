"""Each date's mean before any covariance is known, and what its residuals say of each cell's noise."""

from typing import Any

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.processes.neighbours import conditioning_sets
from modis_warp.engine.series import tuning
from modis_warp.engine.series.background import estimate_background, levels_and_pattern
from modis_warp.engine.series.regression import Group, regress
from modis_warp.engine.series.residual_process import DateSample
from modis_warp.engine.series.smoothing import Smoother
from modis_warp.engine.series.stack import BandStack


class FirstGuess:
    """For a standardised `band` in which every date has observations. Flat arrays are (dates, cells).

    Attributes
    ----------
    cube, mean : the values, and their regression on the background and the covariates.
    roughness : the squared fine detail of the residuals, of mean 1 on each date, and 0 in its gaps.
    completed : the cube with a rough fill in its gaps.
    """

    def __init__(self, backend: Backend, band: BandStack, neighbours: int, rng: np.random.Generator) -> None:
        self.backend, self.band, xp = backend, band, backend.xp
        dates, observed = len(band.values), np.isfinite(band.values)
        cube = backend.to_device(band.values)
        self.cube, self.observed = cube.reshape(dates, -1), [np.flatnonzero(date) for date in observed]
        self.background = estimate_background(backend, cube, observed, band.days, rng)
        self.covariates = [complete_covariate(backend, covariate) for covariate in band.covariates]
        self._places, self._neighbours, self._rng = backend.to_device(band.coordinates.T), neighbours, rng
        self._sets: dict[int, Array] = {}
        self.mean = xp.stack([self._regress(date) for date in range(dates)])

        residuals, present = cube - self.mean.reshape(cube.shape), xp.isfinite(cube)
        smooth = Smoother(backend, present, [tuning.DETAIL_WIDTH])(residuals)
        self.completed = xp.where(present, cube, self.mean.reshape(cube.shape) + smooth)
        squares = xp.where(present, residuals - smooth, 0) ** 2
        counts = present.sum(axis=(1, 2), keepdims=True).astype(np.float32)
        squares /= squares.sum(axis=(1, 2), keepdims=True) / counts + 1e-12
        self.roughness = xp.minimum(squares, tuning.MOST_ROUGHNESS).reshape(dates, -1)
        self._rough_sums = self.roughness.sum(axis=0)
        self._counts = present.sum(axis=0).astype(np.float32).ravel()

    def sets(self, date: int) -> Array:
        """Conditioning sets (conditionals, neighbours + 1) for some of a date's observations, shuffled."""
        if date not in self._sets:
            points = self._places.take(self.backend.to_device(self.observed[date]), axis=1)
            self._sets[date] = _conditionals(self.backend, points, self._neighbours, self._rng)
        return self._sets[date]

    def terms(self, date: int) -> tuple[Array, list[Group]]:
        """The date's linear terms (cells, terms), and their groups."""
        xp, parts = self.backend.xp, self.background.parts[:, date]
        shifts = _slopes_and_curvatures(xp, parts[:2].sum(axis=0))
        covariates = [covariate[date] for covariate in self.covariates]
        images = [xp.ones(parts.shape[1:], np.float32), *parts, *shifts, *covariates]
        groups = [
            Group(1, tuning.LEVEL_SHARE),
            Group(len(parts), tuning.BACKGROUND_SHARE),
            Group(len(shifts), tuning.SHIFT_SHARE),
        ]
        groups += [Group(1, tuning.COVARIATE_SHARE)] * len(covariates)
        return xp.stack([image.ravel() for image in images], axis=1), groups

    def noisiness(self, date: int) -> Array:
        """(cells,): each cell's noise variance relative to most, judged by the other dates."""
        xp, shape = self.backend.xp, self.band.values.shape[1:]
        sums, counts = self._rough_sums - self.roughness[date], self._counts - xp.isfinite(self.cube[date])
        typical = (sums.sum() + 1) / (counts.sum() + 1)
        excess = xp.maximum(sums, 0) / typical - counts
        around = Smoother(self.backend, counts.reshape(shape) / len(self.cube), [tuning.DETAIL_WIDTH])
        nearby = around((excess / xp.maximum(counts, 1)).reshape(shape)).ravel()
        return 1 + (excess + tuning.NOISE_DATES_AROUND * nearby) / (
            counts + tuning.NOISE_DATES_AROUND + tuning.NOISE_DATES_OVERALL
        )

    def excess_noise(self, date: int, noisiness: Array) -> Array:
        """(cells,): how much noisier than most a residual is, through its cell or a poor background."""
        xp, variance = self.backend.xp, self.background.variance[date].ravel()
        typical = 1 / (1 / variance).take(self.backend.to_device(self.observed[date])).mean()
        return xp.maximum(noisiness - 1, 0) + xp.maximum(variance / typical - tuning.USUAL_VARIANCE_RATIO, 0)

    def sample(self, date: int) -> DateSample:
        """What the fit of the residual process sees of a date."""
        cells, to_host = self.observed[date], self.backend.to_host
        residuals = to_host(self.cube[date] - self.mean[date])[cells]
        excess = to_host(self.excess_noise(date, self.noisiness(date)))[cells]
        spread = float(residuals.std()) + 1e-6
        return DateSample(cells, to_host(self.sets(date)), residuals / spread, spread, excess)

    def _regress(self, date: int) -> Array:
        """Differences between successive observations, mostly adjacent, stand in for whitening."""
        backend, xp = self.backend, self.backend.xp
        terms, groups = self.terms(date)
        coefficients, usual = np.zeros(terms.shape[1]), self.background.usual_weights
        coefficients[1 : 1 + len(usual)] = usual
        cells = backend.to_device(self.observed[date])
        known, values = terms.take(cells, axis=0), self.cube[date].take(cells)
        if len(cells) > 1:
            step = -(-len(cells) // tuning.CONDITIONALS)
            residuals = values - known @ backend.to_device(coefficients.astype(np.float32))
            table = xp.concatenate([known, residuals[:, None]], axis=1)
            coefficients += regress(backend, table[1::step] - table[:-1:step], groups)[0]
        mean = terms @ backend.to_device(coefficients.astype(np.float32))
        return mean + (values - mean.take(cells)).mean()


def _slopes_and_curvatures(xp: Any, image: Array) -> list[Array]:
    """Along both axes. They let a date be shifted and blurred, as by its geolocation and view angle."""
    terms = []
    for axis, size in enumerate(image.shape):
        before, after = (
            image.take(xp.clip(xp.arange(size) + step, 0, size - 1), axis=axis) for step in (-1, 1)
        )
        terms += [after - before, after + before - 2 * image]
    return terms


def _conditionals(backend: Backend, points: Array, neighbours: int, rng: np.random.Generator) -> Array:
    total = points.shape[1]
    order, count = rng.permutation(total), min(total, tuning.CONDITIONALS)
    keys = rng.standard_exponential(total) * (np.arange(total) + 30.0) ** tuning.FAVOUR_EARLY
    chosen = rng.permutation(order[np.argpartition(keys, count - 1)[:count]])
    return conditioning_sets(backend, points, order, neighbours, chosen)


def complete_covariate(backend: Backend, covariate: np.ndarray) -> Array:
    """A standardised covariate (dates, rows, columns), smoothed into its own gaps."""
    values = backend.to_device(covariate)
    if np.isfinite(covariate).all():
        return values
    xp, present = backend.xp, backend.xp.isfinite(values)
    # The pattern that its dates share goes into the gaps, since smoothing it away would blunt the slope.
    levels, pattern = levels_and_pattern(backend, values)
    ever, widths = present.any(axis=0), [1.0, 4.0, 16.0]
    pattern = xp.where(ever, pattern, Smoother(backend, ever, widths)(pattern))
    rest = Smoother(backend, present, widths)(values - levels - pattern)
    return xp.where(present, values, levels + pattern + rest)
