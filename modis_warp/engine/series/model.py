"""The model of a stack that fits in memory: `fit` learns from it once, and `predict` gives any dates."""

from collections.abc import Iterator, Sequence
from copy import deepcopy
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.calibration import Calibration, calibrate, choose_crop, cut_gaps
from modis_warp.engine.series.dates import DatePredictor
from modis_warp.engine.series.empty_dates import EmptyDatePredictor
from modis_warp.engine.series.first_guess import FirstGuess, complete_covariate
from modis_warp.engine.series.residual_process import ResidualModel, ResidualProcess, fit_residual_process
from modis_warp.engine.series.stack import BandStack, Stack
from modis_warp.engine.series.standardising import standardise


class DateFill(NamedTuple):
    """The prediction of the wanted cells of one band on one date, in the order of the grid."""

    band: int
    date: int
    mean: np.ndarray  # (targets,)
    standard_error: np.ndarray  # (targets,)
    errors: np.ndarray  # (samples, targets): simulated, joint over the targets


@dataclass(frozen=True)
class BandFit:
    """What was learned of one band, without its units."""

    band: BandStack
    known: np.ndarray  # the dates with observations enough, which are those of `guess` and `process`
    guess: FirstGuess
    process: ResidualProcess
    calibration: Calibration
    rng: np.random.Generator  # as the fit left it


class SeriesModel:
    """A background from each cell's other dates, and the `residual` process on what that leaves.

    A date with fewer than `least_observed` cells is empty: it is predicted from the dates around it, or, in a
    stack without days, not at all.

    Attributes
    ----------
    fits_ : a `BandFit` for each band that has a date which is not empty, by the band's number.
    centres_, spreads_ : (bands, dates), which give the units back to what those fits predict.
    """

    def __init__(self, backend: Backend, residual: ResidualModel, *, least_observed: int) -> None:
        self.backend, self.residual, self.least_observed = backend, residual, least_observed

    def fit(self, stack: Stack, seed: np.random.SeedSequence) -> "SeriesModel":
        """Learn from each band in turn, with the nearest other bands as its covariates."""
        stack, self.centres_, self.spreads_ = standardise(stack)
        self.fits_: dict[int, BandFit] = {}
        self._seed = seed
        for number, values in enumerate(stack.values):
            known = np.flatnonzero(np.isfinite(values).sum(axis=(1, 2)) >= self.least_observed)
            if known.size:
                self.fits_[number] = self._fit_band(stack.band(number), known, self._rng(number))
        return self

    def predict(
        self, wanted: np.ndarray, further_days: Sequence[float] = (), *, samples: int = 0, noise: bool = True
    ) -> Iterator[DateFill]:
        """Predict the `wanted` cells (bands, dates + further days, rows, columns), observed or not.

        `further_days` are not in the stack, and are numbered after its dates. They are predicted as its empty
        dates are, but without covariates, and each leaves every other prediction as it would have been.
        Without `noise`, the errors on dates with observations are those of the process alone.
        """
        for number, fit in self.fits_.items():
            for date, mean, standard_error, draws in self._predict_band(
                number, fit, wanted[number], further_days, samples, noise
            ):
                # Only a stack with days has further ones, and all its dates have the same units.
                units = number, min(date, len(fit.band.values) - 1)
                centre, spread = self.centres_[units], self.spreads_[units]
                standard_error = spread * standard_error
                yield DateFill(number, date, centre + spread * mean, standard_error, standard_error * draws)

    def _rng(self, band: int, *purpose: int) -> np.random.Generator:
        key = (band, *self._seed.spawn_key, *purpose)
        return np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=key))

    def _fit_band(self, band: BandStack, known: np.ndarray, rng: np.random.Generator) -> BandFit:
        guess = FirstGuess(self.backend, band.of_dates(known), self.residual.process.neighbours, rng)
        samples = [guess.sample(date) for date in range(len(known))]
        process = fit_residual_process(self.backend, self.residual, samples, band.coordinates, rng)
        return BandFit(band, known, guess, process, _calibrate(self.residual, process, guess.band, rng), rng)

    def _predict_band(
        self,
        number: int,
        fit: BandFit,
        wanted: np.ndarray,
        further_days: Sequence[float],
        samples: int,
        noise: bool,
    ) -> Iterator[tuple[int, np.ndarray, np.ndarray, np.ndarray]]:
        """For each date: its number, and its targets' mean, standard error and errors of variance 1."""
        backend, guess, days = self.backend, fit.guess, fit.band.days
        filled = guess.completed.reshape(len(fit.known), -1).copy()
        cells, neighbours = np.arange(filled.shape[1]), self.residual.process.prediction_neighbours
        # The generator is copied, so that a second prediction repeats the first.
        for index, forecast in DatePredictor(guess, fit.process, cells, neighbours).forecasts(
            wanted[fit.known], deepcopy(fit.rng), samples, noise=noise
        ):
            date, standard_error = int(fit.known[index]), fit.calibration.standard_error(forecast)
            if not noise:
                standard_error = standard_error * np.sqrt(1 - forecast.noise_share)
            targets = backend.to_device(np.flatnonzero(wanted[date]))
            filled[index][targets] = backend.to_device(forecast.mean.astype(np.float32))
            yield date, forecast.mean, standard_error, forecast.draws

        if days is None:
            return
        all_days = np.concatenate([days, further_days], dtype=float)
        empty = np.setdiff1d(np.flatnonzero(wanted.any(axis=(1, 2))), fit.known)
        own, further = empty[empty < len(days)], empty[empty >= len(days)]
        for dates, covariates in ((own, fit.band.covariates), (further, ())):
            if not dates.size:
                continue
            predictor = _predictor_of_empty_dates(fit, filled, covariates)
            for date in dates.tolist():
                # The draws of a day depend on that day alone, whichever others are asked for.
                rng = self._rng(number, min(date, len(days)), int(all_days[date].view(np.uint64)))
                mean, variance, draws = predictor.predict(all_days[date], date, samples, rng)
                where = np.flatnonzero(wanted[date])
                yield date, mean[where].astype(float), np.sqrt(variance[where].astype(float)), draws[:, where]


def _predictor_of_empty_dates(
    fit: BandFit, filled: Array, covariates: Sequence[np.ndarray]
) -> EmptyDatePredictor:
    """From the `filled` images (known dates, cells), and `covariates` on all of the band's dates."""
    assert fit.band.days is not None
    backend, observed = fit.guess.backend, np.isfinite(fit.guess.band.values)
    completed = [complete_covariate(backend, covariate) for covariate in covariates]
    cube = filled.reshape(observed.shape)
    return EmptyDatePredictor(backend, cube, observed, completed, fit.band.days, fit.known)


def _calibrate(
    model: ResidualModel, process: ResidualProcess, band: BandStack, rng: np.random.Generator
) -> Calibration:
    crop = choose_crop(np.isfinite(band.values))
    grid_cells = np.arange(band.values[0].size).reshape(band.values.shape[1:])[crop]
    band = band.cropped(*crop)
    present = np.flatnonzero(np.isfinite(band.values).any(axis=(1, 2)))
    band = band.of_dates(present)
    process = replace(process, effects=process.effects.take(process.backend.to_device(present), axis=1))
    cut = cut_gaps(np.isfinite(band.values), rng)
    if not cut.any():
        return Calibration()
    rest = replace(band, values=np.where(cut, np.nan, band.values))
    guess = FirstGuess(process.backend, rest, model.process.neighbours, rng)
    predictor = DatePredictor(guess, process, grid_cells.ravel(), model.process.prediction_neighbours)
    rows, columns = np.indices(grid_cells.shape) // tuning.PATCH_SIDE
    patches = rows * (columns.max() + 1) + columns
    dates = np.flatnonzero(cut.any(axis=(1, 2))).tolist()
    return calibrate(
        [forecast for _, forecast in predictor.forecasts(cut, rng)],
        [band.values[date][cut[date]] for date in dates],
        [patches[cut[date]] * len(cut) + date for date in dates],
    )
