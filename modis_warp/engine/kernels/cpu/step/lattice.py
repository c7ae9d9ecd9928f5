"""Bilinear interpolation from a lattice over the square [-0.5, 0.5]^2, and its transpose.

`points` has shape (2, count), x first. A point outside the square takes the value at the nearest edge.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import inner, kernel
from modis_warp.engine.threads import share_out

_LEAST_POINTS = 32_768
# Points are located a run at a time. Each pass over a run is then a loop simple enough to be vectorised.
_RUN = 256


def interpolate(lattice: np.ndarray, points: np.ndarray, out: np.ndarray | None = None) -> np.ndarray:
    """`lattice` (draws, channels, rows, columns) at the points: (draws, channels, count).

    Each draw of `out`, which only the CPU's own kernels give, must be contiguous.
    """
    lattice, points = np.ascontiguousarray(lattice), np.ascontiguousarray(points)
    values = np.empty((*lattice.shape[:2], points.shape[1])) if out is None else out

    def work(start: int, stop: int) -> None:
        for planes, of_draw in zip(lattice, values, strict=True):
            _interpolate(planes, points, of_draw, *_places(), start, stop)

    share_out(work, points.shape[1], _LEAST_POINTS)
    return values


def deposit(values: np.ndarray, points: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The transpose of `interpolate`: `values` (draws, channels, count) shared among their four nodes."""
    points, lattice = np.ascontiguousarray(points), np.zeros((*values.shape[:2], rows, columns))
    for planes, of_draw in zip(lattice, values, strict=True):
        _deposit(np.ascontiguousarray(of_draw), points, planes, *_places())
    return lattice


def _places() -> tuple[np.ndarray, np.ndarray]:
    """For a run of points: each one's top left node, and how far across and down from it the point lies."""
    # Unsigned indices spare Numba its test for negative ones.
    return np.empty(_RUN, np.uint32), np.empty((2, _RUN))


@inner
def _locate(
    x: np.ndarray, y: np.ndarray, rows: int, columns: int, corners: np.ndarray, fractions: np.ndarray
) -> None:
    for point in range(len(x)):
        # In this order, max sends NaN to the first node.
        across = min(max(0.0, x[point] + 0.5), 1.0) * (columns - 1)
        down = min(max(0.0, y[point] + 0.5), 1.0) * (rows - 1)
        left, top = np.int32(min(across, columns - 2.0)), np.int32(min(down, rows - 2.0))
        corners[point] = top * columns + left
        fractions[0, point], fractions[1, point] = across - left, down - top


@kernel
def _interpolate(
    planes: np.ndarray,
    points: np.ndarray,
    values: np.ndarray,
    corners: np.ndarray,
    fractions: np.ndarray,
    start: int,
    stop: int,
) -> None:
    channels, rows, columns = planes.shape
    right, below = np.uint32(1), np.uint32(columns)
    for first in range(start, stop, _RUN):
        last = min(first + _RUN, stop)
        _locate(points[0][first:last], points[1][first:last], rows, columns, corners, fractions)
        for channel in range(channels):
            nodes, run = planes[channel].reshape(-1), values[channel][first:last]
            for point in range(len(run)):
                corner, u, v = corners[point], fractions[0, point], fractions[1, point]
                upper = (1 - u) * nodes[corner] + u * nodes[corner + right]
                lower = (1 - u) * nodes[corner + below] + u * nodes[corner + below + right]
                run[point] = (1 - v) * upper + v * lower


@kernel
def _deposit(
    values: np.ndarray, points: np.ndarray, planes: np.ndarray, corners: np.ndarray, fractions: np.ndarray
) -> None:
    channels, rows, columns = planes.shape
    right, below = np.uint32(1), np.uint32(columns)
    for first in range(0, points.shape[1], _RUN):
        last = min(first + _RUN, points.shape[1])
        _locate(points[0][first:last], points[1][first:last], rows, columns, corners, fractions)
        for channel in range(channels):
            nodes, run = planes[channel].reshape(-1), values[channel][first:last]
            for point in range(len(run)):
                corner, u, v = corners[point], fractions[0, point], fractions[1, point]
                upper, lower = (1 - v) * run[point], v * run[point]
                nodes[corner] += (1 - u) * upper
                nodes[corner + right] += u * upper
                nodes[corner + below] += (1 - u) * lower
                nodes[corner + below + right] += u * lower
