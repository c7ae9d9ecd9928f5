"""Fill one two-dimensional layer: cells become points for the engine, and its predictions become grids."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from modis_warp.core.progress import Progress, silent
from modis_warp.errors import InputError
from modis_warp.gapfill.models.covariates import Subset, can_learn, choose_subsets, covered
from modis_warp.gapfill.models.estimator_pair import EstimatorPair, Points, gap_depths
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.models.presets import model_parts
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings


@dataclass(frozen=True)
class Layer:
    values: np.ndarray  # (rows, columns), NaN where missing
    wanted: np.ndarray  # (rows, columns), true at the cells to predict
    aspect: float = 1.0  # a cell's height on the ground over its width
    covariates: np.ndarray | None = None  # (count, rows, columns), NaN where missing


@dataclass(frozen=True)
class LayerFill:
    """Grids that are NaN wherever no prediction was wanted."""

    mean: np.ndarray
    standard_error: np.ndarray
    quantiles: np.ndarray  # (quantiles, rows, columns)
    samples: np.ndarray  # (samples, rows, columns)


class _Cells:
    """A layer, seen as points."""

    def __init__(self, layer: Layer) -> None:
        self.layer = layer
        self.covariates = np.empty((0, *layer.values.shape)) if layer.covariates is None else layer.covariates
        self.present = np.isfinite(self.covariates)
        self.observed = np.isfinite(layer.values)
        self._depths: dict[Subset, np.ndarray] = {}
        count = int(self.observed.sum())
        if count < MIN_OBSERVED:
            raise InputError(
                f"Only {count} cells are observed, and a fit needs {MIN_OBSERVED}. "
                "Use a larger area, or mask fewer cells."
            )

    def coordinates(self, cells: np.ndarray) -> np.ndarray:
        rows, columns = np.nonzero(cells)
        return np.column_stack([columns, rows * self.layer.aspect])

    def covariates_at(self, cells: np.ndarray, subset: Subset) -> np.ndarray:
        return self.covariates[list(subset)][:, cells].T

    def observations(self, subset: Subset) -> Points:
        cells = self.observed & covered(self.present, subset)
        return Points(self.coordinates(cells), self.layer.values[cells], self.covariates_at(cells, subset))

    def depths(self, cells: np.ndarray, subset: Subset) -> np.ndarray:
        """The `gap_depths` of some wanted cells. The fit and the prediction share one search."""
        if subset not in self._depths:
            wanted, grid = self.layer.wanted, np.zeros(self.observed.shape)
            grid[wanted] = gap_depths(self.observations(subset).coordinates, self.coordinates(wanted))
            self._depths[subset] = grid
        return self._depths[subset][cells]

    def fit(self, subset: Subset, settings: Settings, progress: Progress) -> EstimatorPair:
        rows, columns = self.layer.values.shape
        outline = (-0.5, columns - 0.5, -0.5 * self.layer.aspect, (rows - 0.5) * self.layer.aspect)
        observed = self.observations(subset)
        depths = partial(
            self.depths, self.layer.wanted & ~self.observed & covered(self.present, subset), subset
        )
        chosen = model_parts(settings, len(observed.values))
        return EstimatorPair.fit(chosen, settings, outline, observed, depths, progress)


def fit_layer(layer: Layer, settings: Settings, progress: Progress = silent) -> FittedModel:
    """Learn the model that `settings` name from the layer's observed cells."""
    return _fit(_Cells(layer), settings, progress)


def _fit(cells: _Cells, settings: Settings, progress: Progress) -> FittedModel:
    layer = cells.layer
    subsets = choose_subsets(cells.observed, layer.wanted, cells.present)
    members = {subset: cells.fit(subset, settings, progress) for subset in subsets}
    return FittedModel(settings.model, layer.values.shape, layer.aspect, len(cells.covariates), members)


def fill_layer(
    layer: Layer, settings: Settings, progress: Progress = silent, fitted: FittedModel | None = None
) -> LayerFill:
    """Predict the wanted cells, with the `fitted` model or else with one fitted here."""
    cells = _Cells(layer)
    precision = np.result_type(layer.values.dtype, np.float32)
    levels = len(settings.quantiles)
    grids = np.full((2 + levels + settings.samples, *layer.values.shape), np.nan, dtype=precision)
    result = LayerFill(grids[0], grids[1], grids[2 : 2 + levels], grids[2 + levels :])

    known = layer.values[cells.observed]
    if known.min() == known.max():
        grids[:, layer.wanted] = known[0]
        result.standard_error[layer.wanted] = 0
    elif layer.wanted.any():
        fitted = _fit(cells, settings, progress) if fitted is None else fitted
        for member, subset, targets in _assignments(cells, fitted, settings, progress):
            where, covariates = cells.coordinates(targets), cells.covariates_at(targets, subset)
            prediction, result.samples[:, targets] = member.predict(
                settings,
                cells.observations(subset),
                where,
                covariates,
                partial(cells.depths, targets, subset),
                progress,
            )
            result.mean[targets], result.standard_error[targets] = prediction.mean, prediction.standard_error
            for grid, level in zip(result.quantiles, settings.quantiles, strict=True):
                grid[targets] = prediction.quantile(level)
    for bounded in (result.mean, result.quantiles, result.samples):
        np.clip(bounded, *settings.limits, out=bounded)
    return result


def _assignments(
    cells: _Cells, fitted: FittedModel, settings: Settings, progress: Progress
) -> Iterator[tuple[EstimatorPair, Subset, np.ndarray]]:
    """Each member of the model, with its covariates and the cells that it predicts."""
    layer = cells.layer
    if fitted.shape != layer.values.shape or fitted.covariate_count != len(cells.covariates):
        raise InputError(
            f"The model was fitted to {fitted.shape} cells and {fitted.covariate_count} covariates, "
            f"but here are {layer.values.shape} and {len(cells.covariates)}. "
            "Use the same grid and covariates, or fit anew."
        )
    remaining = layer.wanted.copy()
    for subset, member in fitted._members.items():
        targets = remaining & covered(cells.present, subset)
        if targets.any() and can_learn(cells.observed, cells.present, subset):
            yield member, subset, targets
            remaining &= ~targets
    if remaining.any():
        # The model came from a scene whose covariates had no gaps here.
        yield cells.fit((), settings, progress), (), remaining
