"""Hide known cells, fill them with each model, and rank the models."""

import logging
import math
import os
import time
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.conventions import DOMAIN, PREDICTION, STATUS, Status
from modis_warp.errors import FitError, InputError
from modis_warp.evaluation.baseline import BASELINE, fill_with_gdal
from modis_warp.evaluation.grids import Window, as_layers, window_mask
from modis_warp.evaluation.holdout import Holdout
from modis_warp.evaluation.scoring import SCORES_FORMAT_VERSION, score
from modis_warp.evaluation.threat import check_event
from modis_warp.gapfill.fill import fill
from modis_warp.gapfill.fit import fit
from modis_warp.gapfill.model_file import FittedModel
from modis_warp.gapfill.presets import check_settings
from modis_warp.gapfill.problem import Raster
from modis_warp.gapfill.scenes import as_scene, label_of
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles import is_one_tile
from modis_warp.ingest.limits import check_grid
from modis_warp.ingest.masks import read_mask, read_region
from modis_warp.progress import Progress, silent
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


def evaluate(
    scene: xr.DataArray,
    *,
    models: str | Sequence[str] = ("auto",),
    holdout: str | None = None,
    fraction: float | None = None,
    gap_size: int | None = None,
    observed: int | None = None,
    threshold: float | None = None,
    event: str = "below",
    window: Window | None = None,
    effort: str = "normal",
    seed: int = 0,
    device: str = "auto",
    precision: str = "float64",
    mask: Raster | None = None,
    region: Raster | None = None,
    covariates: Raster | Sequence[Raster] = (),
    borrow: bool = False,
    progress: Progress = silent,
) -> Evaluation:
    """Hide known cells, fill them with each model and with GDAL's fillnodata, and rank the models by CRPS.

    Parameters
    ----------
    scene
        A raster or a stack. It may have gaps of its own, which are neither fitted nor scored.
    models
        Presets, or architectures such as ``"sdsp:axial+rbf1+moebius:400"``. All see the same cells.
    holdout, fraction, gap_size
        Hide this fraction (0.2) of the known cells as ``"clouds"`` (the default), ``"blocks"`` or
        ``"stripes"`` about `gap_size` cells across, or at ``"random"``.
    observed
        Instead, keep this many cells at random and hide all others, as the paper does with 4,000.
    threshold, event, window
        As for `score`. The threshold is by default the median of the true values that are scored.
    region
        Hide and score cells only inside this raster or GeoJSON.
    effort, seed, device, precision, mask, covariates, borrow, progress
        As for `fill`. The seed also chooses the hidden cells.
    """
    names = list(dict.fromkeys([models] if isinstance(models, str) else models))
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            'Name at least one model, such as "auto". A model fitted before has seen the hidden cells.'
        )
    shared: dict[str, Any] = {"effort": effort, "seed": seed, "device": device, "precision": precision}
    for name in names:
        check_settings(Settings(model=name, **shared))
    check_event(threshold, event)
    plan = Holdout.choose(holdout, fraction=fraction, observed=observed, gap_size=gap_size)

    truth = _known_values(scene, mask)
    hidden = _choose_hidden(truth, plan, region, seed)
    scored = hidden & window_mask(window, truth.shape)
    if not scored.any():
        raise InputError("No hidden cell lies in the window. Widen it, or hide more with --fraction.")
    gapped = truth.copy(data=np.where(hidden, np.nan, truth.values))
    if threshold is None:
        threshold = float(np.median(truth.values[scored]))
    scoring: dict[str, Any] = {"threshold": threshold, "event": event, "window": window}
    # The scene's own gaps cannot be scored, so no time is spent on them.
    options = shared | {"covariates": covariates, "region": hidden.reshape(-1, *truth.shape[-2:]).any(axis=0)}

    rows, results, fitted = [], {}, {}
    failed: dict[str, str] = {}
    for name in names:
        start = time.perf_counter()
        try:
            results[name], model = _fit_and_fill(gapped, name, options, borrow, _labelled(progress, name))
        except FitError as error:
            if len(failed) == len(names) - 1:
                raise
            logger.warning(f"{name} is left out of the comparison: {error}")
            failed[name] = str(error)
            continue
        rows.append(_row(name, time.perf_counter() - start, score(results[name], truth, **scoring)))
        if model is not None:
            fitted[name] = model
    rows.sort(key=lambda row: row["crps"])

    start = time.perf_counter()
    baseline = _baseline_result(gapped, hidden)
    summary = {
        "format_version": SCORES_FORMAT_VERSION,
        "modis_warp_version": __version__,
        "source": str(truth.attrs.get("source", "array")),
        "settings": shared
        | {"seed": int(seed), "borrow": bool(borrow)}
        | _names(mask=mask, region=region, covariates=covariates),
        "holdout": asdict(plan)
        | {"hidden_cells": int(hidden.sum()), "observed_cells": int(np.isfinite(gapped.values).sum())},
        "window": None if window is None else [int(number) for number in window],
        "models": [{"rank": rank, **row} for rank, row in enumerate(rows, start=1)],
        "baseline": _row(BASELINE, time.perf_counter() - start, score(baseline, truth, **scoring)),
        "failed": failed,
    }
    return Evaluation(summary, truth, gapped, results, fitted)


def _known_values(scene: xr.DataArray, mask: Raster | None) -> xr.DataArray:
    """The scene in memory, less the cells that the user does not trust."""
    truth = as_scene(scene)
    check_grid(truth.shape, label_of(truth), in_memory=True)
    truth = truth.compute()
    return truth if mask is None else truth.copy(data=np.where(read_mask(mask, truth), np.nan, truth.values))


def _choose_hidden(truth: xr.DataArray, plan: Holdout, region: Raster | None, seed: int) -> np.ndarray:
    known = np.isfinite(as_layers(truth))
    if DOMAIN in truth.coords:
        known &= as_layers(truth[DOMAIN].broadcast_like(truth)).astype(bool)
    if region is not None:
        known &= as_layers(read_region(region, truth))
    try:
        return plan.hide(known, seed).reshape(truth.shape)
    except InputError as error:
        raise InputError(f"{label_of(truth)}: {error}") from error


def _fit_and_fill(
    gapped: xr.DataArray, name: str, options: dict[str, Any], borrow: bool, progress: Progress
) -> tuple[xr.Dataset, FittedModel | None]:
    """Fill as `fill` would. Where that takes one fit, do it apart, to keep its warp and its trace."""
    one_fit = math.prod(gapped.shape[:-2]) == 1 and is_one_tile(gapped.shape) and not borrow
    fitted = None
    if one_fit and np.nanmin(gapped.values) < np.nanmax(gapped.values):
        fitted = fit(gapped, model=name, progress=progress, **options)
    return fill(gapped, model=fitted or name, borrow=borrow, progress=progress, **options), fitted


def _baseline_result(gapped: xr.DataArray, hidden: np.ndarray) -> xr.Dataset:
    filled = np.stack([fill_with_gdal(layer) for layer in as_layers(gapped)]).reshape(gapped.shape)
    status = np.select([np.isfinite(gapped.values), hidden], [Status.OBSERVED, Status.FILLED], Status.EMPTY)
    return xr.Dataset({PREDICTION: gapped.copy(data=filled), STATUS: gapped.copy(data=status)})


def _row(name: str, seconds: float, scores: dict[str, Any]) -> dict[str, Any]:
    del scores["format_version"]
    return {"model": name, "seconds": round(seconds, 2), **scores}


def _names(**rasters: Any) -> dict[str, Any]:
    """For the record: files by their names alone, and anything else as "array"."""

    def name(raster: Any) -> Any:
        if isinstance(raster, list | tuple):
            return [name(each) for each in raster]
        return Path(raster).name if isinstance(raster, str | os.PathLike) else "array"

    return {option: None if raster is None else name(raster) for option, raster in rasters.items()}


def _labelled(progress: Progress, name: str) -> Progress:
    return lambda task, finished: progress(f"{name}: {task}", finished)
