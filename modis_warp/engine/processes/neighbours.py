"""Choose conditioning sets. This runs on the host, so that every device breaks ties alike."""

import math

import numpy as np

from modis_warp.engine.kernels.cpu.search import nearest_of_lower_rank
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR

# Points searched at once, relative to those that all of the queries among them may use.
_GROWTH = 2
_FIRST_SEARCH = 128
_SPACING_SAMPLE, _SPACING_NEIGHBOURS = 200, 12


def nearest(sources: np.ndarray, queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances to, and indices of, the `count` nearest `sources`, nearest first: (queries, count) each.

    Points have shape (points, dimensions), on a line or in the plane.
    """
    ranks = np.zeros(len(sources), np.int32), np.ones(len(queries), np.int32)
    return nearest_ranked(sources, ranks[0], queries, ranks[1], min(count, len(sources)))


def nearest_ranked(
    sources: np.ndarray, source_ranks: np.ndarray, queries: np.ndarray, query_ranks: np.ndarray, count: int
) -> tuple[np.ndarray, np.ndarray]:
    """As `nearest`, among the sources of lower rank than the query.

    Places left over hold an infinite distance and `NO_NEIGHBOUR`.
    """
    return nearest_of_lower_rank(_in_plane(sources), source_ranks, _in_plane(queries), query_ranks, count)


def nearest_earlier(
    points: np.ndarray, order: np.ndarray, count: int, wanted: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """As `nearest_ranked`, for each of `points` among those that precede it in `order`.

    Given a mask of `wanted` points, the other points get no neighbours.
    """
    ranks = np.empty(len(points), np.int32)
    ranks[order] = np.arange(len(points))
    distances, indices = nearest_ranked(points[:0], ranks[:0], points, ranks, count)
    start = 0
    while start < len(points):
        stop = max(start * _GROWTH, _FIRST_SEARCH)
        # In the points' own order, which for a raster keeps successive queries close together.
        sources = np.flatnonzero(ranks < stop)
        rows = sources[(ranks[sources] >= start) & (True if wanted is None else wanted[sources])]
        distances[rows], found = nearest_ranked(
            points[sources], ranks[sources], points[rows], ranks[rows], count
        )
        indices[rows] = renumbered(found, sources)
        start = stop
    return distances, indices


def typical_spacing(points: np.ndarray) -> float:
    """The step of a grid as dense as `points` (points, dimensions) typically are, gaps aside."""
    distances = nearest(points, points[:: -(-len(points) // _SPACING_SAMPLE)], _SPACING_NEIGHBOURS + 1)[0]
    others, radius = max(distances.shape[1] - 1, 1), float(np.median(distances[:, -1]))
    on_a_line = points.shape[1] == 1 or not np.ptp(points, axis=0).all()
    return radius * (2 / others if on_a_line else math.sqrt(math.pi / others))


def renumbered(found: np.ndarray, numbers: np.ndarray) -> np.ndarray:
    """``numbers[found]``, with `NO_NEIGHBOUR` left as it is."""
    return np.append(numbers, NO_NEIGHBOUR).astype(np.int32)[found]


def conditioning_sets(neighbours: np.ndarray, first_point: int = 0) -> np.ndarray:
    """Append to each row of `neighbours` its own point, counting from `first_point`."""
    own = np.arange(first_point, first_point + len(neighbours), dtype=np.int32)
    return np.column_stack([neighbours, own])


def _in_plane(points: np.ndarray) -> np.ndarray:
    if points.shape[1] > 2:
        raise ValueError("neighbours are sought on a line or in the plane")
    points = np.asarray(points, dtype=float)
    return points if points.shape[1] == 2 else np.column_stack([points, np.zeros(len(points))])
