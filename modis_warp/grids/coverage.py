"""Place points and polygons among a grid's cells, and find how much of each cell a polygon covers.

A *ring* is (points, 2), and ends where it starts. *Places* are fractional (column, row), counted from the
grid's first corner.
"""

from collections.abc import Sequence

import numpy as np
import pyproj

from modis_warp.grids.align import CellGeometry, is_geographic
from modis_warp.grids.polygons import Polygon

# An edge that is straight on one map is curved on another, so it is cut at this many lines across the grid.
_LINES = 257
# The grid's box on another map is found from this many cells a side, and then widened by this share.
_CELLS_A_SIDE, _MARGIN = 65, 0.1
_TURNS = np.array([[0.0, 0], [-360, 0], [360, 0]])


class Locator:
    """Takes coordinates in `crs` to places among the `cells`. If either has no CRS, they share one."""

    def __init__(self, cells: CellGeometry, crs: pyproj.CRS | None) -> None:
        self._cells, self._transformer = cells, None
        if crs is not None and cells.crs is not None and not crs.equals(cells.crs, ignore_axis_order=True):
            self._transformer = pyproj.Transformer.from_crs(crs, cells.crs, always_xy=True)
            self._from_degrees, self._box = crs.is_geographic, _box_of(cells, crs)
        self._to_degrees = is_geographic(cells.crs)

    def points(self, points: np.ndarray) -> np.ndarray:
        """The places of `points` (count, 2). Those that the grid's map does not show are NaN."""
        points = self._on_map(points)
        if self._to_degrees:
            middle = (self._cells.transform * (self._cells.shape[1] / 2, self._cells.shape[0] / 2))[0]
            points[:, 0] = (points[:, 0] - middle + 180) % 360 + middle - 180
        return self._places(points)

    def ring(self, ring: np.ndarray) -> list[np.ndarray]:
        """Rings of places, which together enclose what the `ring` does on the grid and near it."""
        pieces = [ring]
        if self._transformer is not None:
            # Far from the grid, its map may have no image of the ring, or a torn one.
            lines = np.linspace(*self._box, _LINES).T
            turned = (ring + turn for turn in _TURNS[: 3 if self._from_degrees else 1])
            near = (each for each in turned if _overlaps(each, *self._box))
            pieces = [self._on_map(np.clip(_cut(each, *lines), *self._box)) for each in near]
            pieces = [piece[np.isfinite(piece).all(axis=1)] for piece in pieces]
            pieces = [np.vstack([piece, piece[:1]]) for piece in pieces if len(piece)]
            for piece in pieces if self._to_degrees else ():
                piece[:, 0] = np.unwrap(piece[:, 0], period=360)
        turns = _TURNS[: 3 if self._to_degrees else 1]
        placed = (self._places(piece + turn) for piece in pieces for turn in turns)
        return [each for each in placed if _overlaps(each, np.zeros(2), np.array(self._cells.shape[::-1]))]

    def _on_map(self, points: np.ndarray) -> np.ndarray:
        if self._transformer is not None:
            points = np.column_stack(self._transformer.transform(*points.T))
        return np.where(np.isfinite(points), points, np.nan)

    def _places(self, points: np.ndarray) -> np.ndarray:
        return np.column_stack(~self._cells.transform * tuple(points.T))


class Outline:
    """Some `polygons` as rings of places."""

    def __init__(self, polygons: Sequence[Polygon], locator: Locator) -> None:
        self._rings = [
            (piece, -1 if number else 1)  # the first ring of a polygon is its outside, and the rest are holes
            for polygon in polygons
            for number, ring in enumerate(polygon)
            for piece in locator.ring(ring)
        ]
        points = np.concatenate([ring for ring, _ in self._rings] or [np.zeros((1, 2))])
        self.least, self.greatest = points.min(axis=0), points.max(axis=0)

    def coverage(self, rows: slice, columns: slice) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The cells of a window that are covered: their rows and columns in it, and the share of each."""
        start, stop = np.array([columns.start, rows.start]), np.array([columns.stop, rows.stop])
        first, last = _cells_around(self.least, self.greatest, start, stop)
        shares = np.zeros((last - first)[::-1])
        for ring, sign in self._rings if shares.size else ():
            low, high = _cells_around(ring.min(axis=0), ring.max(axis=0), first, last)
            if (high > low).all():
                (left, top), (right, bottom) = low - first, high - first
                shares[top:bottom, left:right] += sign * _enclosed(ring - low, *(high - low))
        # Rounding leaves traces in cells that are not covered.
        down, across = np.nonzero(shares > 1e-12)
        left, top = first - start
        return top + down, left + across, np.minimum(shares[down, across], 1)


def _enclosed(ring: np.ndarray, width: int, height: int) -> np.ndarray:
    """(height, width): the exact share of each cell inside a `ring` of places.

    The ring is cut into pieces that each lie in one cell. By Green's theorem a piece that descends by h adds,
    with that sign, the area to its right: part of its own cell, and h of every later cell of its row.
    """
    points = np.clip(_cut(ring, np.arange(width + 1), np.arange(height + 1)), 0, [width, height])
    middles, descents = (points[1:] + points[:-1]) / 2, np.diff(points[:, 1])
    columns, rows = np.minimum(middles.astype(int), [width - 1, height - 1]).T
    to_the_right = descents * (columns + 1 - middles[:, 0])
    steps = np.zeros((height, width + 1))
    np.add.at(steps, (rows, columns), to_the_right)
    np.add.at(steps, (rows, columns + 1), descents - to_the_right)
    return np.abs(np.cumsum(steps[:, :-1], axis=1))


def _cut(ring: np.ndarray, xs: np.ndarray, ys: np.ndarray) -> np.ndarray:
    """The `ring` with a further point wherever it crosses a line at one of the ascending `xs` or `ys`."""
    positions = [np.arange(len(ring), dtype=float)]  # along the ring, in edges
    for values, lines in zip(ring.T, (xs, ys), strict=True):
        starts, ends = values[:-1], values[1:]
        first = np.searchsorted(lines, np.minimum(starts, ends), side="right")
        counts = np.maximum(np.searchsorted(lines, np.maximum(starts, ends)) - first, 0)
        edges = np.repeat(np.arange(len(starts)), counts)
        crossed = lines[np.arange(len(edges)) + (first + counts - np.cumsum(counts))[edges]]
        positions.append(edges + (crossed - starts[edges]) / (ends - starts)[edges])
    along = np.sort(np.concatenate(positions))
    return np.column_stack([np.interp(along, positions[0], values) for values in ring.T])


def _cells_around(
    least: np.ndarray, greatest: np.ndarray, start: np.ndarray, stop: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The first cell around a box of places and the one beyond the last, within `start` and `stop`."""
    return np.clip(np.floor(least), start, stop).astype(int), np.clip(np.ceil(greatest), start, stop).astype(
        int
    )


def _overlaps(ring: np.ndarray, least: np.ndarray, greatest: np.ndarray) -> bool:
    return bool((ring.max(axis=0) > least).all() and (ring.min(axis=0) < greatest).all())


def _box_of(cells: CellGeometry, crs: pyproj.CRS) -> tuple[np.ndarray, np.ndarray]:
    """The least and the greatest x and y in `crs` of a box that holds all the `cells`."""
    rows, columns = cells.shape
    # The centres of a grid of half cells, from corner to corner, give even a single cell an extent.
    corners = CellGeometry((2 * rows, 2 * columns), cells.transform * cells.transform.scale(0.5), cells.crs)
    x, y = (values[np.isfinite(values)] for values in corners.centres(crs, _CELLS_A_SIDE))
    if not x.size:
        return np.zeros(2), np.zeros(2)
    if crs.is_geographic and np.ptp(x % 360) < min(np.ptp(x), 180):
        x = x % 360  # the grid lies across the date line
    least, greatest = np.array([x.min(), y.min()]), np.array([x.max(), y.max()])
    margin = (greatest - least) * (_MARGIN + 0.5 / min(rows, columns))
    least, greatest = least - margin, greatest + margin
    if crs.is_geographic:
        if greatest[0] - least[0] > 360:
            least[0], greatest[0] = -180, 180
        least[1], greatest[1] = max(least[1], -90), min(greatest[1], 90)
    return least, greatest
