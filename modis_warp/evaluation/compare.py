"""Hide known cells, fill them with each model, and rank the models."""

import logging
import time
from dataclasses import asdict, dataclass, field, replace
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN, PREDICTION, STATUS, Status
from modis_warp.core.labels import label_of
from modis_warp.core.limits import check_grid
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress, silent
from modis_warp.errors import FitError, InputError
from modis_warp.evaluation.baseline import BASELINE, fill_with_gdal
from modis_warp.evaluation.choices import Scoring, Trial
from modis_warp.evaluation.grids import as_layers, window_mask
from modis_warp.evaluation.holdout import Holdout
from modis_warp.evaluation.scoring import SCORES_FORMAT_VERSION, score_result
from modis_warp.evaluation.threat import check_event
from modis_warp.gapfill.fill import check_usable, fill_scene, fit_scene, is_one_fit
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.settings import Settings
from modis_warp.version import __version__

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Evaluation:
    """What `evaluate` found.

    Attributes
    ----------
    summary
        Ready for JSON. ``summary["models"]`` lists each model's scores, best first.
    truth, gapped
        The scene before and after cells were hidden.
    results
        The fill of the hidden cells, by model.
    fitted
        The fitted models, where one fit covers the scene: not for stacks or tiled rasters.
    """

    summary: dict[str, Any]
    truth: xr.DataArray = field(repr=False)
    gapped: xr.DataArray = field(repr=False)
    results: dict[str, xr.Dataset] = field(repr=False)
    fitted: dict[str, FittedModel] = field(repr=False)

    @property
    def scores(self) -> dict[str, dict[str, Any]]:
        """The scores by model, best first, and then the baseline's."""
        return {row["model"]: row for row in (*self.summary["models"], self.summary["baseline"])}


def compare_models(
    scene: xr.DataArray,
    overlays: AlignedOverlays,
    settings: Settings,
    trial: Trial,
    scoring: Scoring,
    progress: Progress = silent,
) -> Evaluation:
    """Hide known cells, fill them with each model and with the baseline, and rank the models by CRPS."""
    names = list(dict.fromkeys([trial.models] if isinstance(trial.models, str) else trial.models))
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            'Name at least one model, such as "auto". A model fitted before has seen the hidden cells.'
        )
    for name in names:
        check_usable(replace(settings, model=name))
    check_event(scoring.threshold, scoring.event)
    plan = Holdout.choose(
        trial.holdout, fraction=trial.fraction, observed=trial.observed, gap_size=trial.gap_size
    )

    truth = _known_values(scene, overlays.masked)
    hidden = _choose_hidden(truth, plan, overlays.region, settings.seed)
    scored = hidden & window_mask(scoring.window, truth.shape)
    if not scored.any():
        raise InputError("No hidden cell lies in the window. Widen it, or hide more with --fraction.")
    gapped = truth.copy(data=np.where(hidden, np.nan, truth.values))
    if scoring.threshold is None:
        scoring = replace(scoring, threshold=float(np.median(truth.values[scored])))
    # The scene's own gaps cannot be scored, so no time is spent on them.
    of_hidden = replace(overlays, masked=None, region=hidden.reshape(-1, *truth.shape[-2:]).any(axis=0))

    rows, results, fitted = [], {}, {}
    failed: dict[str, str] = {}
    for name in names:
        start = time.perf_counter()
        try:
            results[name], model = _fit_and_fill(
                gapped, of_hidden, replace(settings, model=name), _labelled(progress, name)
            )
        except FitError as error:
            if len(failed) == len(names) - 1:
                raise
            logger.warning(f"{name} is left out of the comparison: {error}")
            failed[name] = str(error)
            continue
        rows.append(_row(name, time.perf_counter() - start, score_result(results[name], truth, scoring)))
        if model is not None:
            fitted[name] = model
    rows.sort(key=lambda row: row["crps"])

    start = time.perf_counter()
    baseline = _baseline_result(gapped, hidden)
    summary = {
        "format_version": SCORES_FORMAT_VERSION,
        "modis_warp_version": __version__,
        "source": str(truth.attrs.get("source", "array")),
        "settings": {"effort": settings.effort, "seed": int(settings.seed), "device": settings.device}
        | {"precision": settings.precision, "borrow": bool(settings.borrow), **overlays.names},
        "holdout": asdict(plan)
        | {"hidden_cells": int(hidden.sum()), "observed_cells": int(np.isfinite(gapped.values).sum())},
        "window": None if scoring.window is None else [int(number) for number in scoring.window],
        "models": [{"rank": rank, **row} for rank, row in enumerate(rows, start=1)],
        "baseline": _row(BASELINE, time.perf_counter() - start, score_result(baseline, truth, scoring)),
        "failed": failed,
    }
    return Evaluation(summary, truth, gapped, results, fitted)


def _known_values(scene: xr.DataArray, masked: np.ndarray | None) -> xr.DataArray:
    """The scene in memory, less the cells that the user does not trust."""
    check_grid(scene.shape, label_of(scene), in_memory=True)
    truth = scene.compute()
    return truth if masked is None else truth.copy(data=np.where(masked, np.nan, truth.values))


def _choose_hidden(truth: xr.DataArray, plan: Holdout, region: np.ndarray | None, seed: int) -> np.ndarray:
    known = np.isfinite(as_layers(truth))
    if DOMAIN in truth.coords:
        known &= as_layers(truth[DOMAIN].broadcast_like(truth)).astype(bool)
    if region is not None:
        known &= region
    try:
        return plan.hide(known, seed).reshape(truth.shape)
    except InputError as error:
        raise InputError(f"{label_of(truth)}: {error}") from error


def _fit_and_fill(
    gapped: xr.DataArray, overlays: AlignedOverlays, settings: Settings, progress: Progress
) -> tuple[xr.Dataset, FittedModel | None]:
    """Fill as `fill` would. Where that takes one fit, do it apart, to keep its warp and its trace."""
    fitted = None
    if is_one_fit(gapped, settings) and np.nanmin(gapped.values) < np.nanmax(gapped.values):
        fitted = fit_scene(gapped, overlays, settings, progress)
    return fill_scene(gapped, overlays, settings, fitted, progress), fitted


def _baseline_result(gapped: xr.DataArray, hidden: np.ndarray) -> xr.Dataset:
    filled = np.stack([fill_with_gdal(layer) for layer in as_layers(gapped)]).reshape(gapped.shape)
    status = np.select([np.isfinite(gapped.values), hidden], [Status.OBSERVED, Status.FILLED], Status.EMPTY)
    return xr.Dataset({PREDICTION: gapped.copy(data=filled), STATUS: gapped.copy(data=status)})


def _row(name: str, seconds: float, scores: dict[str, Any]) -> dict[str, Any]:
    del scores["format_version"]
    return {"model": name, "seconds": round(seconds, 2), **scores}


def _labelled(progress: Progress, name: str) -> Progress:
    return lambda task, finished: progress(f"{name}: {task}", finished)
