"""Find the cells of a scene that lie inside polygons."""

import itertools
from collections.abc import Sequence

import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from rasterio.features import rasterize

from modis_warp.errors import InputError
from modis_warp.grids.align import CellGeometry, is_geographic

_BLOCK_SIDE, _OVERSAMPLING = 512, 8

Polygon = list[np.ndarray]  # the outer ring and any holes, each (points, 2)


class _Outlines:
    """Polygons, each with its box and with the value that it paints. Later ones paint over earlier ones."""

    def __init__(self, polygons: Sequence[Polygon], holes: Sequence[Polygon]) -> None:
        self.polygons, self.values = [*polygons, *holes], [1] * len(polygons) + [0] * len(holes)
        points = np.concatenate([polygon[0] for polygon in self.polygons])
        starts = np.cumsum([0, *(len(polygon[0]) for polygon in self.polygons[:-1])])
        self.least, self.greatest = np.minimum.reduceat(points, starts), np.maximum.reduceat(points, starts)

    def within_reach(self, shape: tuple[int, int], transform: Affine) -> np.ndarray:
        """The polygons whose boxes hold a cell's centre. Drawing the others would only take time."""
        ends = self.least, self.greatest
        corners = np.array([~transform * (x[:, 0], y[:, 1]) for x in ends for y in ends]) - 0.5
        first = np.maximum(np.ceil(corners.min(axis=0) - 1e-6), 0)
        last = np.minimum(np.floor(corners.max(axis=0) + 1e-6), np.array(shape)[::-1, None] - 1)
        return np.flatnonzero((first <= last).all(axis=0))


def cells_inside(
    polygons: Sequence[Polygon],
    crs: pyproj.CRS | None,
    like: xr.DataArray,
    label: object,
    holes: Sequence[Polygon] = (),
) -> np.ndarray:
    """Return true, (y, x), where the centre of a cell of `like` lies in one of the polygons of `label`."""
    cells, outlines = CellGeometry.of(like), _Outlines(polygons, holes)
    if cells.crs is None:  # The polygons can only be in the raster's own coordinates.
        return _burn(outlines, cells.shape, cells.transform, wraps=False)
    if crs is None:
        raise InputError(
            f"{label} does not name its coordinate reference system. Keep a shapefile's .prj beside it, "
            "or export it again with one."
        )
    extent = np.abs([outlines.least, outlines.greatest]).max(axis=(0, 1))
    if is_geographic(crs) and (extent[0] > 360 or extent[1] > 90.001):
        raise InputError(
            f"{label} has coordinates that are not longitude and latitude, in that order. "
            "Export it in EPSG:4326, or with its CRS named in the file."
        )
    if cells.positions is None and crs.equals(cells.crs, ignore_axis_order=True):
        return _burn(outlines, cells.shape, cells.transform, wraps=crs.is_geographic)
    inside = np.zeros(cells.shape, bool)
    for top, left in itertools.product(*(range(0, size, _BLOCK_SIDE) for size in cells.shape)):
        block = slice(top, top + _BLOCK_SIDE), slice(left, left + _BLOCK_SIDE)
        inside[block] = _contains(outlines, *cells.crop(*block).centres(crs), wraps=crs.is_geographic)
    return inside


def _contains(outlines: _Outlines, x: np.ndarray, y: np.ndarray, *, wraps: bool) -> np.ndarray:
    """Look points up in a fine drawing of the polygons.

    The points go to the polygons and not the reverse, since an outline may have no image in the scene's
    projection: beyond a geostationary horizon, say, or in a swath.
    """
    known, inside = np.isfinite(x), np.zeros(x.shape, bool)
    if not known.any():
        return inside
    x, y, side = x[known], y[known], _OVERSAMPLING * _BLOCK_SIDE
    if wraps:
        x = (x - x[0] + 180) % 360 + x[0] - 180
    width, height = (max(np.ptp(values), 1e-6) / (side - 1) for values in (x, y))
    drawing = Affine(width, 0, x.min() - width / 2, 0, height, y.min() - height / 2)
    columns, rows = ~drawing * (x, y)
    inside[known] = _burn(outlines, (side, side), drawing, wraps=wraps)[rows.astype(int), columns.astype(int)]
    return inside


def _burn(outlines: _Outlines, shape: tuple[int, int], transform: Affine, *, wraps: bool) -> np.ndarray:
    shapes = [
        (
            {"type": "Polygon", "coordinates": [(ring + shift).tolist() for ring in outlines.polygons[at]]},
            outlines.values[at],
        )
        for shift in np.array([(0, 0), (-360, 0), (360, 0)] if wraps else [(0, 0)])
        for at in outlines.within_reach(shape, Affine.translation(*-shift) * transform)
    ]
    if not shapes:
        return np.zeros(shape, bool)
    return rasterize(shapes, shape, transform=transform, dtype="uint8").view(bool)
