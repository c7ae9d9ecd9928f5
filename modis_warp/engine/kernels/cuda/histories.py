"""The twin of `cpu.histories`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher, chunks


def condition_histories(
    launcher: Launcher, precision: Array, values: Array, normals: Array
) -> tuple[Array, Array, Array]:
    xp, (dates, cells) = launcher.xp, values.shape
    results = xp.empty((3, dates, cells))
    for part in chunks(cells, doubles_each=dates * (dates + 7)):
        count = part.stop - part.start
        given = [xp.ascontiguousarray(array) for array in (precision, values[:, part], normals[:, part])]
        found = xp.empty((3, dates, count))
        scratch = (
            xp.empty((dates * dates, count)),
            xp.empty((dates, count)),
            xp.empty((dates, count), np.int32),
        )
        launcher.launch("condition_histories", (count, 1, 1), *given, *found, *scratch, count, dates)
        results[:, :, part] = found
    return results[0], results[1], results[2]
