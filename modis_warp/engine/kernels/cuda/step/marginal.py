"""The twins of `cpu.step.marginal`."""

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher


def prior_blocks(
    launcher: Launcher, distances: Array, hadamard: Array, log_sd: Array, log_length: Array
) -> tuple[Array, Array]:
    copies, cell, _ = distances.shape
    results = launcher.xp.empty(distances.shape), launcher.xp.empty(distances.shape)
    arrays = *launcher.contiguous(distances, hadamard), log_sd, log_length, *results
    launcher.launch("prior_blocks", (cell * cell, copies, 1), *arrays, cell * cell)
    return results


def mirrored_trace(launcher: Launcher, first_row: Array, matrices: Array, vectors: Array) -> Array:
    (copies, cell, _), (draws, order) = first_row.shape, vectors.shape
    terms = launcher.xp.empty((draws, copies * order))
    arrays = *launcher.contiguous(first_row, matrices, vectors), terms
    launcher.launch("mirrored_trace", (order, copies, draws), *arrays, cell, order)
    return terms.sum(axis=1)


def misfits(
    launcher: Launcher,
    columns: Array,
    values: Array,
    slopes: Array,
    spread: Array,
    residuals: Array,
    mean: Array,
    noise_variance: Array,
) -> tuple[Array, Array, Array]:
    xp, (draws, dimensions, count, window) = launcher.xp, slopes.shape
    to_points, to_residuals = xp.empty((draws, dimensions, count)), xp.empty((draws, count))
    terms = xp.empty((draws, 2, count))
    inputs = *launcher.contiguous(columns, values, slopes, spread, residuals, mean), noise_variance
    sizes = count, dimensions, window, mean.shape[1]
    launcher.launch("misfits", (count, 1, draws), *inputs, to_points, to_residuals, terms, *sizes)
    return to_points, to_residuals, terms.sum(axis=2)


def marginal_likelihood(launcher: Launcher, *arguments: Array) -> tuple[Array, Array]:
    *arrays, count = arguments
    draws = len(arrays[0])
    results = launcher.xp.empty(draws), launcher.xp.empty((draws, 3))
    launcher.launch(
        "marginal_likelihood", (draws, 1, 1), *launcher.contiguous(*arrays), *results, count, draws
    )
    return results
