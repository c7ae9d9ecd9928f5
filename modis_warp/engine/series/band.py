"""The model of one band: what it learns from its trusted cells, and how it predicts any date."""

from collections.abc import Callable, Iterator, Sequence
from copy import deepcopy
from dataclasses import replace
from functools import partial

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.calibration import Calibration, calibrate, choose_crop, cut_gaps
from modis_warp.engine.series.dates import DatePredictor
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.first_guess import FirstGuess, complete_covariate
from modis_warp.engine.series.prediction import DatePrediction
from modis_warp.engine.series.residual_process import ResidualModel, fit_residual_process
from modis_warp.engine.series.stack import BandStack
from modis_warp.engine.series.time_kriging import TimePredictor
from modis_warp.engine.threads import in_parallel

# The purposes for which random numbers are drawn after the fit.
_OF_DATES, _OF_DAYS, _OF_PATHS = range(1, 4)


class BandModel:
    """Fitted to a standardised `band`, whose dates `known` have observations enough.

    `generator` gives random numbers of their own for each purpose that it is told.
    """

    def __init__(
        self,
        backend: Backend,
        residual: ResidualModel,
        effort: Effort,
        band: BandStack,
        known: np.ndarray,
        generator: Callable[..., np.random.Generator],
    ) -> None:
        self._backend, self._residual, self._band = backend, residual, band
        self._effort = effort
        self._known, self._generator, self._rng = known, generator, generator()
        self._guess = FirstGuess(
            backend, band.of_dates(known), residual.process.neighbours, effort, self._rng
        )
        samples = list(in_parallel(self._guess.sample, range(len(known)), backend.most_threads))
        self._process = fit_residual_process(
            backend, residual, samples, band.values.shape[1:], band.aspect, self._rng
        )
        self._calibration = self._calibrate()
        self._filled = self._guess.completed

    def predict(
        self,
        wanted: np.ndarray,
        doubt: np.ndarray | None,
        samples: int,
        noise: bool,
    ) -> Iterator[tuple[int, DatePrediction]]:
        """Each date that has `wanted` cells (dates, rows, columns), and their prediction.

        `doubt` (dates, rows, columns) is the chance that the trusted cells around a cell mislead, so that the
        other dates alone know better.
        """
        backend, band, doubted = self._backend, self._band, {}
        self._filled = self._guess.completed.copy()
        filled = self._filled.reshape(len(self._known), -1)
        neighbours = self._residual.process.prediction_neighbours
        # The generator is copied, so that a second prediction repeats the first.
        for index, forecast in DatePredictor(self._guess, self._process, neighbours, self._effort).forecasts(
            wanted[self._known], deepcopy(self._rng), samples, noise=noise
        ):
            date, standard_error = int(self._known[index]), self._calibration.standard_error(forecast)
            if not noise:
                standard_error = standard_error * np.sqrt(1 - forecast.noise_share)
            targets = backend.to_device(np.flatnonzero(wanted[date]))
            filled[index][targets] = backend.to_device(forecast.mean.astype(np.float32))
            own = DatePrediction(forecast.mean, standard_error, standard_error * forecast.draws)
            if doubt is None:
                yield date, own
            else:
                doubted[date] = own

        left = np.union1d(np.setdiff1d(np.flatnonzero(wanted.any(axis=(1, 2))), self._known), list(doubted))
        if band.days is None or not left.size:
            return
        covariates = [complete_covariate(backend, covariate) for covariate in band.covariates]
        predictor = self._time_predictor(backend, self._filled, covariates, samples)
        for date in left.astype(int).tolist():
            rng, where = self._generator(_OF_DATES, date), np.flatnonzero(wanted[date])
            others, level_variance = predictor.predict(band.days[date], date, rng)
            chance = 0.0 if doubt is None else doubt[date].take(where)
            if date in doubted:
                yield date, doubted.pop(date).mixed(others.at(where), chance, rng)
            elif count := np.isfinite(band.values[date]).sum():
                own = _levelled(others, level_variance, band.values[date].ravel()).at(where)
                followed = (1 - chance) * count / (count + tuning.FEW_CELLS_PRIOR)
                yield date, own.mixed(others.at(where), 1 - followed, rng)
            else:
                yield date, others.at(where)

    def interpolator(self, samples: int) -> Callable[[float], DatePrediction]:
        """Predicts all cells on any day, on the host, from the images as `predict` last filled them."""
        predictor = self._time_predictor(Backend(), self._backend.to_host(self._filled), (), samples)
        return partial(_on_day, predictor, self._generator)

    def _time_predictor(
        self, backend: Backend, filled: Array, covariates: Sequence[Array], samples: int
    ) -> TimePredictor:
        assert self._band.days is not None
        observed, rng = self._guess.observed, self._generator(_OF_PATHS, 0)
        return TimePredictor(
            backend, filled, observed, covariates, self._band.days, self._known, samples, rng
        )

    def _calibrate(self) -> Calibration:
        backend, band, rng, top = self._backend, self._guess.band, self._rng, self._residual.process
        crop = choose_crop(self._guess.observed, self._effort.crop_side)
        band = band.cropped(*crop)
        present = np.flatnonzero(np.isfinite(band.values).any(axis=(1, 2)))
        band = band.of_dates(present)
        process = self._process.cropped(*crop, present)
        # A date of one value, such as a dry day's rain, has no errors from which others could learn.
        varied = np.nanmax(band.values, axis=(1, 2)) > np.nanmin(band.values, axis=(1, 2))
        cut = cut_gaps(np.isfinite(band.values), varied, self._effort.cut_dates, rng)
        if not cut.any():
            return Calibration()
        guess = FirstGuess(
            backend,
            replace(band, values=np.where(cut, np.nan, band.values)),
            top.neighbours,
            self._effort,
            rng,
        )
        predictor = DatePredictor(guess, process, top.prediction_neighbours, self._effort)
        rows, columns = np.indices(cut.shape[1:]) // tuning.PATCH_SIDE
        patches = rows * (columns.max() + 1) + columns
        dates = np.flatnonzero(cut.any(axis=(1, 2))).tolist()
        return calibrate(
            [forecast for _, forecast in predictor.forecasts(cut, rng)],
            [band.values[date][cut[date]] for date in dates],
            [patches[cut[date]] * len(cut) + date for date in dates],
        )


def _on_day(
    predictor: TimePredictor, generator: Callable[..., np.random.Generator], day: float
) -> DatePrediction:
    # The draws of a day depend on that day alone, whichever others are asked for.
    return predictor.predict(day, -1, generator(_OF_DAYS, int(np.float64(day).view(np.uint64))))[0]


def _levelled(others: DatePrediction, level_variance: float, values: np.ndarray) -> DatePrediction:
    """What the `others` say of a date, at the level of its few `values` (cells,), which are NaN elsewhere.

    The level's prior is Student-t, so that a day far warmer than any other can still be followed.
    """
    seen, freedom = np.isfinite(values), tuning.LEVEL_FREEDOM
    residuals, rest = (
        values[seen] - others.mean[seen],
        np.maximum(others.standard_error**2 - level_variance, 0),
    )
    # So few cells may all lie together, so half of their variance is taken not to average out.
    noise = max(rest[seen].mean(), residuals.var()) * (0.5 + 0.5 / len(residuals)) + 1e-12
    shift = float(np.median(residuals))
    prior = (freedom * level_variance + max(shift**2 - noise, level_variance)) / (freedom + 1)
    gain = prior / (prior + noise)
    standard_error = np.sqrt(rest + gain * noise)
    errors = others.errors * (standard_error / others.standard_error)
    return DatePrediction(others.mean + gain * shift, standard_error, errors)
