"""Bilinear interpolation from a lattice over the square [-0.5, 0.5]^2, and its transpose.

`points` has shape (2, count), x first. A point outside the square takes the value at the nearest edge.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.threads import share_out

_LEAST_POINTS = 8192


def interpolate(lattice: np.ndarray, points: np.ndarray) -> np.ndarray:
    """`lattice` (draws, channels, rows, columns) at the points: (draws, channels, count)."""
    planes = np.ascontiguousarray(lattice).reshape(-1, *lattice.shape[2:])
    points = np.ascontiguousarray(points)
    values = np.empty((len(planes), points.shape[1]))
    share_out(
        lambda start, stop: _interpolate(planes, points, values, start, stop), points.shape[1], _LEAST_POINTS
    )
    return values.reshape(*lattice.shape[:2], -1)


def deposit(values: np.ndarray, points: np.ndarray, rows: int, columns: int) -> np.ndarray:
    """The transpose of `interpolate`: `values` (draws, channels, count) shared among their four nodes."""
    flat = np.ascontiguousarray(values).reshape(-1, values.shape[2])
    points = np.ascontiguousarray(points)
    planes = np.zeros((len(flat), rows, columns))
    least = 1 if points.shape[1] > _LEAST_POINTS else len(flat)
    share_out(lambda start, stop: _deposit(flat[start:stop], points, planes[start:stop]), len(flat), least)
    return planes.reshape(*values.shape[:2], rows, columns)


@kernel
def _locate(coordinate: float, nodes: int) -> tuple[np.uint32, np.uint32, float]:
    position = min(max(coordinate + 0.5, 0.0), 1.0) * (nodes - 1)
    before = min(int(position), nodes - 2)
    # Unsigned indices spare Numba its test for negative ones.
    return np.uint32(before), np.uint32(before + 1), position - before


@kernel
def _interpolate(planes: np.ndarray, points: np.ndarray, values: np.ndarray, start: int, stop: int) -> None:
    for point in range(start, stop):
        left, right, u = _locate(points[0, point], planes.shape[2])
        top, bottom, v = _locate(points[1, point], planes.shape[1])
        for plane in range(len(planes)):
            upper = (1 - u) * planes[plane, top, left] + u * planes[plane, top, right]
            lower = (1 - u) * planes[plane, bottom, left] + u * planes[plane, bottom, right]
            values[plane, point] = (1 - v) * upper + v * lower


@kernel
def _deposit(values: np.ndarray, points: np.ndarray, planes: np.ndarray) -> None:
    for point in range(points.shape[1]):
        left, right, u = _locate(points[0, point], planes.shape[2])
        top, bottom, v = _locate(points[1, point], planes.shape[1])
        for plane in range(len(planes)):
            upper, lower = (1 - v) * values[plane, point], v * values[plane, point]
            planes[plane, top, left] += (1 - u) * upper
            planes[plane, top, right] += u * upper
            planes[plane, bottom, left] += (1 - u) * lower
            planes[plane, bottom, right] += u * lower
