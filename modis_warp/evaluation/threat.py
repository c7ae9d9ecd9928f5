"""The threat score: how well a fill draws the outline of an event, such as clear sky or frost."""

import math
from typing import Any

import numpy as np

from modis_warp.errors import InputError
from modis_warp.evaluation.choices import EVENTS

_CURVE_POINTS = 61


def check_event(threshold: float | None, event: str) -> None:
    """Raise `InputError` unless the two define an event."""
    if event not in EVENTS:
        raise InputError(f"There is no event {event!r}. Choose one of: {', '.join(EVENTS)}.")
    if threshold is not None and not math.isfinite(threshold):
        raise InputError(f"The threshold is {threshold}. Give a finite value, in the units of the data.")


def threat_curve(
    truth: np.ndarray, prediction: np.ndarray, threshold: float, cuts: np.ndarray, event: str = "below"
) -> np.ndarray:
    """Hits / (hits + misses + false alarms) at each prediction threshold.

    The event happens where `truth` (points,) is strictly on the `event` side of `threshold`, and is called
    where `prediction` (points,) is on that side of a cut. Returns one score per cut, NaN where the event
    neither happens nor is called.
    """
    check_event(threshold, event)
    sign = 1.0 if event == "below" else -1.0
    prediction, cuts = sign * prediction, sign * np.asarray(cuts)
    happens = sign * truth < sign * threshold
    hits = np.searchsorted(np.sort(prediction[happens]), cuts)
    false_alarms = np.searchsorted(np.sort(prediction[~happens]), cuts)
    with np.errstate(invalid="ignore"):
        return hits / (happens.sum() + false_alarms)


def summarise_threat(
    truth: np.ndarray, prediction: np.ndarray, threshold: float, event: str
) -> dict[str, Any]:
    """The score at `threshold` and its curve, ready for JSON: an undefined score is None."""
    # The cuts depend on the truth alone, so that the curves of several models share them.
    low, high = np.quantile(truth, [0.01, 0.99])
    cuts = np.union1d(np.linspace(low, high, _CURVE_POINTS), [threshold])
    curve = threat_curve(truth, prediction, threshold, cuts, event)
    scores = [None if math.isnan(value) else value for value in curve.tolist()]
    return {
        "threshold": float(threshold),
        "event": event,
        "score": scores[np.searchsorted(cuts, threshold)],
        "prediction_thresholds": cuts.tolist(),
        "scores": scores,
    }
