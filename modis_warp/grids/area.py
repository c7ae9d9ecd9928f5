"""The user's own area: a box on one map, and the rows and columns that hold it on another."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine

from modis_warp.core.georeference import is_rotated, is_swath, place, transform_of
from modis_warp.core.labels import label_of
from modis_warp.core.wording import Message
from modis_warp.errors import InputError, NoOverlapError
from modis_warp.grids.geolocation import to_degrees, to_vectors
from modis_warp.grids.target_grid import Grid, equal_area_crs, parse_crs

Window = tuple[slice, slice]
WindowOf = Callable[[Grid], Window]  # says which part of a grid will be used
_DEGREES = "EPSG:4326"
_SAMPLES_A_SIDE = 65
_ROUNDING = 1e-4  # of a cell: an edge this near a cell's edge is on it
_WIDEST_ACROSS = 300  # degrees, of a box whose east is less than its west
_LOCAL = 0.95  # the cosine of the angle from a box's middle to its corners, if it is no larger than a granule


@dataclass(frozen=True)
class Area:
    """A box. Across 180 degrees, `east` runs on beyond 180."""

    west: float
    south: float
    east: float
    north: float
    crs: pyproj.CRS

    @classmethod
    def of(cls, bbox: Any, crs: Any = None) -> "Area | None":
        """Check a user's box, which is in longitude and latitude unless `crs` says otherwise."""
        if bbox is None:
            if crs is not None:
                raise InputError(
                    Message("{--bbox-crs} says where a box lies. Give {--bbox} too, or leave it out.")
                )
            return None
        order = "Give four numbers: west, south, east, north."
        try:
            west, south, east, north = map(float, () if isinstance(bbox, str) else bbox)
        except (TypeError, ValueError) as error:
            raise InputError(Message("{--bbox} is {bbox!r}. {order}", bbox=bbox, order=order)) from error
        given, system = f"{west:.10g} {south:.10g} {east:.10g} {north:.10g}", parse_crs(crs or _DEGREES)
        if system.is_geographic:
            if max(abs(south), abs(north)) > 90 or max(abs(west), abs(east)) > 360:
                raise InputError(
                    f"The box {given} is not in longitude and latitude. "
                    + Message(
                        "{order} If they are a map's own coordinates, name that map with {--bbox-crs}.",
                        order=order,
                    )
                )
            # Edges that are merely swapped would go nearly all the way round the world.
            if east < west and east + 360 - west <= _WIDEST_ACROSS:
                east += 360
        if not (west < east and south < north and math.isfinite(east - west + north - south)):
            raise InputError(f"The box {given} is empty. {order}")
        return cls(west, south, east, north, system)

    def centred_crs(self) -> pyproj.CRS | None:
        """An equal-area map centred on the box, unless the box is too large for one."""
        positions = to_vectors(*self._points(pyproj.CRS(_DEGREES)))
        middle = positions.mean(axis=1)
        is_local = positions.size and (middle @ positions).min() > _LOCAL * np.linalg.norm(middle)
        return equal_area_crs(positions) if is_local else None

    def squared_on(self, crs: pyproj.CRS) -> "Area":
        """The box round this one on a projected map."""
        x, y = self._points(crs)
        return self if crs.is_geographic or not x.size else Area(x.min(), y.min(), x.max(), y.max(), crs)

    def window(self, grid: Grid, spare: float = 0) -> Window | None:
        """The rows and columns that the box touches, with `spare` metres round them; None if there are none.

        On a grid that circles the globe the columns may run on beyond either edge.
        """
        height, width = grid.shape
        x, y = self._points(grid.crs)
        if grid.crs.is_geographic and x.size:
            if not self.crs.is_geographic:
                middle = float(to_degrees(to_vectors(x, y).mean(axis=1))[0])
                x = x - 360 * np.round((x - middle) / 360)
            turns = np.round((x.mean() - (grid.transform * (width / 2, height / 2))[0]) / 360)
            x = x - 360 * turns
            if not _circles_the_globe(grid):
                x, y = _in_each_turn(x, y, grid)
        columns, rows = ~grid.transform * (x, y)
        wraps = _circles_the_globe(grid)
        if not (grid.crs.equals(self.crs, ignore_axis_order=True) or grid.crs.is_geographic):
            # A projection may tear the box, or throw its far parts anywhere. So only what lands on the grid
            # counts, with the cells between the samples, and with whatever of the grid lies in the box.
            rows, columns = self._on_grid(grid, rows, columns)
        if not rows.size:
            return None
        margin = spare / grid.cell_metres() - _ROUNDING
        top, left = (math.floor(values.min() - margin) for values in (rows, columns))
        bottom, right = (math.ceil(values.max() + margin) for values in (rows, columns))
        top, bottom = max(top, 0), min(max(bottom, top + 1), height)
        right = max(right, left + 1)
        if not wraps or right - left >= width:
            left, right = (0, width) if wraps else (max(left, 0), min(right, width))
        return (slice(top, bottom), slice(left, right)) if top < bottom and left < right else None

    def crop(self, scene: xr.DataArray, spare: float = 0) -> tuple[xr.DataArray, tuple[Any, Any]]:
        """Return the part of a scene that the box touches, and the rows and columns that were taken."""
        if is_swath(scene):
            inside = self._holds(scene["longitude"].to_numpy(), scene["latitude"].to_numpy())
            if not inside.any():
                raise self.missed(label_of(scene))
            rows, columns = (slice(at.min(), at.max() + 1) for at in np.nonzero(inside))
            return scene.isel(y=rows, x=columns), (rows, columns)
        if scene.rio.crs is None:
            raise InputError(
                Message(
                    "{label} has no coordinate reference system, so {--bbox} cannot be found on it. Assign "
                    "one, for example with `rio edit-info --crs`.",
                    label=label_of(scene),
                )
            )
        grid = Grid.of(scene)
        if (window := self.window(grid, spare)) is None:
            raise self.missed(label_of(scene), grid)
        rows, columns = window
        across: Any = columns
        if columns.start < 0 or columns.stop > grid.shape[1]:
            across = np.arange(columns.start, columns.stop) % grid.shape[1]
        transform = transform_of(scene) * Affine.translation(columns.start, rows.start)
        part = scene.isel(y=rows, x=across)
        labels = {dim: part[dim].attrs for dim in "yx" if dim in part.coords}
        part = place(part, transform, None)
        for dim, attributes in labels.items():
            part[dim].attrs = attributes
        return part, (rows, across)

    def missed(self, label: object, grid: Grid | None = None) -> NoOverlapError:
        """The refusal of data that lie elsewhere."""
        where = ""
        if grid is not None and (degrees := _lattice(grid)[2:])[0].size:
            where = " It spans about {:.2f} {:.2f} {:.2f} {:.2f} in degrees.".format(
                *(end(values) for end in (np.min, np.max) for values in degrees)
            )
        return NoOverlapError(
            Message(
                "{label} lies outside {--bbox}.{where} Give west, south, east and north.",
                label=label,
                where=where,
            )
        )

    def _points(self, crs: pyproj.CRS) -> tuple[np.ndarray, np.ndarray]:
        """A lattice over the box, as far as `crs` can show it. Its inside counts too: it may hold a pole."""
        spans = (self.west, self.east), (self.south, self.north)
        x, y = (v.ravel() for v in np.meshgrid(*(np.linspace(*ends, _SAMPLES_A_SIDE) for ends in spans)))
        if not (crs.is_geographic and self.crs.is_geographic):
            x, y = pyproj.Transformer.from_crs(self.crs, crs, always_xy=True).transform(x, y)
        shown = np.isfinite(x) & np.isfinite(y)
        return x[shown], y[shown]

    def _on_grid(self, grid: Grid, rows: np.ndarray, columns: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        on = (rows >= 0) & (rows <= grid.shape[0]) & (columns >= 0) & (columns <= grid.shape[1])
        if on.all() and on.size == _SAMPLES_A_SIDE**2:
            return rows, columns
        own_rows, own_columns, longitude, latitude = _lattice(grid)
        inside = self._holds(longitude, latitude)
        rows, columns = np.r_[rows[on], own_rows[inside]], np.r_[columns[on], own_columns[inside]]
        down, across = np.divide(grid.shape, 4 * _SAMPLES_A_SIDE)
        return np.r_[rows - down, rows + down], np.r_[columns - across, columns + across]

    def _holds(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        if self.crs.is_geographic:
            x, y = self.west + (longitude - self.west) % 360, latitude
        else:
            to_map = pyproj.Transformer.from_crs(_DEGREES, self.crs, always_xy=True)
            x, y = to_map.transform(longitude, latitude)
        return (x >= self.west) & (x <= self.east) & (y >= self.south) & (y <= self.north)


def _in_each_turn(x: np.ndarray, y: np.ndarray, grid: Grid) -> tuple[np.ndarray, np.ndarray]:
    """A wide box may meet a grid in degrees twice, a turn apart. Return its points wherever it does."""
    west, east = (end(corner[0] for corner in grid.corners) for end in (min, max))
    turns = [turn for turn in (-360, 0, 360) if x.min() + turn < east and x.max() + turn > west] or [0]
    return np.concatenate([x + turn for turn in turns]), np.tile(y, len(turns))


def _lattice(grid: Grid) -> tuple[np.ndarray, ...]:
    """Rows, columns, longitudes and latitudes of points all over a grid, where it is on the globe."""
    rows, columns = np.meshgrid(*(np.linspace(0, size, 4 * _SAMPLES_A_SIDE + 1) for size in grid.shape))
    shown = grid.shows(rows, columns)
    return rows[shown], columns[shown], *to_degrees(grid.vectors(rows[shown], columns[shown]))


def _circles_the_globe(grid: Grid) -> bool:
    step = abs(grid.transform.a)
    whole_turn = abs(step * grid.shape[1] - 360) < step / 4
    return grid.crs.is_geographic and not is_rotated(grid.transform) and whole_turn
