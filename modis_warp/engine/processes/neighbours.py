"""Choose conditioning sets. Points (2, points) and all results are on the backend's device."""

import math

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import Buckets

# Points searched at once, relative to those that all of the queries among them may use.
_GROWTH = 2
_FIRST_SEARCH = 1024
_SPACING_SAMPLE, _SPACING_NEIGHBOURS = 200, 12
# The buckets cover the middle of so many points.
_BUCKET_SAMPLE, _OUTER_SHARE = 512, 0.05


def nearest_ranked(
    backend: Backend, points: Array, ranks: Array, sources: Array, queries: Array, count: int
) -> Array:
    """For each of the `queries`, the `count` nearest `sources` of lower rank, in order: (queries, count).

    Both index the `points` and their `ranks`, int32. Places left over hold `NO_NEIGHBOUR`.
    """
    grid = _buckets_for(backend, points, sources)
    return backend.kernels.nearest_of_lower_rank(points, ranks, sources, queries, count, grid)[0]


def nearest(backend: Backend, points: Array, queries: Array, count: int) -> tuple[Array, Array]:
    """The `count` points nearest to each of the `queries` among them, itself too, and the last's distance."""
    xp, total = backend.xp, points.shape[1]
    # The queries are copies that outrank the points.
    both = xp.concatenate([points, points.take(queries, axis=1)], axis=1)
    numbers = xp.arange(both.shape[1], dtype=np.int32)
    grid = _buckets_for(backend, points, numbers[:total])
    return backend.kernels.nearest_of_lower_rank(
        both, numbers, numbers[:total], numbers[total:], min(count, total), grid
    )


def conditioning_sets(
    backend: Backend, points: Array, order: np.ndarray, count: int, rows: np.ndarray | None = None
) -> Array:
    """(rows, count + 1), int32: the nearest of the points that precede a point in `order`, and then itself.

    `rows` are the points to do this for, by default all. They and the `order` are on the host.
    """
    xp, total = backend.xp, len(order)
    numbers = xp.arange(total, dtype=np.int32)
    own = numbers if rows is None else backend.to_device(rows)
    ranks, row_of = xp.empty(total, np.int32), xp.full(total, -1)
    ranks[backend.to_device(order)], row_of[own] = numbers, numbers[: len(own)]
    sets = xp.empty((len(own), count + 1), np.int32)
    sets[:, count] = own
    waiting, stop = row_of >= 0, 0
    while stop < total:
        stop = max(stop * _GROWTH, _FIRST_SEARCH)
        # In the points' own order, which for a raster keeps successive queries close together.
        early = ranks < stop
        sources, queries = backend.kernels.flatnonzero(early), backend.kernels.flatnonzero(early & waiting)
        sets[row_of.take(queries), :count] = nearest_ranked(backend, points, ranks, sources, queries, count)
        waiting &= ~early
    return sets


def typical_spacing(backend: Backend, points: Array) -> float:
    """The step of a grid as dense as `points` typically are, gaps aside."""
    total = points.shape[1]
    sample = backend.xp.arange(0, total, -(-total // _SPACING_SAMPLE))
    found, reaches = nearest(backend, points, sample, _SPACING_NEIGHBOURS + 1)
    others, radius = max(found.shape[1] - 1, 1), float(np.median(backend.to_host(reaches)))
    on_a_line = not backend.to_host(points.max(axis=1) - points.min(axis=1)).all()
    return radius * (2 / others if on_a_line else math.sqrt(math.pi / others))


def _buckets_for(backend: Backend, points: Array, sources: Array) -> Buckets:
    """About one bucket for each of the `sources`."""
    count = len(sources)
    sample = np.sort(backend.to_host(points.take(sources[:: -(-count // _BUCKET_SAMPLE)], axis=1)))
    outer = int(_OUTER_SHARE * sample.shape[1])
    low, high = sample[:, outer], sample[:, -1 - outer]
    low, extent = low - 2 * _OUTER_SHARE * (high - low), (1 + 4 * _OUTER_SHARE) * (high - low)
    side = float(max(math.sqrt(extent.prod() / count), extent.max() / count) or np.ptp(sample) or 1.0)
    return Buckets(float(low[0]), float(low[1]), side, int(extent[0] / side) + 1, int(extent[1] / side) + 1)
