"""Choose conditioning sets. This runs on the host, so that every device breaks ties alike."""

import numpy as np
from scipy.spatial import KDTree

from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.threads import thread_count

# Points searched by one tree, relative to those that all of its queries may use.
_GROWTH = 1.3
_FIRST_TREE = 128
_CHUNK = 32_768


def nearest(sources: np.ndarray, queries: np.ndarray, count: int) -> tuple[np.ndarray, np.ndarray]:
    """Distances to, and indices of, the `count` nearest `sources`, nearest first: (queries, count) each."""
    count = min(count, len(sources))
    tree = KDTree(sources, balanced_tree=False, compact_nodes=False)
    distances = np.empty((len(queries), count), dtype=np.float32)
    indices = np.empty((len(queries), count), dtype=np.int32)
    for start in range(0, len(queries), _CHUNK):
        part = slice(start, start + _CHUNK)
        workers = thread_count() if len(queries) > 1000 else 1
        found = tree.query(queries[part], count, workers=workers)
        distances[part], indices[part] = (array.reshape(-1, count) for array in found)
    return distances, indices


def nearest_earlier(
    points: np.ndarray, order: np.ndarray, count: int, wanted: np.ndarray | None = None
) -> tuple[np.ndarray, np.ndarray]:
    """As `nearest`, for each of `points` (points, 2) among those that precede it in `order`.

    Places left over hold an infinite distance and `NO_NEIGHBOUR`. One tree serves a stretch of the order, and
    a few extra candidates make up for those that turn out to come later. Given a mask of `wanted` points, the
    other points get no neighbours.
    """
    distances = np.full((len(points), count), np.inf, dtype=np.float32)
    indices = np.full((len(points), count), NO_NEIGHBOUR, dtype=np.int32)
    start = 0
    while start < len(points):
        stop = min(len(points), max(int(start * _GROWTH), _FIRST_TREE, 2 * count))
        # In the points' own order, which for a raster keeps successive queries close together.
        ranks = start + np.argsort(order[start:stop])
        ranks = ranks if wanted is None else ranks[wanted[order[ranks]]]
        candidates = int(count * _GROWTH) + 3 if start else stop
        found_distances, found_ranks = nearest(points[order[:stop]], points[order[ranks]], candidates)
        later = found_ranks >= ranks[:, None]
        found = order.take(found_ranks)
        np.putmask(found, later, NO_NEIGHBOUR)
        np.putmask(found_distances, later, np.inf)
        # Move the earlier ones to the front of their rows, still nearest first.
        front = (
            np.argsort(later, axis=1, kind="stable")[:, :count]
            + later.shape[1] * np.arange(len(ranks))[:, None]
        )
        rows, width = order[ranks], front.shape[1]
        distances[rows, :width], indices[rows, :width] = found_distances.take(front), found.take(front)
        start = stop
    return distances, indices


def conditioning_sets(neighbours: np.ndarray, first_point: int = 0) -> np.ndarray:
    """Append to each row of `neighbours` its own point, counting from `first_point`."""
    own = np.arange(first_point, first_point + len(neighbours), dtype=np.int32)
    return np.column_stack([neighbours, own])
