"""Tilt the features of a series' points by the effects of their dates, and pull a gradient back.

With the `effects` (EFFECTS, dates) as `kernels.tables` names them, a date's residuals are divided by its
scale, its amplitude and its noise are multiplied, and its warped places are mapped linearly. The variance
goes with the range, for the reason that `processes.vecchia_covariance` gives. The noise also gains
``exp(cell_noise)``, of shape (1,), times each point's `excess` (points,).
"""

import math

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.layout import AMPLITUDE, LEARNED, NOISE, RESIDUAL, WARPED_X, WARPED_Y
from modis_warp.engine.kernels.tables import (
    DATE_AMPLITUDE,
    DATE_NOISE,
    DATE_RANGE,
    DATE_SCALE,
    DATE_SHEAR,
    DATE_STRETCH,
    EFFECTS,
)


def tilt(
    features: np.ndarray, effects: np.ndarray, cell_noise: np.ndarray, excess: np.ndarray, ends: np.ndarray
) -> np.ndarray:
    """The tilted `features` (FEATURES, points). Date d has the points from ``ends[d]`` to ``ends[d + 1]``."""
    tilted = features.copy()
    _tilt(tilted, *map(np.ascontiguousarray, (effects, np.exp(cell_noise) * excess, ends)))
    return tilted


def tilt_backward(
    features: np.ndarray,
    effects: np.ndarray,
    cell_noise: np.ndarray,
    excess: np.ndarray,
    ends: np.ndarray,
    to_tilted: np.ndarray,
) -> tuple[np.ndarray, np.ndarray]:
    """The gradients in the features (LEARNED, points), and for each date (EFFECTS + 1, dates).

    The last row of the second is each date's part of the gradient in `cell_noise`.
    """
    gradient, to_effects = to_tilted[:LEARNED].copy(), np.zeros((EFFECTS + 1, effects.shape[1]))
    given = map(np.ascontiguousarray, (features, effects, np.exp(cell_noise) * excess, ends))
    _tilt_backward(*given, gradient, to_effects)
    return gradient, to_effects


@kernel
def _factors(effects: np.ndarray) -> tuple[float, float, float, float, float, float]:
    return (
        math.exp(-effects[DATE_SCALE]),
        math.exp(effects[DATE_AMPLITUDE] + 0.5 * effects[DATE_RANGE]),
        math.exp(2 * effects[DATE_NOISE]),
        math.exp(-effects[DATE_RANGE]),
        effects[DATE_STRETCH],
        effects[DATE_SHEAR],
    )


@kernel
def _tilt(features: np.ndarray, effects: np.ndarray, added_noise: np.ndarray, ends: np.ndarray) -> None:
    for date in range(effects.shape[1]):
        unscale, amplify, louden, shrink, stretch, shear = _factors(effects[:, date])
        for point in range(ends[date], ends[date + 1]):
            own = features[:, point]
            x, y = shrink * own[WARPED_X], shrink * own[WARPED_Y]
            own[WARPED_X], own[WARPED_Y] = x + stretch * x + shear * y, y - stretch * y + shear * x
            own[AMPLITUDE] *= amplify
            own[NOISE] = louden * own[NOISE] + added_noise[point]
            own[RESIDUAL] *= unscale


@kernel
def _tilt_backward(
    features: np.ndarray,
    effects: np.ndarray,
    added_noise: np.ndarray,
    ends: np.ndarray,
    gradient: np.ndarray,
    to_effects: np.ndarray,
) -> None:
    for date in range(effects.shape[1]):
        unscale, amplify, louden, shrink, stretch, shear = _factors(effects[:, date])
        total = to_effects[:, date]
        for point in range(ends[date], ends[date + 1]):
            own, to = features[:, point], gradient[:, point]
            to_x, to_y = shrink * to[WARPED_X], shrink * to[WARPED_Y]
            total[DATE_STRETCH] += to_x * own[WARPED_X] - to_y * own[WARPED_Y]
            total[DATE_SHEAR] += to_x * own[WARPED_Y] + to_y * own[WARPED_X]
            total[EFFECTS] += to[NOISE] * added_noise[point]
            to[WARPED_X] = to_x + stretch * to_x + shear * to_y
            to[WARPED_Y] = to_y - stretch * to_y + shear * to_x
            to[AMPLITUDE] *= amplify
            to[NOISE] *= louden
            to[RESIDUAL] *= unscale
            total[DATE_SCALE] -= to[RESIDUAL] * own[RESIDUAL]
            total[DATE_AMPLITUDE] += to[AMPLITUDE] * own[AMPLITUDE]
            total[DATE_NOISE] += 2 * to[NOISE] * own[NOISE]
            total[DATE_RANGE] -= to[WARPED_X] * own[WARPED_X] + to[WARPED_Y] * own[WARPED_Y]
        total[DATE_RANGE] += 0.5 * total[DATE_AMPLITUDE]
