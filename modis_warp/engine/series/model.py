"""Fill a stack that fits in memory: learn once, calibrate, and predict date by date."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.series.calibration import Calibration, calibrate, choose_crop, cut_gaps
from modis_warp.engine.series.dates import DateForecast, DatePredictor
from modis_warp.engine.series.empty_dates import predict_empty_dates
from modis_warp.engine.series.first_guess import FirstGuess, complete_covariate
from modis_warp.engine.series.residual_process import ResidualModel, ResidualProcess, fit_residual_process
from modis_warp.engine.series.stack import Stack

_PATCH_SIDE = 48


class DateFill(NamedTuple):
    """The prediction of one date's wanted cells, in the order of the grid."""

    date: int
    mean: np.ndarray  # (targets,)
    standard_error: np.ndarray  # (targets,)
    errors: np.ndarray  # (samples, targets): simulated, joint over the targets


def fill_stack(
    backend: Backend,
    model: ResidualModel,
    stack: Stack,
    wanted: np.ndarray,
    rng: np.random.Generator,
    *,
    least_observed: int,
    samples: int = 0,
    noise: bool = True,
) -> Iterator[DateFill]:
    """Predict the `wanted` cells (dates, rows, columns).

    A date with fewer than `least_observed` cells is predicted from the dates around it, or, in a stack
    without days, not at all. One date at least must have that many.
    """
    known = np.flatnonzero(np.isfinite(stack.values).sum(axis=(1, 2)) >= least_observed)
    stack, centres, spreads = _standardise(stack)
    informed = stack.of_dates(known)
    guess = FirstGuess(backend, informed, model.process.neighbours, rng)
    filled = guess.completed.reshape(len(known), -1).copy()
    for index, forecast, spread in _forecast_known(model, guess, wanted[known], rng, samples, noise):
        date = int(known[index])
        targets, mean, spread = np.flatnonzero(wanted[date]), forecast.mean, spread * spreads[date]
        spread = spread if noise else spread * np.sqrt(1 - forecast.noise_share)
        filled[index][backend.to_device(targets)] = backend.to_device(mean.astype(np.float32))
        yield DateFill(date, centres[date] + spreads[date] * mean, spread, spread * forecast.draws)

    empty = np.setdiff1d(np.flatnonzero(wanted.any(axis=(1, 2))), known).tolist()
    if not empty or stack.days is None:
        return
    covariates = [complete_covariate(backend, covariate) for covariate in stack.covariates]
    cube, observed = filled.reshape(informed.values.shape), np.isfinite(informed.values)
    del guess
    predictions = predict_empty_dates(
        backend, cube, observed, covariates, stack.days, known, empty, samples, rng
    )
    for date, (mean, variance, draws) in zip(empty, predictions, strict=True):
        targets = np.flatnonzero(wanted[date])
        spread = spreads[date] * np.sqrt(variance[targets].astype(float))
        mean = centres[date] + spreads[date] * mean[targets].astype(float)
        yield DateFill(date, mean, spread, spread * draws[:, targets])


def _forecast_known(
    model: ResidualModel,
    guess: FirstGuess,
    wanted: np.ndarray,
    rng: np.random.Generator,
    samples: int,
    noise: bool,
) -> Iterator[tuple[int, DateForecast, np.ndarray]]:
    """For each date with observations and `wanted` cells: its number, its forecast and its standard error."""
    if not wanted.any():
        return
    process = fit_residual_process(
        guess.backend, model, list(map(guess.sample, range(len(wanted)))), guess.stack.coordinates, rng
    )
    calibration = _calibrate(model, process, guess.stack, rng)
    predictor = DatePredictor(guess, process, np.arange(wanted[0].size), model.process.prediction_neighbours)
    for date, forecast in predictor.forecasts(wanted, rng, samples, noise=noise):
        yield date, forecast, calibration.standard_error(forecast)


def _calibrate(
    model: ResidualModel, process: ResidualProcess, stack: Stack, rng: np.random.Generator
) -> Calibration:
    crop = choose_crop(np.isfinite(stack.values))
    grid_cells = np.arange(stack.values[0].size).reshape(stack.values.shape[1:])[crop]
    stack = stack.cropped(*crop)
    present = np.flatnonzero(np.isfinite(stack.values).any(axis=(1, 2)))
    stack = stack.of_dates(present)
    process = replace(process, effects=process.effects.take(process.backend.to_device(present), axis=1))
    cut = cut_gaps(np.isfinite(stack.values), rng)
    if not cut.any():
        return Calibration()
    rest = replace(stack, values=np.where(cut, np.nan, stack.values))
    guess = FirstGuess(process.backend, rest, model.process.neighbours, rng)
    predictor = DatePredictor(guess, process, grid_cells.ravel(), model.process.prediction_neighbours)
    rows, columns = np.indices(grid_cells.shape) // _PATCH_SIDE
    patches = rows * (columns.max() + 1) + columns
    dates = np.flatnonzero(cut.any(axis=(1, 2))).tolist()
    return calibrate(
        [forecast for _, forecast in predictor.forecasts(cut, rng)],
        [stack.values[date][cut[date]] for date in dates],
        [patches[cut[date]] * len(cut) + date for date in dates],
    )


def _standardise(stack: Stack) -> tuple[Stack, np.ndarray, np.ndarray]:
    """The stack without units, and the centre and the spread (dates,) that were taken out of its values."""
    pooled = stack.days is not None
    centres, spreads = _centres_and_spreads(stack.values, pooled=pooled)
    covariates = [
        _standardised(each, *_centres_and_spreads(each, pooled=pooled)) for each in stack.covariates
    ]
    alike = np.reshape(covariates, stack.covariates.shape).astype(np.float32)
    values = _standardised(stack.values, centres, spreads)
    return replace(stack, values=values, covariates=alike), centres, spreads


def _centres_and_spreads(cube: np.ndarray, *, pooled: bool) -> tuple[np.ndarray, np.ndarray]:
    """The mean and standard deviation (dates,) of each date, or, if `pooled`, of all dates together."""
    finite = [image[np.isfinite(image)] for image in cube]
    counts = np.array([len(values) for values in finite])
    centres = np.array([values.mean(dtype=float) if len(values) else 0.0 for values in finite])
    variances = np.array(
        [
            np.mean((values - np.float64(centre)) ** 2) if len(values) else 0.0
            for values, centre in zip(finite, centres, strict=True)
        ]
    )
    if pooled and counts.any():
        centre = np.average(centres, weights=counts)
        variances[:] = np.average(variances + (centres - centre) ** 2, weights=counts)
        centres[:] = centre
    return centres, np.sqrt(variances)


def _standardised(cube: np.ndarray, centres: np.ndarray, spreads: np.ndarray) -> np.ndarray:
    """In single precision, which is enough once the level is taken out."""
    images = zip(cube, centres, spreads, strict=True)
    return np.stack(
        [((image - centre) / (spread or 1.0)).astype(np.float32) for image, centre, spread in images]
    )
