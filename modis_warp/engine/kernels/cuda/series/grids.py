"""The twins of `windows`, `stencil` and `likeness` in `cpu.series`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.engine.kernels.layout import lattice_shape


def window_sums(launcher: Launcher, images: Array, taps: Array, step: int) -> Array:
    xp, (count, rows, columns), (height, width) = launcher.xp, images.shape, lattice_shape(images.shape, step)
    images, taps = launcher.contiguous(images, taps)
    down, sums = xp.empty((count, height, columns), np.float32), xp.empty((count, height, width), np.float32)
    for source, result, sizes in (images, down, (rows, height, columns)), (down, sums, (columns, width, 1)):
        threads = result.size, 1, 1
        launcher.launch("sum_along", threads, source, taps, result, result.size, *sizes, len(taps), step)
    return sums


def enlarge(launcher: Launcher, coarse: Array, step: int, offset: float, rows: int, columns: int) -> Array:
    fine = launcher.xp.empty((len(coarse), rows, columns), np.float32)
    sizes = fine.size, *coarse.shape[1:], rows, columns, step
    launcher.launch("enlarge", (fine.size, 1, 1), *launcher.contiguous(coarse), fine, *sizes, offset)
    return fine


def fill_from_stencil(
    launcher: Launcher, sets: Array, numbers: Array, places: Array, limits: Array, stencil: Array, most: int
) -> None:
    given, sizes = launcher.contiguous(numbers, places, limits, stencil), (*sets.shape, *numbers.shape)
    launcher.launch("fill_from_stencil", (len(sets), 1, 1), sets, *given, *sizes, len(stencil), most)


def weighted_sums(launcher: Launcher, values: Array, sets: Array, weights: Array) -> Array:
    given, sums = (
        launcher.contiguous(values, sets, weights),
        launcher.xp.empty((len(values), len(sets)), "f4"),
    )
    launcher.launch("weighted_sums", (len(sets), len(values), 1), *given, sums, *sets.shape, values.shape[1])
    return sums


def knot_sums(launcher: Launcher, space: Array, knots: Array, coefficients: Array) -> Array:
    given, sums = (
        launcher.contiguous(space, knots, coefficients),
        launcher.xp.empty(space.shape[1], np.float32),
    )
    launcher.launch("knot_sums", (len(sums), 1, 1), *given, sums, len(sums), knots.shape[1])
    return sums


def set_sums(launcher: Launcher, space: Array, knots: Array, sets: Array, factors: Array) -> Array:
    given, sizes = launcher.contiguous(space, knots, sets, factors), (space.shape[1], knots.shape[1])
    sums = launcher.xp.empty((len(sets), knots.shape[1]), np.float32)
    launcher.launch("set_sums", (sums.size, 1, 1), *given, sums, *sizes, *sets.shape)
    return sums
