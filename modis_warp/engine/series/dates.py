"""Predict the gaps of one date that has observations: regression, and then kriging of what is left."""

from collections import deque
from collections.abc import Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import NamedTuple

import numpy as np

from modis_warp.engine.blas import serial_blas
from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.layout import NOISE
from modis_warp.engine.processes.coarse_to_fine import CoarseToFine
from modis_warp.engine.processes.kriging import Kriging
from modis_warp.engine.series import tuning
from modis_warp.engine.series.first_guess import FirstGuess
from modis_warp.engine.series.likeness import Kernels, Likeness
from modis_warp.engine.series.regression import Group, regress, whiten
from modis_warp.engine.series.residual_process import ResidualProcess
from modis_warp.engine.series.smoothing import Smoother
from modis_warp.engine.threads import limit_threads, thread_count


class DateForecast(NamedTuple):
    """For each target, on the host. A `Calibration` turns the variance into a standard error."""

    mean: np.ndarray  # (targets,)
    variance: np.ndarray  # (targets,), under the Gaussian model
    variance_covariates: (
        np.ndarray
    )  # (covariates, targets): signs that the error is larger or smaller than that
    noise_share: np.ndarray  # (targets,), of the variance
    draws: np.ndarray  # (samples, targets): simulated errors of variance 1, joint over the targets


class DatePredictor:
    """`grid_cells` (cells,) are the process's numbers for the cells of the stack, which may be a crop."""

    def __init__(
        self, guess: FirstGuess, process: ResidualProcess, grid_cells: np.ndarray, neighbours: int
    ) -> None:
        self._guess, self._process = guess, process
        self._grid_cells, self._neighbours = grid_cells, neighbours
        self._backend, self._shape = guess.backend, guess.band.values.shape[1:]
        # Where no date observed a cell, its background comes from the cells around, which adds an error.
        ever = np.isfinite(guess.band.values).any(axis=0)
        around = Smoother(
            guess.backend, guess.backend.to_device(np.ones(ever.shape)), tuning.LOCAL_WIDTHS[:1]
        )
        self._unseen = (~ever * (0.1 + guess.backend.to_host(around(guess.backend.to_device(~ever))))).ravel()
        coverage = np.array([len(cells) for cells in guess.observed], float)
        self._likeness = Likeness(guess.backend, guess.completed, coverage, guess.band.days)

    def forecasts(
        self, wanted: np.ndarray, rng: np.random.Generator, samples: int = 0, *, noise: bool = True
    ) -> Iterator[tuple[int, DateForecast]]:
        """For each date that has `wanted` cells (dates, rows, columns), in order, several at a time.

        Without `noise`, the draws are of the process alone.
        """

        def forecast(date: int, kernels: Kernels, own: np.random.Generator) -> DateForecast:
            with limit_threads(1), serial_blas(), np.errstate(invalid="ignore"):
                return self._forecast(date, np.flatnonzero(wanted[date]), kernels, own, samples, noise)

        guess, threads = self._guess, min(thread_count(), self._backend.most_threads)
        running: deque[tuple[int, Future[DateForecast]]] = deque()
        with ThreadPoolExecutor(threads) as pool:
            for date in np.flatnonzero(wanted.any(axis=(1, 2))).tolist():
                # Random choices are made here, in order, so that the number of threads changes no result.
                kernels = self._likeness.terms(date, guess.mean[date], guess.observed[date], rng)
                guess.sets(date)
                running.append((date, pool.submit(forecast, date, kernels, rng.spawn(1)[0])))
                if len(running) >= 2 * threads - 1:
                    first, future = running.popleft()
                    yield first, future.result()
            yield from ((date, future.result()) for date, future in running)

    def _forecast(
        self,
        date: int,
        targets: np.ndarray,
        kernels: Kernels,
        rng: np.random.Generator,
        samples: int,
        noise: bool,
    ) -> DateForecast:
        """At the flat cells `targets`."""
        backend, guess, xp = self._backend, self._guess, self._backend.xp
        observed = guess.observed[date]
        count, points = len(observed), np.concatenate([observed, targets])
        cells, noisiness = backend.to_device(points), guess.noisiness(date)
        on_grid = backend.to_device(self._grid_cells[points])
        features = self._process.features(date, on_grid, guess.excess_noise(date, noisiness).take(cells))
        linear, alike, scale = self._regress(date, cells, features, kernels)

        residuals = guess.cube[date] - linear
        present = xp.isfinite(residuals).reshape(self._shape)
        smoother = Smoother(backend, present, tuning.LOCAL_WIDTHS)
        smoothed = smoother(residuals.reshape(self._shape))

        known = xp.stack([residuals.take(cells[:count]), alike[:count]]).astype(float)
        plan, kriging = self._kriging(on_grid, features, known[0] / scale)
        carried = plan.with_blocks(known)
        unit_variance = backend.to_host(kriging.predict(carried))
        kriged, kriged_likeness = backend.to_host(carried[:, plan.known :])
        # With a gain of 1, this is the same as kriging the residuals of the whole regression.
        likeness = backend.to_host(alike[count:]) - kriged_likeness
        smoothed, linear = (backend.to_host(image).ravel() for image in (smoothed, linear))
        mean = (
            linear[targets]
            + kriged
            + tuning.LIKENESS_GAIN * likeness
            + tuning.SMOOTHED_SHARE * (smoothed[targets] - kriged)
        )

        variance, noise_variance = scale**2 * unit_variance, features[0, NOISE, count:]
        variance += self._unseen[targets] * linear[observed].var()
        maps = self._variance_maps(date, smoother, noisiness)
        terms = {name: backend.to_host(image.ravel().take(cells[count:])) for name, image in maps.items()}
        lacks_covariate = np.zeros(len(targets), bool)
        for covariate in guess.band.covariates:
            lacks_covariate |= np.isnan(covariate[date]).ravel()[targets]
        terms |= {
            "constant": np.ones(len(targets)),
            "date's scale": np.full(len(targets), 2 * np.log(scale / self._process.typical_scale)),
            "model's variance": np.log(unit_variance / np.median(unit_variance)),
            "cell's noise, by depth": terms["cell's noise"] * terms["depth"],
            "roughness around, by depth": terms["roughness around"] * terms["depth"],
            "backgrounds disagree": np.log1p(terms["backgrounds' difference"] ** 2 / variance),
            "large residual": np.log1p(kriged**2 / variance),
            "large likeness": np.log1p(likeness**2 / variance),
            "value": np.tanh((mean - linear[observed].mean()) / (2 * linear[observed].std() + 1e-6)),
            "covariate missing": lacks_covariate,
        }
        draws = np.empty((0, len(targets)))
        if samples:
            normals = np.hstack([rng.standard_normal((samples, len(level))) for level in plan.sets])
            draws = backend.to_host(kriging.simulate(normals, None if noise else noise_variance))
        noise_share = np.minimum(backend.to_host(noise_variance) / unit_variance, 1)
        design = np.stack([terms[name] for name in tuning.VARIANCE_COVARIATES])
        return DateForecast(mean, variance, design, noise_share, draws)

    def _kriging(self, cells: Array, features: Array, residuals: Array) -> tuple[CoarseToFine, Kriging]:
        """From the first of the process's `cells`, whose `residuals` are in its units, to the others."""
        process = self._process
        points = process.search_space.take(cells, axis=1)
        plan = CoarseToFine(self._backend, points, len(residuals), self._neighbours, process.spacing)
        features = plan.with_blocks(features[0])
        features[NOISE] += tuning.BLOCK_NOISE * plan.means_and_scatter(residuals)[1]
        return plan, Kriging(plan, features[None], process.shared, tuning.VARIANCE_SLOTS, keep=True)

    def _regress(
        self, date: int, cells: Array, features: Array, kernels: Kernels
    ) -> tuple[Array, Array, float]:
        """The linear mean in every cell, the likeness process at the `cells`, and the residuals' scale."""
        backend, guess, xp = self._backend, self._guess, self._backend.xp
        terms, groups = guess.terms(date)
        linear = terms.shape[1]
        sets = guess.sets(date)
        weights = self._process.weights(features, sets)
        # Only the observations in the sets need their terms.
        touched = xp.zeros(len(guess.observed[date]) + 1, bool)
        touched[sets] = True
        rows = backend.kernels.flatnonzero(touched[:-1])
        used, row_of = cells.take(rows), xp.zeros(len(touched), np.int32)
        row_of[rows] = xp.arange(len(rows))
        residuals = (guess.cube[date] - guess.mean[date]).take(used)
        table = xp.concatenate(
            [terms.take(used, axis=0), kernels.correlations(used), residuals[:, None]], axis=1
        )
        whitened = whiten(table, row_of.take(sets), weights)
        whitened[:, linear:-1] = whitened[:, linear:-1] @ kernels.root

        coefficients, scale = regress(
            backend, whitened, [*groups, Group(kernels.size, tuning.LIKENESS_SHARE)]
        )
        of_terms, of_kernels = (
            backend.to_device(part.astype(np.float32)) for part in np.split(coefficients, [linear])
        )
        scale = np.sqrt(
            (len(sets) * scale**2 + tuning.SCALE_PRIOR * self._process.typical_scale**2)
            / (len(sets) + tuning.SCALE_PRIOR)
        )
        return guess.mean[date] + terms @ of_terms, kernels.evaluate(cells, of_kernels), scale

    def _variance_maps(self, date: int, smoother: Smoother, noisiness: Array) -> dict[str, Array]:
        """Those covariates of the variance that are images, on the device."""
        guess, xp = self._guess, self._backend.xp
        roughness, parts = guess.roughness[date].reshape(self._shape) - 1, guess.background.parts[:, date]
        nearby, around, afar = smoother.means(roughness)
        variance = xp.log(guess.background.variance[date]).ravel()
        usual = variance.take(self._backend.to_device(guess.observed[date])).mean()
        return {
            "depth": xp.exp(-4 * smoother.coverage) - 0.5,
            "roughness nearby": xp.log(xp.maximum(1 + nearby, 0) + tuning.LEAST_ROUGHNESS),
            "roughness around": xp.log(xp.maximum(1 + around, 0) + tuning.LEAST_ROUGHNESS),
            "roughness afar": xp.log(xp.maximum(1 + afar, 0) + tuning.LEAST_ROUGHNESS),
            "cell's noise": xp.log(noisiness),
            "background's variance": variance - usual,
            "backgrounds' difference": parts[:-1].sum(axis=0) - parts[-1],
        }
