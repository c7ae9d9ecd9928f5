"""Each date's mean before any covariance is known, and what its residuals say of each cell's noise."""

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.background import FINE, MIDDLE, Background, levels_and_pattern
from modis_warp.engine.series.conditionals import Conditionals, ConditionalSampler
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.regression import Group, regress
from modis_warp.engine.series.residual_process import DateSample
from modis_warp.engine.series.smoothing import Smoother
from modis_warp.engine.series.stack import BandStack
from modis_warp.engine.threads import in_parallel

# A date's terms are its level, the parts of its background, those that shift it, and its covariates.
_SHIFTS = 4


class FirstGuess:
    """For a standardised `band` in which every date has observations. Flat arrays are (dates, cells).

    Attributes
    ----------
    observed : (dates, rows, columns), on the host.
    cube : the values.
    coefficients : for each date, those of its `terms` in a first regression.
    residuals : for each date, those of that regression at the cells of its conditionals.
    roughness : the squared fine detail of the residuals, of mean 1 on each date, and 0 in its gaps.
    completed : the cube with a rough fill in its gaps, (dates, rows, columns).
    groups, of_background : of the rows of `terms`, and those rows that hold the background's parts.
    conditionals : a sample for each date, with so many `neighbours`.
    """

    def __init__(
        self, backend: Backend, band: BandStack, neighbours: int, effort: Effort, rng: np.random.Generator
    ) -> None:
        self.backend, self.band, xp = backend, band, backend.xp
        dates, *shape = band.values.shape
        self.observed, cube = np.isfinite(band.values), backend.to_device(band.values)
        self.cube, self.ever = cube.reshape(dates, -1), self.observed.any(axis=0)
        self.background = Background(backend, cube, self.ever, band.days, effort, rng)
        self.covariates = [complete_covariate(backend, covariate) for covariate in band.covariates]
        self.of_background = slice(1, 1 + len(self.background.usual_weights))
        self.groups = [
            Group(1, tuning.LEVEL_SHARE),
            Group(len(self.background.usual_weights), tuning.BACKGROUND_SHARE),
            Group(_SHIFTS, tuning.SHIFT_SHARE),
            *[Group(1, tuning.COVARIATE_SHARE)] * len(self.covariates),
        ]
        self.roughness = xp.empty(self.cube.shape, np.float32)
        self.completed = xp.empty(cube.shape, np.float32)
        sampler = ConditionalSampler(backend, tuple(shape), band.aspect, effort.conditionals, neighbours, rng)
        generators = rng.spawn(dates)

        def guess(date: int) -> tuple[Conditionals, Array, Array]:
            conditionals = sampler.draw(self.observed[date], generators[date])
            return conditionals, *self._guess(date, conditionals)

        guesses = in_parallel(guess, range(dates), backend.most_threads)
        self.conditionals, self.coefficients, self.residuals = zip(*guesses, strict=True)
        self._rough_sums = self.roughness.sum(axis=0)
        self._counts = backend.to_device(self.observed.sum(axis=0, dtype=np.float32).ravel())
        self._typical_roughness = (self._rough_sums.sum() + 1) / (self._counts.sum() + 1)
        excess = (self._rough_sums / self._typical_roughness - self._counts) / xp.maximum(self._counts, 1)
        around = Smoother(backend, self._counts.reshape(shape) / dates, [tuning.DETAIL_WIDTH])
        self._excess_nearby = tuning.NOISE_DATES_AROUND * around(excess.reshape(shape)).ravel()

    def terms(self, date: int) -> Array:
        """The date's linear terms (terms, cells), in the order of the `groups`."""
        xp, parts = self.backend.xp, self.background.parts(date)
        terms = xp.empty((sum(group.size for group in self.groups), *parts[0].shape), np.float32)
        terms[0] = 1
        for row, image in enumerate(parts, self.of_background.start):
            terms[row] = image
        _slopes_and_curvatures(self.backend, parts[FINE] + parts[MIDDLE], terms[self.of_background.stop :])
        for row, covariate in enumerate(self.covariates, self.of_background.stop + _SHIFTS):
            terms[row] = covariate[date]
        return terms.reshape(len(terms), -1)

    def noisiness(self, date: int, cells: Array) -> Array:
        """The noise variance of the flat `cells` relative to most, judged by the other dates."""
        xp, sums = self.backend.xp, self._rough_sums.take(cells) - self.roughness[date].take(cells)
        counts = self._counts.take(cells) - xp.isfinite(self.cube[date].take(cells))
        excess = xp.maximum(sums, 0) / self._typical_roughness - counts + self._excess_nearby.take(cells)
        return 1 + excess / (counts + (tuning.NOISE_DATES_AROUND + tuning.NOISE_DATES_OVERALL))

    def excess_noise(self, date: int, cells: Array, noisiness: Array | None = None) -> Array:
        """How much noisier than most their residuals are, through the cell or through a poor background."""
        xp, variance = self.backend.xp, self.background.variance[date].ravel()
        noisiness = self.noisiness(date, cells) if noisiness is None else noisiness
        ratio = variance.take(cells) * (1 / variance.take(self.conditionals[date].own_cells)).mean()
        return xp.maximum(noisiness - 1, 0) + xp.maximum(ratio - tuning.USUAL_VARIANCE_RATIO, 0)

    def sample(self, date: int) -> DateSample:
        """What the fit of the residual process sees of a date."""
        (cells, sets), to_host = self.conditionals[date], self.backend.to_host
        residuals = to_host(self.residuals[date])
        spread = float(residuals.std()) + 1e-6
        excess = to_host(self.excess_noise(date, cells))
        return DateSample(to_host(cells), to_host(sets), residuals / spread, spread, excess)

    def _guess(self, date: int, conditionals: Conditionals) -> tuple[Array, Array]:
        """Enter the date's `completed` and `roughness`, and return its `coefficients` and `residuals`."""
        xp, values, shape = self.backend.xp, self.cube[date], self.ever.shape
        terms = self.terms(date)
        coefficients = self._regress(date, terms, conditionals.own_cells)
        mean = coefficients @ terms
        residuals, present = values - mean, xp.isfinite(values)
        smoother = Smoother(self.backend, present.reshape(shape), [tuning.DETAIL_WIDTH])
        smooth = smoother(residuals.reshape(shape)).ravel()
        self.completed[date] = xp.where(present, values, mean + smooth).reshape(shape)
        # The maximum turns NaN into zero.
        squares = xp.fmax(xp.square(residuals - smooth), 0)
        squares /= squares.sum() / np.count_nonzero(self.observed[date]) + 1e-12
        xp.minimum(squares, tuning.MOST_ROUGHNESS, out=self.roughness[date])
        return coefficients, residuals.take(conditionals.cells)

    def _regress(self, date: int, terms: Array, sample: Array) -> Array:
        """Differences between adjacent observations stand in for whitening."""
        backend, xp = self.backend, self.backend.xp
        coefficients = np.zeros(len(terms))
        coefficients[self.of_background] = self.background.usual_weights
        # Each cell of the sample is compared with the one before it and the one above it.
        own, *others = (
            xp.concatenate([terms.take(cells, axis=1), self.cube[date].take(cells)[None]])
            for cells in (xp.maximum(sample - step, 0) for step in (0, 1, self.ever.shape[1]))
        )
        differences = xp.concatenate([own - other for other in others], axis=1).T
        differences = differences.take(backend.kernels.flatnonzero(xp.isfinite(differences[:, -1])), axis=0)
        if len(differences):
            differences[:, -1] -= differences[:, :-1] @ backend.to_device(coefficients.astype(np.float32))
            coefficients += regress(backend, differences, self.groups)[0]
        found = backend.to_device(coefficients.astype(np.float32))
        found[0] = (own[-1] - found[1:] @ own[1:-1]).mean()
        return found


def _slopes_and_curvatures(backend: Backend, image: Array, terms: Array) -> None:
    """Into the first four `terms`. They let a date be shifted and blurred, as by its view angle."""
    xp, padded = backend.xp, backend.xp.empty((image.shape[0] + 2, image.shape[1] + 2), np.float32)
    padded[1:-1, 1:-1], padded[0, 1:-1], padded[-1, 1:-1] = image, image[0], image[-1]
    padded[1:-1, 0], padded[1:-1, -1], twice = image[:, 0], image[:, -1], 2 * image
    pairs = (padded[:-2, 1:-1], padded[2:, 1:-1]), (padded[1:-1, :-2], padded[1:-1, 2:])
    for (before, after), slope, curvature in zip(pairs, terms[0:4:2], terms[1:4:2], strict=True):
        xp.subtract(after, before, out=slope)
        xp.add(after, before, out=curvature)
        curvature -= twice


def complete_covariate(backend: Backend, covariate: np.ndarray) -> Array:
    """A standardised covariate (dates, rows, columns), smoothed into its own gaps."""
    values = backend.to_device(covariate)
    if np.isfinite(covariate).all():
        return values
    xp, present = backend.xp, backend.xp.isfinite(values)
    # The pattern that its dates share goes into the gaps, since smoothing it away would blunt the slope.
    levels, pattern = levels_and_pattern(backend, values, Effort().pattern_rounds)
    ever, widths = present.any(axis=0), [1.0, 4.0, 16.0]
    pattern = xp.where(ever, pattern, Smoother(backend, ever, widths)(pattern))
    rest = Smoother(backend, present, widths)(values - levels - pattern)
    return xp.where(present, values, levels + pattern + rest)
