"""Predict the gaps of one date that has observations: regression, and then kriging of what is left."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.series import tuning
from modis_warp.engine.series.background import WHOLE
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.first_guess import FirstGuess
from modis_warp.engine.series.grid_kriging import GridKriging
from modis_warp.engine.series.likeness import Likeness
from modis_warp.engine.series.regression import Group, regress, whiten, whitening_factors
from modis_warp.engine.series.residual_process import ResidualProcess
from modis_warp.engine.series.smoothing import Smoother, enlarge, step_for
from modis_warp.engine.series.stack import count_each
from modis_warp.engine.threads import in_parallel


class DateForecast(NamedTuple):
    """For each target, on the host. A `Calibration` turns the variance into a standard error."""

    mean: np.ndarray  # (targets,)
    variance: np.ndarray  # (targets,), under the Gaussian model
    # (covariates, targets): signs that the error is larger or smaller than that
    variance_covariates: np.ndarray
    noise_share: np.ndarray  # (targets,), of the variance
    draws: np.ndarray  # (samples, targets): simulated errors of variance 1, joint over the targets


class _Regression(NamedTuple):
    linear: Array  # (cells,): the linear mean
    alike: Array | None  # (cells,): the likeness process, if there is one
    scale: float  # of the residuals, over those of the process


class DatePredictor:
    """Kriges with so many `neighbours`. The `process` has the dates and the grid of the `guess`."""

    def __init__(self, guess: FirstGuess, process: ResidualProcess, neighbours: int, effort: Effort) -> None:
        self._guess, self._process, self._neighbours, self._effort = guess, process, neighbours, effort
        self._backend = backend = guess.backend
        # Where no date observed a cell, its background comes from the cells around, which adds an error.
        unseen = backend.to_device(~guess.ever)
        around = Smoother(backend, backend.xp.ones(unseen.shape, np.float32), tuning.LOCAL_WIDTHS[:1])
        self._unseen = (unseen * (0.1 + around(unseen))).ravel()
        coverage = count_each(guess.observed)
        self._likeness = (
            Likeness(backend, guess.completed, coverage, guess.band.days) if effort.knots else None
        )

    def forecasts(
        self, wanted: np.ndarray, rng: np.random.Generator, samples: int = 0, *, noise: bool = True
    ) -> Iterator[tuple[int, DateForecast]]:
        """For each date that has `wanted` cells (dates, rows, columns), in order, several at a time.

        Without `noise`, the draws are of the process alone.
        """
        generators = rng.spawn(len(wanted))

        def forecast(date: int) -> tuple[int, DateForecast]:
            return date, self._forecast(date, wanted[date], generators[date], samples, noise)

        dates = np.flatnonzero(wanted.any(axis=(1, 2))).tolist()
        return in_parallel(forecast, dates, self._backend.most_threads)

    def _forecast(
        self, date: int, wanted: np.ndarray, rng: np.random.Generator, samples: int, noise: bool
    ) -> DateForecast:
        backend, guess, xp, shape = self._backend, self._guess, self._backend.xp, wanted.shape
        terms, targets = guess.terms(date), backend.to_device(np.flatnonzero(wanted))
        linear, alike, scale = self._regress(date, terms)
        present, wanted = backend.to_device(guess.observed[date]), backend.to_device(wanted)
        residuals = (guess.cube[date] - linear).reshape(shape)
        images = [
            xp.where(present, residuals, 0),
            *([] if alike is None else [alike.reshape(shape) * present]),
        ]
        kriging = GridKriging(guess, self._process, date, images, scale, self._neighbours)
        on_grid = kriging.predict(wanted, self._effort.kriged_depth)
        kriged, *of_likeness, signal = (image.take(targets) for image in on_grid)
        # With a gain of 1, this is the same as kriging the residuals of the whole regression.
        likeness = 0.0 if alike is None else alike.take(targets) - of_likeness[0]
        smoothed, *surroundings = (
            image.take(targets) for image in self._surroundings(date, present, residuals)
        )
        mean = linear.take(targets) + kriged + tuning.LIKENESS_GAIN * likeness
        mean += tuning.SMOOTHED_SHARE * (smoothed - kriged)

        noisiness, usual = guess.noisiness(date, targets), linear.take(guess.conditionals[date].own_cells)
        noise_variance = self._process.noise(date, guess.excess_noise(date, targets, noisiness))
        unit_variance = signal + noise_variance
        variance = scale**2 * unit_variance + self._unseen.take(targets) * usual.var()
        typical = np.median(backend.to_host(unit_variance[:: len(targets) // tuning.SAMPLED_CELLS | 1]))
        covariates = self._variance_covariates(date, targets, terms, surroundings, noisiness, variance) | {
            "date's scale": 2 * np.log(scale / self._process.typical_scale),
            "model's variance": xp.log(unit_variance / float(typical)),
            "large residual": xp.log(1 + kriged**2 / variance),
            "large likeness": 0.0 if alike is None else xp.log(1 + likeness**2 / variance),
            "value": xp.tanh((mean - usual.mean()) / (2 * usual.std() + 1e-6)),
        }
        design = xp.empty((len(covariates), len(targets)), np.float32)
        for row, name in enumerate(tuning.VARIANCE_COVARIATES):
            design[row] = covariates[name]

        noise_share, draws = backend.to_host(noise_variance / unit_variance), np.empty((0, len(targets)))
        if samples:
            draws = kriging.simulate(wanted, samples, rng)
        if samples and noise:
            draws = np.sqrt(1 - noise_share) * draws + np.sqrt(noise_share) * rng.standard_normal(draws.shape)
        mean, variance, design = map(backend.to_host, (mean, variance, design))
        return DateForecast(mean, variance, design, noise_share, draws)

    def _variance_covariates(
        self,
        date: int,
        targets: Array,
        terms: Array,
        surroundings: list[Array],
        noisiness: Array,
        variance: Array,
    ) -> dict[str, Array]:
        """Those that the `targets`' surroundings, their background and the user's covariates give."""
        backend, guess, xp = self._backend, self._guess, self._backend.xp
        (depth, nearby, around, afar), noisiness = surroundings, xp.log(noisiness)
        of_background, parts = guess.background.variance[date], terms[guess.of_background]
        usual = xp.log(of_background.take(guess.conditionals[date].own_cells)).mean()
        disagreement = lacks_covariate = 0.0
        if len(parts) > WHOLE:
            disagreement = xp.log(
                1 + (parts[:WHOLE].sum(axis=0) - parts[WHOLE]).take(targets) ** 2 / variance
            )
        if guess.band.covariates:
            missing = np.any([np.isnan(covariate[date]) for covariate in guess.band.covariates], axis=0)
            lacks_covariate = backend.to_device(np.asarray(missing)).take(targets)
        return {
            "constant": 1.0,
            "depth": depth,
            "roughness nearby": nearby,
            "roughness around": around,
            "roughness afar": afar,
            "cell's noise": noisiness,
            "cell's noise, by depth": noisiness * depth,
            "roughness around, by depth": around * depth,
            "background's variance": xp.log(of_background.take(targets)) - usual,
            "backgrounds disagree": disagreement,
            "covariate missing": lacks_covariate,
        }

    def _regress(self, date: int, terms: Array) -> _Regression:
        """By generalised least squares on the date's conditionals. The `terms` are (terms, cells)."""
        backend, guess, process, xp = self._backend, self._guess, self._process, self._backend.xp
        cells, sets = conditionals = guess.conditionals[date]
        features = process.features(date, cells, guess.excess_noise(date, cells))
        factors = whitening_factors(xp, sets, process.weights(features, sets)).astype(np.float32)
        residuals = guess.residuals[date]
        table = xp.ascontiguousarray(xp.concatenate([terms.take(cells, axis=1), residuals[None]]).T)
        whitened = whiten(table, sets, factors)

        groups, kernels = guess.groups, None
        if self._likeness:
            count = min(self._effort.knots, max(1, len(sets) // tuning.OBSERVATIONS_PER_KNOT))
            kernels = self._likeness.terms(
                date, guess.coefficients[date] @ terms, conditionals.own_cells[:count]
            )
            groups = [*groups, Group(count, tuning.LIKENESS_SHARE)]
            columns = whitened[:, :-1], kernels.whitened(cells, sets, factors), whitened[:, -1:]
            whitened = xp.concatenate(columns, axis=1)
        coefficients, scale = regress(backend, whitened, groups)
        of_terms, of_kernels = (
            backend.to_device(part.astype(np.float32)) for part in np.split(coefficients, [len(terms)])
        )
        variance = (len(sets) * scale**2 + tuning.SCALE_PRIOR * process.typical_scale**2) / (
            len(sets) + tuning.SCALE_PRIOR
        )
        alike = kernels.evaluate(of_kernels) if kernels else None
        return _Regression((guess.coefficients[date] + of_terms) @ terms, alike, variance**0.5)

    def _surroundings(self, date: int, present: Array, residuals: Array) -> Array:
        """(5, cells): the `residuals`' local mean, the gap's depth, and the roughness at three widths."""
        backend, xp = self._backend, self._backend.xp
        smoother = Smoother(backend, present, tuning.LOCAL_WIDTHS)
        maps = [smoother.means(residuals)[0], xp.exp(-4 * smoother.coverage) - 0.5]
        roughness = smoother.means(self._guess.roughness[date].reshape(present.shape) - 1)
        for width, mean in zip(tuning.LOCAL_WIDTHS, roughness, strict=True):
            logarithm = xp.log(xp.maximum(1 + mean, 0) + tuning.LEAST_ROUGHNESS)
            maps.append(enlarge(backend, logarithm, step_for(width) // smoother.step, maps[0].shape))
        return enlarge(backend, xp.stack(maps), smoother.step, present.shape).reshape(len(maps), -1)
