"""The twins of `cpu.step.effects`."""

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import TEAM, Launcher
from modis_warp.engine.kernels.layout import LEARNED
from modis_warp.engine.kernels.tables import EFFECTS


def tilt(launcher: Launcher, features: Array, effects: Array, *others: Array) -> Array:
    count, tilted = features.shape[1], launcher.xp.empty(features.shape)
    arrays = *launcher.contiguous(features, effects, *others), tilted
    launcher.launch("tilt", (count, 1, 1), *arrays, count, effects.shape[1])
    return tilted


def tilt_backward(launcher: Launcher, features: Array, effects: Array, *others: Array) -> tuple[Array, Array]:
    count, dates = features.shape[1], effects.shape[1]
    results = launcher.xp.empty((LEARNED, count)), launcher.xp.empty((EFFECTS + 1, dates))
    arrays = *launcher.contiguous(features, effects, *others), *results
    launcher.launch("tilt_backward", (dates * TEAM, 1, 1), *arrays, count, dates, block=TEAM)
    return results
