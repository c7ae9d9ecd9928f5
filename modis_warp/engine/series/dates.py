"""Predict the gaps of one date that has observations: regression, and then kriging of what is left."""

from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.layout import NOISE
from modis_warp.engine.series.first_guess import FirstGuess
from modis_warp.engine.series.kriging import Kriging
from modis_warp.engine.series.likeness import Likeness
from modis_warp.engine.series.regression import regress, whiten
from modis_warp.engine.series.residual_process import ResidualProcess
from modis_warp.engine.series.smoothing import Smoother, blur

# A date's scale leans on that of the typical date as on so many observations.
_SCALE_PRIOR = 10.0
# In standard deviations from the surroundings.
_OUTLYING = 2.0
_NEAR, _FAR = 2.5, 8.0

# What each row of `DateForecast.options` counts for, until gaps cut from the stack say otherwise.
USUAL_OPTIONS = np.array([0.0, 1.0, -0.1, 0.03])
# The same for the rows of `clues`, in the logarithm of the variance.
USUAL_CLUES = np.array([0.1, -0.1, -0.1, 0.0, 0.5, 0.45, 0.35, 0.15, 0.05, 0.2, 0.1, 0.15, 0.3, 0.0, 0.0])


class DateForecast(NamedTuple):
    """For each target, on the host. `calibration` turns it into a mean and a standard error."""

    mean: np.ndarray  # (targets,)
    options: np.ndarray  # (options, targets): changes to the mean that help some stacks
    variance: np.ndarray  # (targets,), under the Gaussian model
    clues: np.ndarray  # (clues, targets): signs that the error is larger or smaller than that
    noise_share: np.ndarray  # (targets,), of the variance
    draws: np.ndarray  # (samples, targets): simulated errors of variance 1, joint over the targets


class DatePredictor:
    """`grid_cells` (cells,) are the process's numbers for the cells of the stack, which may be a crop."""

    def __init__(
        self, guess: FirstGuess, process: ResidualProcess, grid_cells: np.ndarray, neighbours: int
    ) -> None:
        self._guess, self._process, self._grid_cells, self._neighbours = (
            guess,
            process,
            grid_cells,
            neighbours,
        )
        self._backend, self._shape = guess.backend, guess.stack.values.shape[1:]
        coverage = np.array([len(cells) for cells in guess.observed], float)
        self._likeness = Likeness(guess.backend, guess.completed, coverage, guess.stack.days)

    def forecast(
        self,
        date: int,
        targets: np.ndarray,
        rng: np.random.Generator,
        samples: int = 0,
        *,
        noise: bool = True,
    ) -> DateForecast:
        """At the flat cells `targets`. Without `noise`, the draws are of the process alone."""
        backend, guess, xp = self._backend, self._guess, self._backend.xp
        observed = guess.observed[date]
        count, points = len(observed), np.concatenate([observed, targets])
        cells, noisiness = backend.to_device(points), guess.noisiness(date)
        features = self._process.features(
            date, backend.to_device(self._grid_cells[points]), xp.maximum(noisiness - 1, 0).take(cells)
        )
        linear, alike, scale = self._regress(date, cells, features, rng)

        residuals = guess.cube[date] - linear
        present = xp.isfinite(residuals).reshape(self._shape)
        around = Smoother(backend, present, [_FAR])
        departures = residuals - around(residuals.reshape(self._shape)).ravel()
        limit = _OUTLYING * xp.sqrt(xp.nanmean(departures**2))
        outlying = departures - xp.clip(departures, -limit, limit)
        known = xp.stack([residuals.take(cells[:count]), alike[:count], outlying.take(cells[:count])])

        kriging = Kriging(self._process, features, self._grid_cells[points], count, self._neighbours)
        kriged, kriged_alike, kriged_outliers = map(kriging.predict, backend.to_host(known))
        mean, smoothed, alike = map(
            backend.to_host,
            (
                linear,
                Smoother(backend, present, [3.0])(residuals.reshape(self._shape)).ravel(),
                alike[count:],
            ),
        )
        options = np.stack([kriged, alike - kriged_alike, kriged_outliers, smoothed[targets] - kriged])

        unit_variance = kriging.variances()
        variance = scale**2 * unit_variance
        noise_variance = backend.to_host(features[0, NOISE, count:])
        depth, rough_near, rough_far, noisy, unsure, split, lacking = backend.to_host(
            self._clue_maps(date, present, around, noisiness).take(cells[count:], axis=1)
        )
        clues = np.stack(
            [
                np.ones(len(targets)),
                np.full(len(targets), 2 * np.log(scale / self._process.typical_scale)),
                np.log(unit_variance / np.median(unit_variance)),
                depth - 0.5,
                rough_near,
                rough_far,
                noisy,
                noisy * (depth - 0.5),
                rough_far * (depth - 0.5),
                unsure,
                np.log1p(split**2 / variance),
                np.log1p(kriged**2 / variance),
                np.log1p(options[1] ** 2 / variance),
                np.tanh((mean[targets] + kriged - mean[observed].mean()) / (2 * mean[observed].std() + 1e-6)),
                lacking,
            ]
        )
        noise_share = np.minimum(noise_variance / unit_variance, 1)
        draws = kriging.simulate(samples, rng, 0 * noise_variance if noise else noise_variance)
        return DateForecast(mean[targets] + kriged, options, variance, clues, noise_share, draws)

    def _regress(
        self, date: int, cells: Array, features: Array, rng: np.random.Generator
    ) -> tuple[Array, Array, float]:
        """The linear mean in every cell, the likeness process at the `cells`, and the residuals' scale."""
        backend, guess, xp = self._backend, self._guess, self._backend.xp
        terms, sizes = guess.terms(date)
        kernels = self._likeness.terms(date, guess.mean[date], guess.observed[date], rng)
        sets = guess.sets(date)
        weights = backend.kernels.vecchia_weights(features, backend.to_device(sets), self._process.shared)[0][
            0
        ]
        # Only the observations in the sets need their terms.
        touched = np.zeros(len(guess.observed[date]) + 1, bool)
        touched[sets] = True
        used = backend.to_device(guess.observed[date][touched[:-1]])
        residuals = (guess.cube[date] - guess.mean[date]).take(used)
        table = xp.concatenate(
            [terms.take(used, axis=0), kernels.correlations(used), residuals[:, None]], axis=1
        )
        whitened = whiten(table, backend.to_device(np.cumsum(np.r_[touched[:-1], 0])[sets] - 1), weights)
        whitened[:, sum(sizes) : -1] = whitened[:, sum(sizes) : -1] @ kernels.root

        coefficients, scale = regress(backend, whitened, [*sizes, kernels.size])
        of_terms, of_kernels = (
            backend.to_device(part.astype(np.float32)) for part in np.split(coefficients, [sum(sizes)])
        )
        scale = np.sqrt(
            (len(sets) * scale**2 + _SCALE_PRIOR * self._process.typical_scale**2)
            / (len(sets) + _SCALE_PRIOR)
        )
        return guess.mean[date] + terms @ of_terms, kernels.evaluate(cells, of_kernels), scale

    def _clue_maps(self, date: int, present: Array, around: Smoother, noisiness: Array) -> Array:
        """(maps, cells), in the order in which `forecast` names them."""
        backend, guess, xp = self._backend, self._guess, self._backend.xp
        roughness, parts = guess.roughness[date].reshape(self._shape) - 1, guess.background.parts[:, date]
        variance = xp.log(guess.background.variance[date])
        maps = [
            xp.exp(-4 * blur(backend, present, _NEAR)),
            xp.log1p(0.8 * Smoother(backend, present, [_NEAR])(roughness)),
            xp.log1p(0.8 * around(roughness)),
            xp.log(noisiness),
            variance - xp.where(present, variance, 0).sum() / present.sum(),
            parts[:-1].sum(axis=0) - parts[-1],
            backend.to_device(np.isnan(guess.stack.covariates[:, date]).any(axis=0)),
        ]
        return xp.stack([image.astype(np.float32).ravel() for image in maps])
