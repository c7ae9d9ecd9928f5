"""Fill one two-dimensional layer: fit an estimator to its cells, and turn the predictions into grids."""

from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass

import numpy as np

from modis_warp.core.progress import Progress, silent
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.devices import select_backend
from modis_warp.engine.estimator import WarpedProcess
from modis_warp.engine.mixture import Prediction
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.errors import InputError
from modis_warp.gapfill.models.calibration import error_factors, smoothing_factors
from modis_warp.gapfill.models.cells import Cells, Layer, Points
from modis_warp.gapfill.models.covariates import Subset, can_learn, choose_subsets, covered
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.models.presets import build, is_full_rank, model_parts
from modis_warp.gapfill.settings import Settings


@dataclass(frozen=True)
class LayerFill:
    """Grids that are NaN wherever no prediction was wanted."""

    mean: np.ndarray
    standard_error: np.ndarray
    quantiles: np.ndarray  # (quantiles, rows, columns)
    samples: np.ndarray  # (samples, rows, columns)


def fit_layer(layer: Layer, settings: Settings, progress: Progress = silent) -> FittedModel:
    """Learn the model that `settings` name from the layer's observed cells."""
    return _fit(Cells(layer, reaches_outside=is_full_rank(settings.model)), settings, progress)


def _fit(cells: Cells, settings: Settings, progress: Progress) -> FittedModel:
    subsets = choose_subsets(cells.observed, cells.wanted, cells.present)
    members = {subset: _fit_member(cells, subset, settings, progress) for subset in subsets}
    count = len(cells.covariates)
    return FittedModel(settings.model, cells.shape, cells.layer.aspect, count, members, settings.transform)


def _fit_member(cells: Cells, subset: Subset, settings: Settings, progress: Progress) -> WarpedProcess:
    observed = cells.points(cells.usable(subset), subset)
    estimator = build(model_parts(settings, len(observed.values), len(subset)), settings, cells.outline)
    return estimator.fit(*observed, progress=progress)


def fill_layer(
    layer: Layer, settings: Settings, progress: Progress = silent, fitted: FittedModel | None = None
) -> LayerFill:
    """Predict the wanted cells, with the `fitted` model or else with one fitted here."""
    cells = Cells(layer, reaches_outside=is_full_rank(settings.model))
    precision = np.result_type(layer.values.dtype, np.float32)
    levels = len(settings.quantiles)
    grids = np.full((2 + levels + settings.samples, *layer.values.shape), np.nan, dtype=precision)
    result = LayerFill(grids[0], grids[1], grids[2 : 2 + levels], grids[2 + levels :])

    known = cells.values[cells.observed]
    if known.min() == known.max():
        grids[:, layer.wanted] = known[0]
        result.standard_error[layer.wanted] = 0
    elif layer.wanted.any():
        fitted = _fit(cells, settings, progress) if fitted is None else fitted
        for member, subset, targets in _assignments(cells, fitted, settings, progress):
            where = cells.grid(targets)
            prediction, result.samples[:, where] = _predict(
                member, cells, subset, targets, settings, progress
            )
            result.mean[where], result.standard_error[where] = prediction.mean, prediction.standard_error
            for grid, level in zip(result.quantiles, settings.quantiles, strict=True):
                grid[where] = prediction.quantile(level)
    for bounded in (result.mean, result.quantiles, result.samples):
        np.clip(bounded, *settings.limits, out=bounded)
    return result


def _predict(
    member: WarpedProcess,
    cells: Cells,
    subset: Subset,
    targets: np.ndarray,
    settings: Settings,
    progress: Progress,
) -> tuple[Prediction, np.ndarray]:
    """The calibrated distribution at the `targets`, and samples (samples, targets)."""
    observed = cells.usable(subset)
    where, _, covariates = cells.points(targets, subset)
    prediction, samples = _conditioned(member, settings, cells.points(observed, subset))._forecast(
        where, covariates, settings.samples, noise=not settings.noise_free, progress=progress
    )
    if not isinstance(member.process, Vecchia):
        return prediction, samples

    def misses(cut: np.ndarray) -> np.ndarray:
        hidden = cells.mask(cut)
        truth, rest = cells.points(hidden, subset), cells.points(observed & ~hidden, subset)
        guess = _conditioned(member, settings, rest).predict(truth.coordinates, truth.covariates)
        return (truth.values - guess.mean) / guess.standard_error

    grids = cells.grid(observed), cells.grid(targets)
    with select_backend(settings.device, settings.precision) as backend, serial_blas():
        factors = error_factors(backend, *grids, misses) if member.process.robust else np.ones(len(where))
        factors *= smoothing_factors(backend, factors * prediction.standard_error, *grids)
    mean = prediction.mean
    samples -= mean
    samples *= factors
    samples += mean
    return Prediction(mean + factors * (prediction.means - mean), factors * prediction.sds), samples


def _conditioned(fitted: WarpedProcess, settings: Settings, observed: Points) -> WarpedProcess:
    # A copy, because other threads may be filling other layers with the same model.
    estimator = copy(fitted)
    estimator.seed, estimator.device, estimator.precision = settings.seed, settings.device, settings.precision
    return estimator.condition(*observed)


def _assignments(
    cells: Cells, fitted: FittedModel, settings: Settings, progress: Progress
) -> Iterator[tuple[WarpedProcess, Subset, np.ndarray]]:
    """Each member of the model, with its covariates and the cells that it predicts."""
    if fitted.shape != cells.shape or fitted.covariate_count != len(cells.covariates):
        raise InputError(
            f"The model was fitted to {fitted.shape} cells and {fitted.covariate_count} covariates, "
            f"but here are {cells.shape} and {len(cells.covariates)}. "
            "Use the same grid and covariates, or fit anew."
        )
    remaining = cells.wanted.copy()
    for subset, member in fitted._members.items():
        targets = remaining & covered(cells.present, subset)
        if targets.any() and can_learn(cells.observed, cells.present, subset):
            yield member, subset, targets
            remaining &= ~targets
    if remaining.any():
        # The model came from a scene whose covariates had no gaps here.
        yield _fit_member(cells, (), settings, progress), (), remaining
