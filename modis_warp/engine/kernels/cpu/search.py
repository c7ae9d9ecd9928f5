"""Nearest neighbours in the plane, by a grid of buckets. It runs on the host whatever the device.

The points of a row of buckets lie side by side in memory, so a square about a query is a few plain scans. Its
size starts from that of the query before, which on a raster is nearly always right.
"""

import math
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.threads import share_out

# The buckets cover the middle of so many points. The rest fall into those at the edge.
_SAMPLE, _OUTER_SHARE = 512, 0.05
_FIRST_MARGIN, _GROWTH = 1.12, 1.35


class _Grid(NamedTuple):
    left: float
    top: float
    side: float  # of a bucket
    columns: int
    rows: int


def nearest_of_lower_rank(
    sources: np.ndarray, source_ranks: np.ndarray, queries: np.ndarray, query_ranks: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """For each of `queries` (queries, 2), the `count` nearest of those `sources` whose rank is below its own.

    Returns distances and indices (queries, count), nearest first, and the lower index first in a tie. Places
    left over hold an infinite distance and `NO_NEIGHBOUR`.
    """
    distances = np.full((len(queries), count), np.inf, dtype=np.float32)
    indices = np.full((len(queries), count), NO_NEIGHBOUR, dtype=np.int32)
    if not (len(sources) and len(queries) and count):
        return distances, indices
    grid = _grid_for(sources)
    # In units of a bucket, squared distances are safe in single precision.
    places, asked = (
        np.ascontiguousarray((points.T - [[grid.left], [grid.top]]) / grid.side)
        for points in (sources, queries)
    )
    starts, members = np.zeros(grid.columns * grid.rows + 2, np.int32), np.empty(len(sources), np.int32)
    _sort_into_buckets(places, grid.columns, grid.rows, starts, members)
    buckets = (starts, members, places.take(members, axis=1), source_ranks.astype(np.int32)[members])
    ranks = query_ranks.astype(np.int32)
    # A search ends when it has met every source, at the latest.
    span = float(
        np.hypot(*(np.maximum(places.max(1), asked.max(1)) - np.minimum(places.min(1), asked.min(1))))
    )

    def work(start: int, stop: int) -> None:
        squares, found = np.empty(len(sources) + 1, np.float32), np.empty(len(sources) + 1, np.int32)
        scratch = squares, squares.view(np.int32), found, np.empty(len(sources), np.int64)
        part = slice(start, stop)
        queried = asked[0, part], asked[1, part], ranks[part]
        _search(*buckets, grid.columns, grid.rows, span, *queried, *scratch, distances[part], indices[part])

    share_out(work, len(queries), least=512)
    distances *= grid.side
    return distances, indices


def _grid_for(points: np.ndarray) -> _Grid:
    """About one bucket for each point."""
    sample = np.sort(points[:: -(-len(points) // _SAMPLE)], axis=0)
    outer = int(_OUTER_SHARE * len(sample))
    low, high = sample[outer], sample[-1 - outer]
    low, extent = low - 2 * _OUTER_SHARE * (high - low), (1 + 4 * _OUTER_SHARE) * (high - low)
    side = (
        max(math.sqrt(extent.prod() / len(points)), extent.max() / len(points))
        or float(np.ptp(points))
        or 1.0
    )
    return _Grid(low[0], low[1], side, int(extent[0] / side) + 1, int(extent[1] / side) + 1)


@kernel
def _bucket(place: float, count: int) -> int:
    return int(min(max(place, 0.0), count - 1.0))


@kernel
def _sort_into_buckets(
    places: np.ndarray, columns: int, rows: int, starts: np.ndarray, members: np.ndarray
) -> None:
    """A counting sort: bucket b gets ``members[starts[b] : starts[b + 1]]``."""
    for point in range(len(members)):
        starts[_bucket(places[1, point], rows) * columns + _bucket(places[0, point], columns) + 2] += 1
    for bucket in range(2, len(starts)):
        starts[bucket] += starts[bucket - 1]
    for point in range(len(members)):
        after = _bucket(places[1, point], rows) * columns + _bucket(places[0, point], columns) + 1
        members[starts[after]] = point
        starts[after] += 1


@kernel
def _search(
    starts: np.ndarray,
    members: np.ndarray,
    places: np.ndarray,
    ranks: np.ndarray,
    columns: int,
    rows: int,
    span: float,
    xs: np.ndarray,
    ys: np.ndarray,
    query_ranks: np.ndarray,
    squares: np.ndarray,
    square_bits: np.ndarray,
    found: np.ndarray,
    keys: np.ndarray,
    distances: np.ndarray,
    indices: np.ndarray,
) -> None:
    # Unsigned indices spare Numba its test for negative ones.
    count, radius = indices.shape[1], 1.0
    for query in range(len(xs)):
        x, y, rank = xs[query], ys[query], query_ranks[query]
        while True:
            total, limit = 0, np.float32(radius * radius)
            reach = 1.000001 * radius
            first, last = _bucket(x - reach, columns), _bucket(x + reach, columns)
            for row in range(_bucket(y - reach, rows), _bucket(y + reach, rows) + 1):
                for at in range(
                    np.uint32(starts[row * columns + first]), np.uint32(starts[row * columns + last + 1])
                ):
                    square = np.float32((places[0, at] - x) ** 2 + (places[1, at] - y) ** 2)
                    # Written always and kept by counting, because a branch here is mispredicted.
                    squares[np.uint32(total)], found[np.uint32(total)] = square, members[at]
                    total += (square <= limit) & (ranks[at] < rank)
            if total >= count or not radius <= span:
                break
            radius *= _GROWTH

        # Positive floats are ordered as their bits are, so one integer orders by distance and then by index.
        for i in range(total):
            keys[i] = (np.int64(square_bits[i]) << 32) | found[i]
        if total > 2 * count + 16:
            total = _keep_the_nearer(keys, squares, total, count)
        for i in range(total):
            place, key = 0, keys[i]
            for j in range(total):
                place += keys[j] < key
            if place < count:
                distances[query, np.uint32(place)] = math.sqrt(squares[i])
                indices[query, np.uint32(place)] = key & 0xFFFFFFFF
        radius = max(_FIRST_MARGIN * distances[query, count - 1], 0.1) if total >= count else 1.0


@kernel
def _keep_the_nearer(keys: np.ndarray, squares: np.ndarray, total: int, count: int) -> int:
    """Drop most of the keys beyond the least `count`, by bisection. Returns how many are left."""
    low, high = 0, 0
    for i in range(total):
        high = max(high, keys[i])
    while True:
        middle, within = low + (high - low) // 2, 0
        for i in range(total):
            within += keys[i] <= middle
        if within < count:
            low = middle + 1
        elif within > 2 * count:
            high = middle
        else:
            break
    kept = 0
    for i in range(total):
        if keys[i] <= middle:
            keys[kept], squares[kept] = keys[i], squares[i]
            kept += 1
    return kept
