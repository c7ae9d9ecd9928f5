"""The twins of `cpu.step.lattice`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.engine.kernels.cuda.sums import from_fixed_point


def interpolate(launcher: Launcher, lattice: Array, points: Array) -> Array:
    xp, count = launcher.xp, points.shape[1]
    draws, channels, rows, columns = lattice.shape
    lattice, points = xp.ascontiguousarray(lattice), xp.ascontiguousarray(points)
    values = xp.empty((draws, channels, count))
    launcher.launch("interpolate", (count, channels, draws), lattice, points, values, count, rows, columns)
    return values


def deposit(launcher: Launcher, values: Array, points: Array, rows: int, columns: int) -> Array:
    xp = launcher.xp
    draws, channels, count = values.shape
    values, points = xp.ascontiguousarray(values), xp.ascontiguousarray(points)
    bounds = xp.abs(values).sum(axis=2)
    totals = xp.zeros((draws, channels, rows, columns), dtype=np.int64)
    launcher.launch("deposit", (count, channels, draws), values, points, bounds, totals, count, rows, columns)
    return from_fixed_point(launcher, totals, bounds)
