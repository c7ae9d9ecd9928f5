"""Score fills of a series under its real clouds, against the `reference` that its clear dates give."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import PREDICTION, STANDARD_ERROR
from modis_warp.core.dates import as_text
from modis_warp.core.labels import layer_names, units_of
from modis_warp.evaluation.baseline import SERIES_BASELINE, SMOOTHER, by_band, fill_linearly, fill_smoothly
from modis_warp.evaluation.reference import Obstacle, Reference, find_reference
from modis_warp.evaluation.scores import coverage, gaussian_interval, mape, rmspe
from modis_warp.gapfill.quantities import named_quantities
from modis_warp.gapfill.series.stretches import days_of

# A fill is inaccurate if its RMSE is this many times the better baseline's, and also this many times the
# reference's own. The baselines are smooth as the reference is, so the first alone would condemn the truth.
_OVER_BASELINE, _OVER_REFERENCE = 1.25, 1.5
# A few cloudy dates, whose cells err together, let coverage stray this far by chance.
_LEAST_COVERAGE = 0.8


@dataclass(frozen=True)
class CloudTest:
    """A series without some of its clear dates, and the reference that those give."""

    gapped: xr.DataArray
    reference: Reference

    @classmethod
    def of(cls, series: xr.DataArray, known: np.ndarray, gaps: np.ndarray) -> "CloudTest | Obstacle":
        """`known` and `gaps` are the cells to use and to score, (layers, rows, columns)."""
        steady = [not quantity.weather for quantity in named_quantities(series)]
        if not any(steady):
            return Obstacle.WEATHER
        values = by_band(np.where(known.reshape(series.shape), series.values, np.nan))
        reference = find_reference(
            values, gaps.reshape(values.shape) & np.reshape(steady, (-1, 1, 1)), days_of(series)
        )
        if isinstance(reference, Obstacle):
            return reference
        gapped = series.copy()
        gapped.values[reference.withheld] = np.nan
        return cls(gapped, reference)

    @property
    def truth(self) -> xr.DataArray:
        """The reference, laid out as the series is."""
        return self.gapped.copy(data=self.reference.values.reshape(self.gapped.shape))

    def summary(self, results: dict[str, xr.Dataset], cloud_effect: str | None) -> dict[str, Any]:
        """Ready for JSON: the scores of the `results`, which are the models' fills of `gapped`."""
        times, reference = self.gapped["time"].to_numpy(), self.reference.values
        smoothed, smoothers = fill_smoothly(self.gapped, self.truth.values, cloud_effect)
        baselines = {SMOOTHER: smoothed, SERIES_BASELINE: fill_linearly(self.gapped.values, times)}
        bands = []
        for band, error in self.reference.errors.items():
            cells = np.isfinite(reference[:, band])
            truth, (name, units) = reference[:, band][cells].astype(float), _bands_of(self.gapped)[band]
            marks = {key: _errors(truth, by_band(fill)[:, band][cells]) for key, fill in baselines.items()}
            marks[SMOOTHER] |= smoothers[band]._asdict()
            least, models = min(mark["rmspe"] for mark in marks.values()), {}
            for model, result in results.items():
                mean, sd = (
                    by_band(result[key].values)[:, band][cells] for key in (PREDICTION, STANDARD_ERROR)
                )
                models[model] = _judged(truth, mean, sd, error, least)
            described = {"band": name, "units": units, "cells": truth.size, "reference_error": error}
            bands.append(described | {"models": models, "baselines": marks})
        return {
            "obstacle": None,
            "dates": _names(times[np.isfinite(reference).any(axis=(1, 2, 3))]),
            "withheld_dates": _names(times[self.reference.withheld]),
            "bands": bands,
        }


def unchecked(obstacle: Obstacle) -> dict[str, Any]:
    """The summary of a series that has no reference."""
    return {"obstacle": obstacle.value, "dates": [], "withheld_dates": [], "bands": []}


def _judged(
    truth: np.ndarray, mean: np.ndarray, sd: np.ndarray, reference_error: float, baseline_error: float
) -> dict[str, Any]:
    filled = np.isfinite(mean)
    truth, mean, sd = truth[filled], mean[filled].astype(float), sd[filled]
    scores = _errors(truth, mean)
    covered = coverage(truth, *gaussian_interval(mean, np.hypot(sd, reference_error)))
    # Single precision leaves errors of this size even in a constant series.
    rounding = 1e-6 * np.abs(truth).max()
    limit = max(_OVER_BASELINE * baseline_error, _OVER_REFERENCE * reference_error, rounding)
    return scores | {
        "coverage": covered,
        "accurate": bool(scores["rmspe"] <= limit),
        "intervals_hold": bool(covered >= _LEAST_COVERAGE or scores["rmspe"] <= rounding),
    }


def _errors(truth: np.ndarray, mean: np.ndarray) -> dict[str, Any]:
    return {"mape": mape(truth, mean), "rmspe": rmspe(truth, mean), "bias": float(np.mean(mean - truth))}


def _bands_of(series: xr.DataArray) -> list[tuple[str, str]]:
    """The name and the units of each band. A lone band has no name."""
    image = series[0]
    units = [units_of(image[index]) for index in np.ndindex(image.shape[:-2])]
    return list(zip(layer_names(image), units, strict=True))


def _names(times: np.ndarray) -> list[str]:
    return as_text(times, "auto")
