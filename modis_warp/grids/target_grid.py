"""The map grid that a swath or raster is put on."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine

from modis_warp.core.georeference import is_rotated, place, transform_of
from modis_warp.core.limits import MAX_CELLS_IN_MEMORY
from modis_warp.core.options import parse_number
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import EARTH_RADIUS, to_degrees, to_vectors

METRES_PER_DEGREE = math.radians(EARTH_RADIUS)

_METRES_PER_UNIT = {"": 1.0, "m": 1.0, "km": 1000.0} | dict.fromkeys(
    ("°", "deg", "degree", "degrees"), METRES_PER_DEGREE
)


def parse_length(length: object) -> tuple[float, bool]:
    """Return the metres in text such as "10km" or "0.05deg", or NaN, and whether it names its unit."""
    match = re.fullmatch(r"(.*?)\s*([a-z°]*)", str(length).strip().lower(), re.DOTALL)
    assert match is not None
    try:
        return parse_number(match[1]) * _METRES_PER_UNIT[match[2]], bool(match[2])
    except (ValueError, KeyError):
        return math.nan, False


def parse_resolution(resolution: float | str) -> float:
    """Return the metres meant by a number of metres, or by text such as "10km", "500 m" or "0.05deg"."""
    metres = parse_length(resolution)[0]
    if not 0 < metres < math.inf:
        raise InputError(f"{resolution!r} is not a resolution. Give a size such as 10km, 500m or 0.05deg.")
    return metres


def parse_crs(crs: Any) -> pyproj.CRS:
    """Return the map CRS meant by an EPSG code, a PROJ string, WKT or a CRS object."""
    remedy = "Give a code such as EPSG:4326, a PROJ string or WKT."
    try:
        parsed = pyproj.CRS.from_user_input(crs)
        _from_degrees(parsed)
    except pyproj.exceptions.ProjError as error:
        raise InputError(f"{crs!r} is not a coordinate reference system on Earth. {remedy}") from error
    if not (parsed.is_projected or parsed.is_geographic):
        raise InputError(f"{crs!r} is neither a map projection nor latitude and longitude. {remedy}")
    return parsed


def cell_size_in(crs: pyproj.CRS, metres: float) -> float:
    """Express a cell size in the units of `crs`; degrees are measured along a meridian."""
    per_unit = crs.axis_info[0].unit_conversion_factor  # radians or metres
    return float(f"{metres / (per_unit * EARTH_RADIUS if crs.is_geographic else per_unit):.12g}")


def equal_area_crs(positions: np.ndarray) -> pyproj.CRS:
    """Return Lambert's azimuthal equal-area projection, centred on `positions` (3, n)."""
    longitude, latitude = to_degrees(positions.mean(axis=1))
    return pyproj.CRS(f"+proj=laea +lat_0={latitude:.1f} +lon_0={longitude:.1f} +datum=WGS84 +units=m")


@dataclass(frozen=True)
class Grid:
    """Cells on a map. Cell (row, column) covers [column, column + 1) x [row, row + 1) in cell units."""

    crs: pyproj.CRS
    transform: Affine  # from cell units to the CRS
    shape: tuple[int, int]

    @classmethod
    def of(cls, raster: xr.DataArray | xr.Dataset) -> "Grid":
        """The grid of a georeferenced raster."""
        if raster.rio.crs is None:
            raise InputError(
                f"{raster.attrs.get('source', 'The raster')} has no coordinate reference system, so it "
                "cannot be matched with another grid. "
                "Assign one, for example with `rio edit-info --crs`."
            )
        return cls(
            pyproj.CRS(raster.rio.crs.to_wkt()), transform_of(raster), (raster.sizes["y"], raster.sizes["x"])
        )

    @classmethod
    def around(cls, positions: np.ndarray, crs: pyproj.CRS, metres: float, margin: float = 0.0) -> "Grid":
        """A north-up grid holding `positions` (3, n), with edges at whole multiples of the cell size.

        `margin` is room to spare on each side, as a share of the longer one.
        """
        size = cell_size_in(crs, metres)
        x, y = _from_degrees(crs).transform(*to_degrees(positions))
        shown = np.isfinite(x) & np.isfinite(y)
        if not shown.any():
            raise InputError(f"The data lie outside the area that {crs.name} can show. Choose another CRS.")
        x, y = x[shown], y[shown]
        if crs.is_geographic:
            x = _nearest_turn(x, float(to_degrees(positions.mean(axis=1))[0]))
        spare = margin * max(np.ptp(x), np.ptp(y))
        west, east, south, north = x.min() - spare, x.max() + spare, y.min() - spare, y.max() + spare
        if crs.is_geographic:
            if east - west > 300:  # round a pole, or round the world
                west, east = -180.0, 180.0
            south, north = max(south, -90.0), min(north, 90.0)
        left, top = math.floor(west / size), math.ceil(north / size)
        shape = (max(top - math.floor(south / size), 1), max(math.ceil(east / size) - left, 1))
        return cls(crs, Affine(size, 0, left * size, 0, -size, top * size), shape)

    @property
    def corners(self) -> list[tuple[float, float]]:
        """The four outer corners, in the CRS."""
        return [self.transform * (column, row) for row in (0, self.shape[0]) for column in (0, self.shape[1])]

    def cell_metres(self) -> float:
        """The side of a square cell of the same area on the map."""
        return math.sqrt(abs(self.transform.determinant)) / cell_size_in(self.crs, 1.0)

    def window(self, rows: slice, columns: slice) -> "Grid":
        """The part of this grid, or of its continuation, between these cell edges."""
        transform = self.transform * Affine.translation(columns.start, rows.start)
        return replace(
            self, transform=transform, shape=(rows.stop - rows.start, columns.stop - columns.start)
        )

    def locate(self, longitude: np.ndarray, latitude: np.ndarray) -> np.ndarray:
        """Return (row, column) in cell units, shape (2, ...); NaN where the CRS cannot show a point."""
        x, y = self._projection.transform(longitude.astype(np.float64), latitude.astype(np.float64))
        with np.errstate(invalid="ignore"):
            if self.crs.is_geographic:
                x = _nearest_turn(x, (self.transform * (self.shape[1] / 2, self.shape[0] / 2))[0])
            cells = np.stack(_apply(~self.transform, x, y)[::-1])
        cells[np.isinf(cells)] = np.nan
        return cells

    def vectors(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Return the unit vectors (3, ...) of points given in cell units; NaN off the globe."""
        x, y = _apply(self.transform, columns, rows)
        with np.errstate(invalid="ignore"):
            return to_vectors(*self._projection.transform(x, y, direction="INVERSE"))

    def shows(self, rows: np.ndarray, columns: np.ndarray) -> np.ndarray:
        """Say which points, in cell units, are on the map, and not on a repeat of it beyond its edge."""
        row, column = self.locate(*to_degrees(self.vectors(rows, columns)))
        return np.hypot(row - rows, column - columns) < 0.5

    def label(self, raster: xr.DataArray) -> xr.DataArray:
        """Give `raster`, whose last dimensions are (y, x), this grid's coordinates, CRS and transform."""
        return place(raster, self.transform, self.crs.to_wkt())

    @cached_property
    def _projection(self) -> pyproj.Transformer:
        return _from_degrees(self.crs)


def cells_on_earth(mapping: Mapping[str, Any], transform: Affine, shape: Sequence[int]) -> np.ndarray | None:
    """Return which cells of a sinusoidal grid, with this CF `mapping`, are on the globe; None if all are."""
    if is_rotated(transform) or math.prod(shape) > MAX_CELLS_IN_MEMORY:
        return None
    radius = mapping.get("semi_major_axis", EARTH_RADIUS)
    x = transform.c + transform.a * (np.arange(shape[1]) + 0.5) - mapping.get("false_easting", 0)
    y = transform.f + transform.e * (np.arange(shape[0]) + 0.5) - mapping.get("false_northing", 0)
    half_widths = np.pi * radius * np.cos(y / radius)
    return None if np.abs(x).max() <= half_widths.min() else np.abs(x) <= half_widths[:, None]


@lru_cache(maxsize=16)
def _from_degrees(crs: pyproj.CRS) -> pyproj.Transformer:
    return pyproj.Transformer.from_crs("EPSG:4326", crs, always_xy=True)


def _apply(transform: Affine, x: np.ndarray, y: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    return transform.a * x + transform.b * y + transform.c, transform.d * x + transform.e * y + transform.f


def _nearest_turn(longitude: np.ndarray, centre: float) -> np.ndarray:
    """Add whole turns to bring each longitude within 180 degrees of `centre`."""
    return longitude - 360 * np.floor((longitude - centre) / 360 + 0.5)
