"""The twin of `cpu.step.batches`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import TEAM, Launcher, chunks


def number_batches(
    launcher: Launcher, sets: Array, starts: Array, count: int, capacity: int
) -> tuple[Array, Array, Array]:
    xp, batches = launcher.xp, len(starts) - 1
    sets, starts = launcher.contiguous(sets, starts)
    points, sizes = xp.zeros((batches, capacity), dtype=np.int64), xp.empty(batches, dtype=np.int32)
    renumbered = xp.empty(sets.shape, dtype=np.int32)
    for part in chunks(batches, doubles_each=count):
        numbers = xp.zeros((part.stop - part.start, count), dtype=np.int32)
        arguments = sets, starts[part.start :], numbers, points[part], sizes[part], renumbered, count
        threads = TEAM * len(numbers), 1, 1
        launcher.launch("number_batches", threads, *arguments, sets.shape[1], capacity, block=TEAM)
    return points, sizes, renumbered
