"""The twins of `cpu.search`."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher, chunks
from modis_warp.engine.kernels.cuda.runs import stable_order
from modis_warp.engine.kernels.layout import Buckets


def nearest_of_lower_rank(
    launcher: Launcher, points: Array, ranks: Array, sources: Array, queries: Array, count: int, grid: Buckets
) -> tuple[Array, Array]:
    xp, size, total = launcher.xp, len(sources), len(ranks)
    points, ranks = xp.ascontiguousarray(points), xp.ascontiguousarray(ranks)
    sources, queries = (xp.ascontiguousarray(numbers, np.int32) for numbers in (sources, queries))
    buckets = xp.empty(size, np.int64)
    launcher.launch("find_buckets", (size, 1, 1), points, sources, buckets, size, total, *grid)
    order = stable_order(launcher, buckets)
    starts = xp.empty(grid.columns * grid.rows + 1, np.int32)
    members = xp.empty((size, 2)), xp.empty(size, np.int32)
    arrays = points, ranks, sources, buckets, order, starts, *members
    launcher.launch("fill_buckets", (max(size, len(starts)), 1, 1), *arrays, size, total, *grid)

    indices, reaches = xp.empty((len(queries), count), np.int32), xp.empty(len(queries))
    for part in chunks(len(queries), doubles_each=count):
        length = part.stop - part.start
        given = points, ranks, sources, queries[part], starts, order, *members
        results = xp.empty((count, length), np.int64), indices[part], reaches[part]
        launcher.launch("search_buckets", (length, 1, 1), *given, *results, length, count, total, *grid)
    return indices, reaches


def gap_depths(launcher: Launcher, observed: Array) -> Array:
    xp, shape = launcher.xp, observed.shape
    heights, depths = xp.empty(shape, np.int32), xp.empty(shape)
    launcher.launch("column_depths", (shape[1], 1, 1), xp.ascontiguousarray(observed), heights, *shape)
    launcher.launch("row_depths", (observed.size, 1, 1), heights, depths, *shape)
    return depths
