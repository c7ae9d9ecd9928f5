"""The twins of `cpu.series.histories`."""

from collections.abc import Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher, chunks


def leave_out(launcher: Launcher, precision: Array, covariance: Array, values: Array) -> tuple[Array, Array]:
    return _by_chunks(launcher, "leave_out", (precision, covariance), (values,))


def complete_histories(
    launcher: Launcher, precision: Array, values: Array, normals: Array
) -> tuple[Array, Array]:
    return _by_chunks(launcher, "complete_histories", (precision,), (values, normals))


def _by_chunks(
    launcher: Launcher, name: str, matrices: Sequence[Array], histories: Sequence[Array]
) -> tuple[Array, Array]:
    """Launch a kernel that gives two arrays like the `histories` (dates, cells)."""
    xp, (dates, cells), dtype = launcher.xp, histories[0].shape, histories[0].dtype
    results = xp.empty((2, dates, cells), dtype)
    for part in chunks(cells, doubles_each=dates * (dates + 8)):
        count = part.stop - part.start
        given = launcher.contiguous(*matrices, *(array[:, part] for array in histories))
        found = xp.empty((2, dates, count), dtype)
        scratch = (
            xp.empty((dates * dates, count)),
            xp.empty((3 * dates, count)),
            xp.empty((dates, count), np.int32),
        )
        launcher.launch(name, (count, 1, 1), *given, *found, *scratch, count, dates)
        results[:, :, part] = found
    return results[0], results[1]
