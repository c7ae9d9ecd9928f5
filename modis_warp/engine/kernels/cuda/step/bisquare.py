"""The twins of `cpu.step.bisquare`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.engine.kernels.cuda.sums import from_fixed_point, scatter
from modis_warp.engine.kernels.tables import MAX_APERTURE


def bisquare_design(
    launcher: Launcher,
    points: Array,
    numbers: Array,
    per_axis: int,
    first: float,
    spacing: float,
    aperture: float,
) -> tuple[Array, Array, Array]:
    xp, (draws, dimensions, count) = launcher.xp, points.shape
    window = (2 * MAX_APERTURE) ** dimensions
    shape = draws, count, window
    design = xp.empty(shape, dtype=np.int32), xp.empty(shape), xp.empty((draws, dimensions, count, window))
    arguments = *launcher.contiguous(points, numbers), *design, first, spacing, aperture, count, dimensions
    launcher.launch("bisquare_design", (count * window, 1, draws), *arguments, window, per_axis)
    return design


def gram(launcher: Launcher, columns: Array, values: Array, basis: int) -> Array:
    bounds = (values * values).sum(axis=(1, 2))
    totals = launcher.xp.zeros((len(values), 1, basis, basis), dtype=np.int64)
    _launch_per_entry(launcher, "add_gram", columns, values, bounds, totals, basis=basis)
    return from_fixed_point(launcher, totals, bounds)[:, 0]


def column_sums(launcher: Launcher, columns: Array, values: Array, basis: int) -> Array:
    draws = len(values)
    return scatter(launcher, values.reshape(draws, 1, -1), columns.reshape(draws, -1), basis)[:, 0]


def window_product(launcher: Launcher, columns: Array, values: Array, matrices: Array) -> Array:
    matrices, product = launcher.xp.ascontiguousarray(matrices), launcher.xp.empty(values.shape)
    _launch_per_entry(launcher, "window_product", columns, values, matrices, product, basis=matrices.shape[1])
    return product


def _launch_per_entry(
    launcher: Launcher, name: str, columns: Array, values: Array, *others: Array, basis: int
) -> None:
    draws, points, window = values.shape
    design, entries = map(launcher.xp.ascontiguousarray, (columns, values)), points * window
    launcher.launch(name, (entries, 1, draws), *design, *others, entries, window, basis)
