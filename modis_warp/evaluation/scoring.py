"""Score a fill against the truth."""

import logging
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.axes import to_yx
from modis_warp.core.conventions import PREDICTION, STANDARD_ERROR, STATUS, Status
from modis_warp.core.directions import refuse_directions
from modis_warp.core.labels import layer_names
from modis_warp.core.stored_numbers import physical_bounds
from modis_warp.errors import InputError
from modis_warp.evaluation.choices import Scoring
from modis_warp.evaluation.distance import distance_to_observed, scores_by_distance
from modis_warp.evaluation.grids import as_layers, truth_layers, window_mask
from modis_warp.evaluation.scores import gaussian_scores, mape, rmspe
from modis_warp.evaluation.threat import check_event, summarise_threat

SCORES_FORMAT_VERSION = 1
# As a share of the truth's standard deviation; above what a noise-free fill smooths away.
_MISMATCH = 0.25

logger = logging.getLogger(__name__)


def score_result(result: xr.Dataset, truth: xr.DataArray, scoring: Scoring) -> dict[str, Any]:
    """Score the filled and the replaced cells of `result` where the scene `truth` is known. See `score`."""
    threshold, event, window = scoring.threshold, scoring.event, scoring.window
    check_event(threshold, event)
    refuse_directions(truth, "scoring")
    if not isinstance(result, xr.Dataset) or not {PREDICTION, STATUS} <= set(result.data_vars):
        raise InputError(
            "This is not a fill: it has no prediction and status. Give the result of `fill` first."
        )
    result = to_yx(result[[name for name in (PREDICTION, STANDARD_ERROR, STATUS) if name in result]])
    true = truth_layers(truth, result[PREDICTION])
    inside = window_mask(window, true.shape)
    # In one go, so that a lazy result is filled once and not once for each variable.
    result = result.compute()
    status = as_layers(result[STATUS].broadcast_like(result[PREDICTION]))
    scored = np.isin(status, [Status.FILLED, Status.REPLACED]) & np.isfinite(true) & inside
    if not scored.any():
        raise InputError(
            f"No filled cell{'' if window is None else ' in the window'} has a true value, so there is "
            "nothing to score. The truth must be known in the gaps; if it is not, use `evaluate`."
        )
    if left_empty := np.count_nonzero((status == Status.EMPTY) & np.isfinite(true) & inside):
        logger.warning(
            f"{left_empty:,} cells with a true value were left empty by the fill, and are not scored."
        )

    if replaced := np.count_nonzero(scored & (status == Status.REPLACED)):
        logger.info(
            f"{replaced:,} of the scored cells are observations that the fill replaced. If the truth holds "
            "those same observations, mark them as missing in it."
        )

    _warn_if_other_data(true, as_layers(result[PREDICTION]), status)

    values = true[scored].astype(float)
    mean = as_layers(result[PREDICTION])[scored].astype(float)
    sd = as_layers(result[STANDARD_ERROR])[scored].astype(float) if STANDARD_ERROR in result else None
    if not np.isfinite(mean).all() or (sd is not None and not (np.isfinite(sd) & (sd >= 0)).all()):
        raise InputError(
            "Some filled cells have no valid prediction or standard error. Fill the scene again."
        )

    scores = {"format_version": SCORES_FORMAT_VERSION, **_point_scores(values, mean, sd)}
    distance = distance_to_observed(status == Status.OBSERVED, scored)
    scores["by_distance"] = scores_by_distance(values, mean, sd, distance)
    if threshold is not None:
        threshold = physical_bounds((None, threshold), truth.attrs)[1]
        scores["threat"] = summarise_threat(values, mean, threshold, event)
    if len(true) > 1:
        ends = np.cumsum([0, *scored.sum(axis=(1, 2))])
        parts = map(slice, ends[:-1], ends[1:])
        scores["layers"] = [
            {"layer": name, **_point_scores(values[part], mean[part], None if sd is None else sd[part])}
            for name, part in zip(layer_names(result[PREDICTION]), parts, strict=True)
            if part.stop > part.start
        ]
    return scores


def _warn_if_other_data(true: np.ndarray, predicted: np.ndarray, status: np.ndarray) -> None:
    """Where the fill had data it should agree with the truth. Another band, day or unit would not."""
    shared = (status == Status.OBSERVED) & np.isfinite(true)
    if shared.any():
        values = true[shared].astype(float)
        typical_difference = np.median(np.abs(predicted[shared] - values))
        if typical_difference > max(_MISMATCH * values.std(), 1e-5 * np.abs(values).max()):
            logger.warning(
                f"The fill and the truth differ by about {typical_difference:.3g} even in observed cells. "
                "Check that they are the same band, in the same units."
            )


def _point_scores(truth: np.ndarray, mean: np.ndarray, sd: np.ndarray | None) -> dict[str, Any]:
    if sd is not None:
        return {"cells": truth.size, **gaussian_scores(truth, mean, sd)}
    absent = dict.fromkeys(("crps", "interval_score", "coverage"))
    return {"cells": truth.size, "mape": mape(truth, mean), "rmspe": rmspe(truth, mean), **absent}
