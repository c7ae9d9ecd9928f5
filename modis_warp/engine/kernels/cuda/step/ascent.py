"""The twins of `cpu.step.ascent`."""

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher


def draw_diagonal(launcher: Launcher, state: Array, prior: Array, noise: Array) -> tuple[Array, Array]:
    draws, size = noise.shape
    results = launcher.xp.empty(noise.shape), launcher.xp.empty(size)
    arrays = *launcher.contiguous(state, prior, noise), *results
    launcher.launch("draw_diagonal", (size, 1, 1), *arrays, size, draws)
    return results


def diagonal_bound(
    launcher: Launcher, state: Array, prior: Array, sds: Array, noise: Array, gradients: Array
) -> tuple[Array, Array]:
    draws, size = noise.shape
    terms, gradient = launcher.xp.empty(size), launcher.xp.empty(2 * size)
    arrays = *launcher.contiguous(state, prior, sds, noise, gradients), terms, gradient
    launcher.launch("diagonal_bound", (size, 1, 1), *arrays, size, draws)
    return terms.sum(), gradient


def adam_step(
    launcher: Launcher,
    state: Array,
    trace: Array,
    step: int,
    value: Array,
    gradient: Array,
    rates: Array,
    *factors: float,
) -> None:
    arrays = state, trace, value, gradient.sum(), *launcher.contiguous(gradient, rates)
    launcher.launch("adam_step", (len(rates), 1, 1), *arrays, *factors, step, len(rates))
