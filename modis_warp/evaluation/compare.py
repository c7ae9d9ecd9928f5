"""Hide known cells, fill them with each model, and rank the models."""

import logging
import time
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN, PREDICTION, STATUS, SUSPECT_ABOVE, SUSPICION, Status
from modis_warp.core.dates import as_text
from modis_warp.core.directions import refuse_directions
from modis_warp.core.labels import label_of
from modis_warp.core.limits import check_grid
from modis_warp.core.messages import gathering, warnings_so_far
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress, silent
from modis_warp.core.wording import Finding, Message
from modis_warp.errors import FitError, InputError
from modis_warp.evaluation.baseline import (
    BASELINE,
    SERIES_BASELINE,
    SMOOTHER,
    by_band,
    fill_linearly,
    fill_smoothly,
    fill_with_gdal,
)
from modis_warp.evaluation.choices import Scoring, Trial
from modis_warp.evaluation.distance import depth_of
from modis_warp.evaluation.grids import as_layers, window_mask
from modis_warp.evaluation.holdout import Holdout, has_enough_gaps
from modis_warp.evaluation.real_clouds import CloudTest, unchecked
from modis_warp.evaluation.reference import Obstacle
from modis_warp.evaluation.scoring import SCORES_FORMAT_VERSION, score_result
from modis_warp.evaluation.series import hide_in_series, stretch_to_evaluate
from modis_warp.evaluation.threat import check_event
from modis_warp.gapfill.fill import check_usable, fill_scene, fit_scene, is_one_fit
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.settings import Settings
from modis_warp.version import __version__

logger = logging.getLogger(__name__)

# Version 2 scored the dates hidden whole apart. Version 3 adds the smoother and the real clouds.
_SERIES_FORMAT_VERSION = 3
# Real gaps are called deeper than the hidden ones beyond this ratio, and this many cells.
_DEEPER = 1.3, 1.0


@dataclass(frozen=True)
class DeeperGaps(Finding):
    """The hidden cells are easier to fill than the real gaps."""

    real: float  # the distance from an observation, in cells, within which nine tenths of the gaps lie
    hidden: float  # the same for the hidden cells

    def message(self) -> str:
        return (
            "The real gaps are deeper than those hidden: nine tenths of their cells lie within "
            f"{self.real:.0f} cells of an observation, and of the hidden ones within {self.hidden:.0f}. "
            "Expect larger errors in the real gaps than these scores say."
        )


class UnderClouds(NamedTuple):
    """The best model's fill of a series' real gaps, beside what it was given and was scored against."""

    gapped: xr.DataArray
    result: xr.Dataset
    reference: xr.DataArray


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
    warnings
        Those given on the way, for the report.
    """

    summary: dict[str, Any]
    truth: xr.DataArray = field(repr=False)
    gapped: xr.DataArray = field(repr=False)
    results: dict[str, xr.Dataset] = field(repr=False)
    fitted: dict[str, FittedModel] = field(repr=False)
    warnings: tuple[str, ...] = field(default=(), repr=False)
    _under_clouds: UnderClouds | None = field(default=None, repr=False)

    @property
    def scores(self) -> dict[str, dict[str, Any]]:
        """The scores by model, best first, and then the baselines'."""
        baselines = [self.summary[key] for key in ("smoother", "baseline") if key in self.summary]
        return {row["model"]: row for row in (*self.summary["models"], *baselines)}


def compare_models(
    scene: xr.DataArray,
    overlays: AlignedOverlays,
    settings: Settings,
    trial: Trial,
    scoring: Scoring,
    progress: Progress = silent,
) -> Evaluation:
    """Hide known cells, fill them with each model and with the baseline, and rank the models by CRPS."""
    refuse_directions(scene, "an evaluation")
    names = [trial.models] if isinstance(trial.models, str) else list(trial.models)
    if not names or not all(isinstance(name, str) for name in names):
        raise InputError(
            'Name at least one model, such as "auto". A model fitted before has seen the hidden cells.'
        )
    names = list(dict.fromkeys(name.lower() for name in names))
    for name in names:
        check_usable(replace(settings, model=name))
    check_event(scoring.threshold, scoring.event)
    pattern = trial.holdout
    by_default = pattern is None and trial.observed is None and trial.gap_size is None
    if trial.series:
        scene, overlays = stretch_to_evaluate(scene, overlays)
        settings = replace(settings, borrow=True)
        pattern = "own" if by_default else pattern
    plan = Holdout.choose(pattern, fraction=trial.fraction, observed=trial.observed, gap_size=trial.gap_size)

    truth = _known_values(scene, overlays.masked)
    known, gaps = _known_and_gaps(truth, overlays)
    hidden, whole = None, None
    if by_default and not trial.series and has_enough_gaps(known, gaps):
        with suppress(InputError):  # its gaps may all lie beyond its known cells
            own = replace(plan, pattern="own")
            hidden, plan = own.hide(known, settings.seed, gaps).reshape(truth.shape), own
    if hidden is None:
        hidden, whole = _choose_hidden(truth, plan, known, gaps, settings.seed, trial.series)
    # A fill should not reproduce haze, so it is not scored against it.
    suspect = _suspect(truth, overlays, settings, progress) if trial.series else np.zeros(truth.shape, bool)
    trusted = truth.where(~suspect)
    scored = hidden & ~suspect & window_mask(scoring.window, truth.shape)
    if whole is not None:
        scored[whole] = False
    if not scored.any():
        raise InputError(
            Message("No hidden cell lies in the window. Widen it, or hide more with {--fraction}.")
        )
    gapped = truth.copy(data=np.where(hidden, np.nan, truth.values))
    _warn_if_deeper(truth, gapped, gaps)
    if scoring.threshold is None:
        scoring = replace(scoring, threshold=float(np.median(truth.values[scored])))
    # The scene's own gaps cannot be scored, so no time is spent on them.
    # A series is filled as a whole, whatever is asked of it.
    region = overlays.region if trial.series else hidden.reshape(-1, *truth.shape[-2:]).any(axis=0)
    of_hidden = replace(overlays, masked=None, region=region)

    test = (
        CloudTest.of(truth, known, gaps & window_mask(scoring.window, truth.shape)) if trial.series else None
    )

    rows, results, fitted, under_clouds = [], {}, {}, {}
    failed: dict[str, str] = {}
    for name in names:
        start, own_settings = time.perf_counter(), replace(settings, model=name)
        try:
            result, model = _fit_and_fill(gapped, of_hidden, own_settings, _labelled(progress, name))
            seconds = time.perf_counter() - start
            if isinstance(test, CloudTest):
                # The first fill has said all that there is to say of the series.
                with gathering():
                    label = _labelled(progress, f"{name}, under real clouds")
                    under_clouds[name] = fill_scene(test.gapped, of_hidden, own_settings, None, label)
        except FitError as error:
            if len(failed) == len(names) - 1:
                raise
            logger.warning(f"{name} is left out of the comparison: {error}")
            failed[name] = str(error)
            continue
        results[name] = result
        rows.append(_row(name, seconds, _score(result, trusted, scoring, whole)))
        if (hidden & suspect).any():
            of_all = _score(result, truth, scoring, whole)
            rows[-1]["with_suspect"] = {key: of_all[key] for key in ("cells", "rmspe", "coverage")}
        if model is not None:
            fitted[name] = model
    rows.sort(key=lambda row: row["crps"])

    start = time.perf_counter()
    baseline = _as_result(gapped, _fill_plainly(gapped, hidden, trial.series), hidden)
    seconds, name = time.perf_counter() - start, SERIES_BASELINE if trial.series else BASELINE
    summary: dict[str, Any] = {
        "format_version": _SERIES_FORMAT_VERSION if trial.series else SCORES_FORMAT_VERSION,
        "modis_warp_version": __version__,
        "source": str(truth.attrs.get("source", "array")),
        "settings": {"effort": settings.effort, "seed": int(settings.seed), "device": settings.device}
        | {"precision": settings.precision, "borrow": bool(settings.borrow), **overlays.names}
        | ({"clean": settings.clean, "cloud_effect": settings.cloud_effect} if trial.series else {}),
        "holdout": asdict(plan)
        | {"hidden_cells": int(hidden.sum()), "observed_cells": int(np.isfinite(gapped.values).sum())},
        "window": None if scoring.window is None else [int(number) for number in scoring.window],
        "models": [{"rank": rank, **row} for rank, row in enumerate(rows, start=1)],
        "baseline": _row(name, seconds, _score(baseline, trusted, scoring, whole)),
        "failed": failed,
    }
    shown = None
    if whole is not None:
        dates = as_text(truth["time"].to_numpy()[whole], "auto")
        summary["holdout"] |= {
            "hidden_cells": int(hidden[~whole].sum()),
            "dates": len(truth),
            "whole_dates": dates,
        }
        start = time.perf_counter()
        smoothed, smoothers = fill_smoothly(
            gapped, np.where(hidden, trusted.values, np.nan), settings.cloud_effect
        )
        seconds, chosen = time.perf_counter() - start, [smoother._asdict() for smoother in smoothers]
        scores = _score(_as_result(gapped, smoothed, hidden), trusted, scoring, whole)
        summary["smoother"] = _row(SMOOTHER, seconds, scores) | {"bands": chosen}
    if isinstance(test, Obstacle):
        summary["real_clouds"] = unchecked(test)
    elif test is not None:
        summary["real_clouds"] = test.summary(under_clouds, settings.cloud_effect)
        shown = UnderClouds(test.gapped, under_clouds[rows[0]["model"]], test.truth)
    return Evaluation(summary, truth, gapped, results, fitted, warnings_so_far(), shown)


def _known_values(scene: xr.DataArray, masked: np.ndarray | None) -> xr.DataArray:
    """The scene in memory, less the cells that the user does not trust."""
    check_grid(scene.shape, label_of(scene), in_memory=True)
    truth = scene.compute()
    return truth if masked is None else truth.copy(data=np.where(masked, np.nan, truth.values))


def _suspect(
    series: xr.DataArray, overlays: AlignedOverlays, settings: Settings, progress: Progress
) -> np.ndarray:
    """The observed cells that a fill of the whole `series` distrusts. They are the same for every model."""
    if settings.clean is not False:
        nowhere = replace(overlays, masked=None, region=np.zeros(series.shape[-2:], bool))
        cheapest = replace(settings, model="gp", effort="fast")
        with gathering():
            screened = fill_scene(series, nowhere, cheapest, None, lambda *_: progress("Looking for haze", 0))
        if SUSPICION in screened:
            return screened[SUSPICION].to_numpy() > SUSPECT_ABOVE
    return np.zeros(series.shape, bool)


def _known_and_gaps(truth: xr.DataArray, overlays: AlignedOverlays) -> tuple[np.ndarray, np.ndarray]:
    """Part the cells that a fill is about, (layers, rows, columns), into those with a value and without."""
    observed = np.isfinite(as_layers(truth))
    inside = np.ones(observed.shape, bool)
    if DOMAIN in truth.coords and not overlays.everywhere:
        inside &= as_layers(truth[DOMAIN].broadcast_like(truth)).astype(bool)
    if overlays.region is not None:
        inside &= np.broadcast_to(overlays.region, truth.shape).reshape(inside.shape)
    return observed & inside, ~observed & inside


def _warn_if_deeper(truth: xr.DataArray, gapped: xr.DataArray, gaps: np.ndarray) -> None:
    observed, kept = np.isfinite(as_layers(truth)), np.isfinite(as_layers(gapped))
    real, tried = depth_of(observed, gaps), depth_of(kept, observed & ~kept)
    if real and tried and real > max(_DEEPER[0] * tried, tried + _DEEPER[1]):
        logger.warning(DeeperGaps(real, tried))


def _choose_hidden(
    truth: xr.DataArray, plan: Holdout, known: np.ndarray, gaps: np.ndarray, seed: int, series: bool
) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the cells to hide, and of a series which dates are hidden whole."""
    try:
        if not series:
            return plan.hide(known, seed, gaps).reshape(truth.shape), None
        # A cloud hides all bands of a date.
        bands = by_band(known.reshape(truth.shape))
        hidden, whole = hide_in_series(plan, np.asarray(bands.any(axis=1)), seed)
        return (bands & hidden[:, None]).reshape(truth.shape), whole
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


def _score(
    result: xr.Dataset, truth: xr.DataArray, scoring: Scoring, whole: np.ndarray | None
) -> dict[str, Any]:
    """Dates hidden whole are far harder than clouds, and are scored apart from them."""
    # What is known of a replaced cell is its spoiled observation, which is nothing to score it against.
    kept = result[STATUS] != Status.REPLACED
    result = result.assign(
        {
            STATUS: result[STATUS].where(kept, Status.OBSERVED),
            PREDICTION: result[PREDICTION].where(kept, truth.values),
        }
    )
    if whole is None:
        return score_result(result, truth, scoring)
    scores = score_result(result.isel(time=~whole), truth[~whole], scoring) | {"whole_dates": None}
    filled = (result[STATUS].to_numpy()[whole] == Status.FILLED) & np.isfinite(truth.values[whole])
    if (filled & window_mask(scoring.window, truth.shape)).any():
        apart = score_result(result.isel(time=whole), truth[whole], scoring)
        scores["whole_dates"] = {
            key: apart[key] for key in apart if key not in ("format_version", "by_distance")
        }
    return scores


def _fill_plainly(gapped: xr.DataArray, hidden: np.ndarray, series: bool) -> np.ndarray:
    if series:
        return fill_linearly(gapped.values, gapped["time"].to_numpy())
    layers = as_layers(gapped)
    return np.stack([*map(fill_with_gdal, layers, hidden.reshape(layers.shape))]).reshape(gapped.shape)


def _as_result(gapped: xr.DataArray, filled: np.ndarray, hidden: np.ndarray) -> xr.Dataset:
    """A baseline's fill of the `hidden` cells, in the form that is scored."""
    hidden = hidden & np.isfinite(filled)
    status = np.select([np.isfinite(gapped.values), hidden], [Status.OBSERVED, Status.FILLED], Status.EMPTY)
    return xr.Dataset({PREDICTION: gapped.copy(data=filled), STATUS: gapped.copy(data=status)})


def _row(name: str, seconds: float, scores: dict[str, Any]) -> dict[str, Any]:
    del scores["format_version"]
    return {"model": name, "seconds": round(seconds, 2), **scores}


def _labelled(progress: Progress, name: str) -> Progress:
    return lambda task, finished: progress(f"{name}: {task}", finished)
