"""The twin of `cpu.sequence`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher

_WAITING = np.iinfo(np.int32).max
# The waves that are launched before the host asks whether any target still waits.
_BURST = 16


def carry(
    launcher: Launcher,
    sets: Array,
    weights: Array,
    known: int,
    predicted: int,
    values: Array,
    scatters: Array,
    variances: Array,
    loadings: Array,
) -> None:
    xp, (count, size), length = launcher.xp, sets.shape, values.shape[1]
    waves = xp.zeros(len(variances), np.int32)
    waves[sets[:, -1] - known] = _WAITING
    arrays = *map(xp.ascontiguousarray, (sets, weights)), values, scatters, variances, loadings, waves
    sizes = (
        count,
        size,
        known,
        predicted,
        len(scatters),
        length,
        known + len(waves) - length,
        loadings.shape[1],
    )
    threads = count, max(predicted, len(scatters)) + 1, 1
    # Every wave serves one target at least.
    for wave in range(1, count + 1):
        launcher.launch("carry_wave", threads, *arrays, *sizes, wave)
        if wave % _BURST == 0 and xp.asnumpy(waves.max()) < _WAITING:
            return
