"""The twins of `cpu.bisquare`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.engine.kernels.cuda.sums import fixed_point_scales, scatter


def add_gram(launcher: Launcher, columns: Array, values: Array, matrices: Array) -> None:
    scales = fixed_point_scales((values * values).sum(axis=(1, 2)))
    totals = launcher.xp.zeros(matrices.shape, dtype=np.int64)
    _launch_per_entry(launcher, "add_gram", columns, values, scales, totals, basis=matrices.shape[1])
    matrices += totals / scales[:, None, None]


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
