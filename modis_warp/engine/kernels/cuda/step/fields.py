"""The twins of `cpu.step.fields`."""

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import TEAM, Launcher


def sum_down(launcher: Launcher, theta: Array, down: Array, levels: Array, fields: int, across: int) -> Array:
    (draws, size), rows = theta.shape, len(down)
    sums = launcher.xp.empty((draws, fields, rows, across))
    arrays = *launcher.contiguous(theta, down, levels), sums
    launcher.launch("sum_down", (rows * across, fields, draws), *arrays, size, *down.shape, across)
    return sums


def sum_down_backward(launcher: Launcher, theta: Array, down: Array, levels: Array, gradient: Array) -> Array:
    (draws, fields, _, across), to_theta = gradient.shape, launcher.xp.empty(theta.shape)
    arguments = *launcher.contiguous(theta, down, levels, gradient), to_theta, theta.shape[1], *down.shape
    launcher.launch("sum_down_backward", (TEAM * len(levels), fields, draws), *arguments, across, block=TEAM)
    return to_theta
