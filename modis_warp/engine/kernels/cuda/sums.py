"""Sums that many threads add to, made repeatable.

Floating-point atomics round differently from run to run, yet a seed must repeat. So kernels add
64-bit integers, in a unit chosen on the device so that no total can overflow.
"""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher

# A quarter of the largest integer, which leaves room for the rounding of every term.
_FULL_SCALE = 2.0**61
# Keeps the scale finite when every term is zero.
_LEAST_BOUND = 1e-280


def fixed_point_scales(bounds: Array) -> Array:
    """What to multiply terms by, given `bounds` on their totals. Totals are then divided by the same.

    A term that is not finite makes its scale NaN or zero, so that it still shows in the result.
    """
    return _FULL_SCALE / (bounds + _LEAST_BOUND)


def scatter(launcher: Launcher, values: Array, places: Array, length: int) -> Array:
    """Sum `values` (draws, rows, count) by `places`, (count,) or (draws, count): (draws, rows, length)."""
    xp = launcher.xp
    draws, rows, count = values.shape
    values, places = xp.ascontiguousarray(values), xp.ascontiguousarray(places)
    scales = fixed_point_scales(xp.abs(values).sum(axis=2, keepdims=True))
    totals = xp.zeros((draws, rows, length), dtype=np.int64)
    draw_stride = count if places.ndim == 2 else 0
    launcher.launch(
        "scatter", (count, rows, draws), values, places, scales, totals, count, length, draw_stride
    )
    return totals / scales
