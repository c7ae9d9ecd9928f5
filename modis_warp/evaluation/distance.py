"""Scores by distance from the nearest observation: do the intervals hold deep inside a gap?"""

from typing import Any

import numpy as np
from scipy.ndimage import distance_transform_edt

from modis_warp.evaluation.scores import coverage, gaussian_interval, rmspe

_LAYERS_MEASURED = 24


def distance_to_observed(observed: np.ndarray, wanted: np.ndarray) -> np.ndarray:
    """Distance, in cells, from each wanted cell to the nearest observed one in its own layer.

    Both masks are (layers, rows, columns). The result is ordered as ``array[wanted]``, and is infinite
    in a layer with no observations.
    """
    return np.concatenate(
        [
            distance_transform_edt(~seen)[asked] if seen.any() else np.full(asked.sum(), np.inf)
            for seen, asked in zip(observed, wanted, strict=True)
        ]
    )


def depth_of(observed: np.ndarray, gaps: np.ndarray) -> float | None:
    """The distance from an observation, in cells, within which nine tenths of the `gaps` lie.

    Both are (layers, rows, columns). Of many layers some are measured; one with no observation never is.
    """
    layers = np.flatnonzero(observed.any(axis=(1, 2)) & gaps.any(axis=(1, 2)))
    layers = layers[:: layers.size // _LAYERS_MEASURED + 1]
    return (
        float(np.quantile(distance_to_observed(observed[layers], gaps[layers]), 0.9)) if layers.size else None
    )


def scores_by_distance(
    truth: np.ndarray, mean: np.ndarray, sd: np.ndarray | None, distance: np.ndarray
) -> list[dict[str, Any]]:
    """RMSE and 95% coverage in classes of distance that end at 1, 2, 4, 8, ... cells.

    All arrays are (points,). Without `sd` the coverage is None. Empty classes are left out.
    """
    class_ends = 2 ** np.ceil(np.log2(distance))
    rows = []
    for end in np.unique(class_ends[np.isfinite(class_ends)]):
        inside = class_ends == end
        covered = (
            None if sd is None else coverage(truth[inside], *gaussian_interval(mean[inside], sd[inside]))
        )
        rows.append(
            {
                "over": int(end) // 2,
                "up_to": int(end),
                "cells": int(inside.sum()),
                "rmspe": rmspe(truth[inside], mean[inside]),
                "coverage": covered,
            }
        )
    return rows
