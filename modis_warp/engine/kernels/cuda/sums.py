"""Sums that many threads add to, made repeatable.

Floating-point atomics round differently from run to run, yet a seed must repeat. So kernels add
64-bit integers, in a unit chosen on the device so that no total can overflow.
"""

import math

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher


def from_fixed_point(launcher: Launcher, totals: Array, bounds: Array) -> Array:
    """The sums that `totals` (draws, rows, ...) stand for, in the unit of their `bounds` (draws, rows)."""
    sums, length = launcher.xp.empty(totals.shape), math.prod(totals.shape[2:])
    launcher.launch("from_fixed_point", (length, totals.shape[1], len(totals)), totals, bounds, sums, length)
    return sums


def scatter(launcher: Launcher, values: Array, places: Array, length: int) -> Array:
    """Sum `values` (draws, rows, count) by `places`, (count,) or (draws, count): (draws, rows, length)."""
    xp = launcher.xp
    draws, rows, count = values.shape
    values, places = xp.ascontiguousarray(values), xp.ascontiguousarray(places)
    bounds = xp.abs(values).sum(axis=2)
    totals = xp.zeros((draws, rows, length), dtype=np.int64)
    draw_stride = count if places.ndim == 2 else 0
    launcher.launch(
        "scatter", (count, rows, draws), values, places, bounds, totals, count, length, draw_stride
    )
    return from_fixed_point(launcher, totals, bounds)
