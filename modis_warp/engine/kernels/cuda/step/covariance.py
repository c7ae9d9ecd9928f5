"""The twins of `cpu.step.covariance`."""

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import TEAM, Launcher
from modis_warp.engine.kernels.layout import FEATURES, NOISE, SHAPE_XX, SHARED
from modis_warp.engine.kernels.tables import CONSTANTS, LOCAL


def local_covariance(
    launcher: Launcher, constants: Array, fields: Array, first: int, *strengths: float
) -> tuple[Array, Array]:
    xp, (draws, count, rows, columns) = launcher.xp, fields.shape
    lattice, shared = xp.empty((draws, NOISE + 1 - SHAPE_XX, rows, columns)), xp.empty(SHARED)
    arguments = *launcher.contiguous(constants, fields), lattice, shared, *strengths, first, count
    launcher.launch("local_covariance", (rows * columns, 1, draws), *arguments, rows * columns)
    return lattice, shared


def local_covariance_backward(
    launcher: Launcher, lattice: Array, shared: Array, to_lattice: Array, to_shared: Array
) -> tuple[Array, Array]:
    xp, (draws, _, rows, columns) = launcher.xp, lattice.shape
    results = xp.empty((draws, CONSTANTS)), xp.empty((draws, LOCAL, rows, columns))
    arrays = *launcher.contiguous(lattice, shared, to_lattice, to_shared), *results
    launcher.launch("local_covariance_backward", (TEAM, 1, draws), *arrays, rows * columns, block=TEAM)
    return results


def point_features(
    launcher: Launcher, lattice: Array, plain: Array, warped: Array, residuals: Array, sides: Array
) -> Array:
    draws, dimensions, count = warped.shape
    features = launcher.xp.empty((draws, FEATURES, count))
    arrays = *launcher.contiguous(lattice, plain, warped, residuals, sides), features
    launcher.launch("point_features", (count, 1, draws), *arrays, count, dimensions, *lattice.shape[2:])
    return features
