"""Score a fill against what stations measured."""

import logging
from collections.abc import Sequence
from typing import Any

import numpy as np

from modis_warp.core.conventions import Status
from modis_warp.errors import InputError
from modis_warp.evaluation.choices import Scoring
from modis_warp.evaluation.scores import gaussian_scores, rmspe
from modis_warp.evaluation.scoring import SCORES_FORMAT_VERSION
from modis_warp.evaluation.threat import check_event, summarise_threat

logger = logging.getLogger(__name__)

_NEAR = np.timedelta64(30, "m")


def on_dates(dates: np.ndarray, times: np.ndarray, values: np.ndarray) -> np.ndarray:
    """(dates,): what one station measured on each of a fill's `dates`, given its `values` at `times`.

    If both have times of day, that is its nearest measurement within half an hour. If not, it is the mean of
    the day's.
    """
    times, values = times[np.isfinite(values)], values[np.isfinite(values)]
    if not len(times):
        return np.full(len(dates), np.nan)
    by_day = not (has_hours(dates) and has_hours(times))
    dates, times = (each.astype("M8[D]") if by_day else each for each in (dates, times))
    times, which = np.unique(times, return_inverse=True)
    means = np.bincount(which, values) / np.bincount(which)
    if by_day:
        nearest = np.minimum(np.searchsorted(times, dates), len(times) - 1)
    else:
        nearest = np.searchsorted(times[:-1] + np.diff(times) // 2, dates)
    return np.where(abs(times[nearest] - dates) <= _NEAR, means[nearest], np.nan)


def has_hours(times: np.ndarray) -> bool:
    return bool((times != times.astype("M8[D]")).any())


def score_stations(
    truth: np.ndarray,
    mean: np.ndarray,
    sd: np.ndarray,
    status: np.ndarray,
    names: Sequence[str],
    bands: Sequence[str],
    scoring: Scoring,
) -> dict[str, Any]:
    """Score the filled and the replaced cells. Arrays are (dates, bands, stations). See `score`."""
    check_event(scoring.threshold, scoring.event)
    known = np.isfinite(truth) & np.isfinite(mean)
    scored, seen = (
        known & np.isin(status, [Status.FILLED, Status.REPLACED]),
        known & (status == Status.OBSERVED),
    )
    if not scored.any():
        raise InputError(
            f"No measurement falls on a filled cell ({seen.sum():,} fall on observed ones), so there is "
            "nothing to score. Check that the stations measured on the fill's dates, with times in UTC."
        )
    if left_empty := np.count_nonzero(np.isfinite(truth) & ~known):
        logger.warning(f"{left_empty:,} measurements fall where the fill has no value, and are not scored.")

    def scores_of(cells: np.ndarray) -> dict[str, Any]:
        true, predicted, spread = (each[cells].astype(float) for each in (truth, mean, sd))
        bias = float(np.mean(predicted - true))
        return {"cells": true.size, **gaussian_scores(true, predicted, spread), "bias": bias}

    def each_of(key: str, labels: Sequence[str], index: np.ndarray) -> list[dict[str, Any]]:
        parts = ((label, scored & (index == at)) for at, label in enumerate(labels))
        return [{key: label, **scores_of(cells)} for label, cells in parts if cells.any()]

    scores = {"format_version": SCORES_FORMAT_VERSION, **scores_of(scored), "observed": None}
    if seen.any():
        bias, error = float(np.mean(mean[seen] - truth[seen])), rmspe(truth[seen], mean[seen])
        scores["observed"] = {"cells": int(seen.sum()), "rmspe": error, "bias": bias}
    scores["stations"] = each_of("station", names, np.arange(len(names)))
    if bands:
        scores["layers"] = each_of("layer", bands, np.arange(len(bands))[:, None])
    if scoring.threshold is not None:
        scores["threat"] = summarise_threat(truth[scored], mean[scored], scoring.threshold, scoring.event)
    return scores
