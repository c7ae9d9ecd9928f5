"""The twin of `cpu.series.chain`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher, chunks

# KEPT in chain.cu.
_KEPT = 4


def chain_odds(
    launcher: Launcher,
    anomalies: Array,
    observed: Array,
    prior: Array,
    thick: Array,
    pairs: Array,
    shared: Array,
    powers: Array,
    with_pairs: bool,
) -> tuple[Array, Array]:
    xp, (bands, dates, cells), lags = launcher.xp, anomalies.shape, pairs.shape[1]
    shapes = (dates,), (dates, lags * with_pairs)
    results = [xp.empty((*shape, cells), np.float32) for shape in shapes]
    for part in chunks(cells, doubles_each=dates * (3 * lags + bands + 3)):
        count = part.stop - part.start
        given = (array[..., part] for array in (anomalies, observed, prior, thick))
        found = [xp.empty((*shape, count), np.float32) for shape in shapes]
        scratch = (xp.empty((rows, count), np.float32) for rows in (dates * lags * _KEPT, dates, lags + 1))
        arrays = *launcher.contiguous(*given, pairs, shared, powers), *found, *scratch
        launcher.launch("chain_odds", (count, 1, 1), *arrays, count, bands, dates, lags, int(with_pairs))
        for result, own in zip(results, found, strict=True):
            result[..., part] = own
    return results[0], results[1]
