"""Nearest neighbours in the plane, by a grid of buckets.

The points of a row of buckets lie side by side in memory, so a square about a query is a few plain scans. Its
size starts from that of the query before, which on a raster is nearly always right.
"""

import math

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR, Buckets
from modis_warp.engine.threads import share_out

_FIRST_MARGIN, _GROWTH = 1.12, 1.35


def nearest_of_lower_rank(
    points: np.ndarray, ranks: np.ndarray, sources: np.ndarray, queries: np.ndarray, count: int, grid: Buckets
) -> tuple[np.ndarray, np.ndarray]:
    """For each of the `queries`, the `count` nearest of those `sources` whose rank is below its own.

    Both index the `points` (2, points) and their `ranks` (points,), int32. Returns indices (queries, count),
    nearest first, and the distance (queries,) to the last. Places left over hold `NO_NEIGHBOUR`.

    Squared distances are rounded to single precision, and in a tie the earlier source comes first. So every
    device finds the same neighbours, whatever its last bits.
    """
    indices = np.full((len(queries), count), NO_NEIGHBOUR, dtype=np.int32)
    reaches = np.full(len(queries), np.inf)
    points, ranks = np.ascontiguousarray(points), np.ascontiguousarray(ranks)
    sources, queries = (np.ascontiguousarray(numbers, np.int32) for numbers in (sources, queries))
    buckets = (
        np.zeros(grid.columns * grid.rows + 2, np.int32),
        np.empty(len(sources), np.int32),
        np.empty((2, len(sources))),
        np.empty(len(sources), np.int32),
    )
    _sort_into_buckets(points, ranks, sources, grid, *buckets)

    def work(start: int, stop: int) -> None:
        squares, found = np.empty(len(sources) + 1, np.float32), np.empty(len(sources) + 1, np.int32)
        scratch = squares, squares.view(np.int32), found, np.empty(len(sources), np.int64)
        part = slice(start, stop)
        _search(points, ranks, sources, queries[part], grid, *buckets, *scratch, indices[part], reaches[part])

    share_out(work, len(queries), least=512)
    return indices, reaches * grid.side


@kernel
def _bucket(place: float, count: int) -> int:
    return int(min(place, count - 1.0)) if place > 0 else 0


@kernel
def _sort_into_buckets(
    points: np.ndarray,
    ranks: np.ndarray,
    sources: np.ndarray,
    grid: Buckets,
    starts: np.ndarray,
    members: np.ndarray,
    places: np.ndarray,
    member_ranks: np.ndarray,
) -> None:
    """A counting sort: bucket b gets ``members[starts[b] : starts[b + 1]]``, which index the `sources`.

    Their `places` are in units of a bucket, in which squared distances are safe in single precision.
    """
    left, top, side, columns, rows = grid
    for point in sources:
        x, y = (points[0, point] - left) / side, (points[1, point] - top) / side
        starts[_bucket(y, rows) * columns + _bucket(x, columns) + 2] += 1
    for bucket in range(2, len(starts)):
        starts[bucket] += starts[bucket - 1]
    for member, point in enumerate(sources):
        x, y = (points[0, point] - left) / side, (points[1, point] - top) / side
        after = _bucket(y, rows) * columns + _bucket(x, columns) + 1
        at = starts[after]
        members[at], places[0, at], places[1, at], member_ranks[at] = member, x, y, ranks[point]
        starts[after] += 1


@kernel
def _search(
    points: np.ndarray,
    ranks: np.ndarray,
    sources: np.ndarray,
    queries: np.ndarray,
    grid: Buckets,
    starts: np.ndarray,
    members: np.ndarray,
    places: np.ndarray,
    member_ranks: np.ndarray,
    squares: np.ndarray,
    square_bits: np.ndarray,
    found: np.ndarray,
    keys: np.ndarray,
    indices: np.ndarray,
    reaches: np.ndarray,
) -> None:
    left, top, side, columns, rows = grid
    # Unsigned indices spare Numba its test for negative ones.
    count, radius = indices.shape[1], 1.0
    for query, point in enumerate(queries):
        x, y, rank = (points[0, point] - left) / side, (points[1, point] - top) / side, ranks[point]
        while True:
            # The buckets at the edge hold all that lies beyond, so a square this large meets every source.
            meets_all = not radius < abs(x) + abs(y) + columns + rows
            total, limit = 0, np.float32(np.inf if meets_all else radius * radius)
            reach = 1.000001 * radius
            first, last = _bucket(x - reach, columns), _bucket(x + reach, columns)
            for row in range(_bucket(y - reach, rows), _bucket(y + reach, rows) + 1):
                for at in range(
                    np.uint32(starts[row * columns + first]), np.uint32(starts[row * columns + last + 1])
                ):
                    square = np.float32((places[0, at] - x) ** 2 + (places[1, at] - y) ** 2)
                    # Written always and kept by counting, because a branch here is mispredicted.
                    squares[np.uint32(total)], found[np.uint32(total)] = square, members[at]
                    total += (square <= limit) & (member_ranks[at] < rank)
            if total >= count or meets_all:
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
                indices[query, np.uint32(place)] = sources[key & 0xFFFFFFFF]
            if place == count - 1:
                reaches[query] = np.float32(math.sqrt(squares[i]))
        radius = max(_FIRST_MARGIN * reaches[query], 0.1) if total >= count else 1.0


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


def gap_depths(observed: np.ndarray) -> np.ndarray:
    """The distance from each cell to the nearest that is `observed` (rows, columns). One at least must be."""
    depths, scratch = np.empty(observed.shape), np.empty((2, observed.shape[1]), np.int64)
    _gap_depths(np.ascontiguousarray(observed), np.empty(observed.shape, np.int64), *scratch, depths)
    return depths


@kernel
def _gap_depths(
    observed: np.ndarray, heights: np.ndarray, owners: np.ndarray, starts: np.ndarray, depths: np.ndarray
) -> None:
    """First the `heights`, which are the distances within each column.

    Along a row, each column then offers a parabola of squared distances. Their lower envelope is kept on a
    stack: piece k belongs to the column ``owners[k]``, and holds from ``starts[k]`` on.
    """
    rows, columns = observed.shape
    for row in range(rows):
        for x in range(columns):
            heights[row, x] = 0 if observed[row, x] else heights[row - 1, x] + 1 if row else rows + columns
    for row in range(rows - 2, -1, -1):
        for x in range(columns):
            heights[row, x] = min(heights[row, x], heights[row + 1, x] + 1)
    for row in range(rows):
        top, height = -1, heights[row]
        for x in range(columns):
            start = 0
            while top >= 0:
                other = owners[top]
                lead = x * x + height[x] ** 2 - other * other - height[other] ** 2
                if lead >= 2 * (x - other) * starts[top]:
                    start = int(lead / (2 * (x - other))) + 1
                    break
                top -= 1
            if start < columns:
                top += 1
                owners[top], starts[top] = x, start
        for x in range(columns - 1, -1, -1):
            depths[row, x] = math.sqrt((x - owners[top]) ** 2 + height[owners[top]] ** 2)
            top -= x == starts[top]
