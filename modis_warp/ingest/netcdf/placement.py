"""Work out from CF metadata where and when the cells of a NetCDF variable lie."""

import logging
import math
import re
from contextlib import suppress
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.dates import as_datetime64
from modis_warp.core.georeference import Gridded, even_step, is_rotated, place
from modis_warp.core.limits import check_grid
from modis_warp.errors import InputError
from modis_warp.ingest.cf_time import decode_times
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.netcdf.eos5 import eos_grid
from modis_warp.ingest.netcdf.header import Header, Variable
from modis_warp.ingest.netcdf.mappings import find_mapping, in_map_units, read_crs, stored_transform
from modis_warp.ingest.netcdf.positions import axis_variable, find_positions, role_of
from modis_warp.ingest.products.lookup import date_of

logger = logging.getLogger(__name__)

_NOWHERE = Affine.identity()
# Some files give the positions of corners, which lie 0.7 of a cell from the centres.
_LARGEST_DISAGREEMENT = 1.0
_PLACING_ATTRIBUTES = re.compile(r"^(crs|proj4|projection|map_proj|geospatial_lat)|bounding_?coord|most_l")
_KEPT_OF_COORDINATES = ("units", "long_name", "standard_name", "positive", "calendar")


@dataclass(frozen=True)
class Placement:
    """Which axes of a variable are y and x, and where its cells are: on a grid, or by positions."""

    axes: tuple[int, int]
    transform: Affine = _NOWHERE
    crs: pyproj.CRS | None = None
    positions: dict[str, np.ndarray] | None = None

    def apply(self, data: Gridded) -> Gridded:
        """Return `data`, whose last dimensions are y and x, georeferenced."""
        if self.positions is None:
            return place(data, self.transform, self.crs)
        units = {"latitude": "degrees_north", "longitude": "degrees_east"}
        return data.assign_coords(
            {n: (("y", "x"), v, {"units": units[n]}) for n, v in self.positions.items()}
        )


def image_axes(header: Header, variable: Variable) -> tuple[int, int]:
    """Return the axes that `locate` gives, without reading any position."""
    with suppress(InputError):
        if found := eos_grid(header, variable):
            return found[0]
    return _spatial_axes(header, variable)


def _spatial_axes(header: Header, variable: Variable) -> tuple[int, int]:
    """Return the positions of y and x among a variable's dimensions; the last two if nothing says."""
    labels = [axis_variable(header, variable, axis) for axis in range(len(variable.dims))]
    roles = [label and role_of(label) for label in labels]
    for pair in (("y", "x"), ("latitude", "longitude"), ("latitude", "x"), ("y", "longitude")):
        if set(pair) <= set(roles):
            return roles.index(pair[0]), roles.index(pair[1])
    positions = find_positions(header, variable)
    return positions.axes if positions else (len(variable.dims) - 2, len(variable.dims) - 1)


def locate(header: Header, variable: Variable) -> Placement:
    """Return where a variable's cells are. Positions that cannot be used are refused, or warned of."""
    axes = image_axes(header, variable)
    check_grid([variable.shape[axis] for axis in axes], header.path)
    y, x = (axis_variable(header, variable, axis) for axis in axes)
    if any(axis is not None and "compress" in axis.tags for axis in (y, x)):
        raise InputError(
            f"{header.path}: {variable.name} is a list of cells, compressed by gathering, and not an image. "
            "Expand it onto its grid first."
        )
    mapping = find_mapping(header, variable, [axis.short_name for axis in (y, x) if axis])
    in_degrees = y is not None and x is not None and (role_of(y), role_of(x)) == ("latitude", "longitude")
    try:
        # A converter that adds coordinates may also have turned the rows over.
        converted = y and x and (in_degrees or mapping) and not variable.name.startswith("HDFEOS/")
        if not converted and (found := eos_grid(header, variable)):
            return Placement(axes, found[1].transform, found[1].crs)
    except InputError:
        if y is None or x is None:  # otherwise this is a subset, whose own coordinates are the true ones
            raise

    crs = None if mapping is None else read_crs(header, mapping, x)
    if in_degrees and (crs is None or (crs.is_projected and y and y.text("units").lower().startswith("deg"))):
        crs = crs.geodetic_crs if crs else pyproj.CRS.from_epsg(4326)
    placement = _by_cf(header, variable, axes, (y, x), crs, stored_transform(mapping) if mapping else None)
    if placement.crs is None and placement.positions is None and (sign := _sign_of_place(header, variable)):
        said = (
            f"{header.path}: {variable.name} cannot be placed, although {sign}. It is read as a plain image, "
            "and the output has no CRS. To keep its place, put it on a map grid first, with gdalwarp for "
            "example."
        )
        logger.warning(Remark("not placed", said))
    return placement


def _by_cf(
    header: Header,
    variable: Variable,
    axes: tuple[int, int],
    labels: tuple[Variable | None, Variable | None],
    crs: pyproj.CRS | None,
    stored: Affine | None,
) -> Placement:
    (y, x), positions = labels, find_positions(header, variable)
    if stored is not None and (is_rotated(stored) or ((y is None or x is None) and not positions)):
        return Placement(axes, stored, crs)
    if positions is None:
        return _from_axes(header, axes, y, x, crs, stored) if y and x else Placement(axes)
    if y and x and crs and (not crs.is_geographic or "deg" in y.text("units").lower()):
        grid = _from_axes(header, axes, y, x, crs, stored)
        if (cells := _disagreement(grid, *positions.sample(header, axes))) <= _LARGEST_DISAGREEMENT:
            return grid
        said = (
            f"{header.path}: the grid mapping puts {variable.name} {cells:,.1f} cells from where its "
            "latitudes and longitudes do. Those are believed, and it is regridded like a swath."
        )
        logger.warning(Remark("placed by positions", said))
    return _swath(axes, *positions.read(header, variable, axes))


def _disagreement(
    grid: Placement, rows: np.ndarray, columns: np.ndarray, latitude: np.ndarray, longitude: np.ndarray
) -> float:
    """Return the median distance, in cells, between the two places of some cells."""
    if grid.crs is None:
        return 0.0
    x, y = pyproj.Transformer.from_crs(4326, grid.crs, always_xy=True).transform(longitude, latitude)
    map_x, map_y = grid.transform * (columns + 0.5, rows + 0.5)
    with np.errstate(invalid="ignore"):
        east = (x - map_x + 180) % 360 - 180 if grid.crs.is_geographic else x - map_x
    cells = np.hypot(east, y - map_y) / math.sqrt(abs(grid.transform.determinant))
    return float(np.median(cells[np.isfinite(cells)])) if np.isfinite(cells).any() else 0.0


def _sign_of_place(header: Header, variable: Variable) -> str | None:
    """Return what shows that a variable lies somewhere on Earth, if anything does."""
    if header.ours:
        return None
    for other in header.variables.values():
        projected = other.text("standard_name").startswith("projection_")
        if other.dims and (projected or role_of(other) in ("latitude", "longitude")):
            return f"the file has the coordinate {other.name}"
    for name in ("grid_mapping", "coordinate_interpolation"):
        if variable.text(name):
            return f"it has the {name} {variable.text(name)!r}"
    stated = (name for name in header.inherited(variable.group) if _PLACING_ATTRIBUTES.search(name))
    if attribute := next(stated, None):
        return f"the file has the attribute {attribute}"
    return f"it is part of {header.product}" if header.product else None


def _from_axes(
    header: Header,
    axes: tuple[int, int],
    y: Variable,
    x: Variable,
    crs: pyproj.CRS | None,
    stored: Affine | None,
) -> Placement:
    ys, xs = (in_map_units(header, axis, crs) for axis in (y, x))
    if not (np.isfinite(ys).all() and np.isfinite(xs).all()):
        raise InputError(f"{header.path} cannot be placed: {y.name} or {x.name} has gaps. Fill them in.")
    if crs is not None and crs.is_geographic and (np.abs(np.diff(xs)) > 180).any():
        xs = np.unwrap(xs, period=360)
    steps = [even_step(centres) if centres.size > 1 else np.nan for centres in (xs, ys)]
    if steps[0] is None or steps[1] is None:
        if crs is None:
            raise InputError(
                f"{header.path} has unevenly spaced cells and no CRS. Put it on a regular grid first."
            )
        said = f"{header.path} has unevenly spaced cells, so it is regridded like a swath."
        logger.warning(Remark("uneven cells", said))
        check_grid((ys.size, xs.size), header.path, in_memory=True)
        to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
        longitude, latitude = to_degrees.transform(*np.meshgrid(xs, ys))
        return _swath(axes, latitude, longitude)
    # A single row or column has no spacing of its own; take the cells to be square.
    size = next((abs(step) for step in steps if np.isfinite(step)), 1.0)  # type: ignore[arg-type]
    width = (stored.a if stored else size) if np.isnan(steps[0]) else _span(xs) / (xs.size - 1)
    height = (stored.e if stored else -size) if np.isnan(steps[1]) else _span(ys) / (ys.size - 1)
    measured = Affine(width, 0, _decimal(xs[0]) - width / 2, 0, height, _decimal(ys[0]) - height / 2)
    if stored is not None and (~stored * measured).almost_equals(Affine.identity(), 1e-6):
        return Placement(axes, stored, crs)
    return Placement(axes, measured, crs)


def _decimal(value: np.generic) -> float:
    """Return the decimal that a single-precision coordinate was rounded from."""
    return float(str(value))


def _span(centres: np.ndarray) -> float:
    return _decimal(centres[-1]) - _decimal(centres[0])


def _swath(axes: tuple[int, int], latitude: np.ndarray, longitude: np.ndarray) -> Placement:
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    longitude = np.where(longitude > 180, longitude - 360, longitude)
    positions = {
        "latitude": np.where(known, latitude, np.nan),
        "longitude": np.where(known, longitude, np.nan),
    }
    return Placement(axes, Affine.identity(), None, positions)


def other_coordinates(header: Header, variable: Variable, axes: tuple[int, int]) -> dict[str, xr.Variable]:
    """Return the coordinates of the leading dimensions, a scalar time, and the domain of our own files."""
    leading = [dim for axis, dim in enumerate(variable.dims) if axis not in axes]
    ours = header.ours
    coordinates = {}
    for name in dict.fromkeys([*leading, *variable.text("coordinates").split()]):
        other = header.find(name, variable)
        if other is None or other.dtype.kind == "S":
            continue
        if name == DOMAIN and len(other.dims) == 2:
            coordinates[name] = xr.Variable(("y", "x"), header.whole(other) == 1)
        elif (other.dims and set(other.dims) <= set(leading)) or (not other.dims and ours):
            coordinates[other.short_name] = _decode(header, other)
    if not ours and "time" not in (*leading, *coordinates):
        dated = any(coordinate.dtype.kind in "MO" for coordinate in coordinates.values())
        if not dated and (time := _single_time(header, variable)) is not None:
            coordinates["time"] = time
    # CF wants numbers in a coordinate, so our files keep a dimension's text labels beside it.
    for dim in leading:
        if ours and f"{dim}_label" in coordinates:
            coordinates[dim] = coordinates.pop(f"{dim}_label")
    return coordinates


def _single_time(header: Header, variable: Variable) -> xr.Variable | None:
    """Return when a variable with no axis of time was observed."""
    for name in (*variable.text("coordinates").split(), "time"):
        other = header.find(name, variable)
        if other is None or math.prod(other.shape) != 1 or " since " not in other.text("units"):
            continue
        if not re.search(r"forecast_ref|creat|produc|process", f"{name} {other.text('standard_name')}"):
            return _decode(header, other).squeeze()
    start = date_of(header.inherited(variable.group).start_time(), header.product, header.path)
    return None if start is None else xr.Variable((), start)


def period_starts(header: Header) -> dict[Any, Any]:
    """Return, for each time that has bounds a day or more apart, the start of its period.

    A time that lies on the first day of its period is left out.
    """
    starts: dict[Any, Any] = {}
    for time in header.variables.values():
        bounds = header.find(time.text("bounds"), time) if " since " in time.text("units") else None
        if bounds is None or bounds.shape != (*time.shape, 2):
            continue
        numbers = np.column_stack([header.whole(time).ravel(), np.sort(header.whole(bounds).reshape(-1, 2))])
        dates = decode_times(numbers, time.text("units"), time.text("calendar"))
        if dates is not None and np.unique(numbers[:, 1]).size == len(numbers):
            middle, first, last = as_datetime64(dates).T
            moved = (last - first >= np.timedelta64(23, "h")) & (
                middle.astype("M8[D]") != first.astype("M8[D]")
            )
            starts |= dict(zip(middle[moved], dates[moved, 1], strict=True))
    return starts


def _decode(header: Header, coordinate: Variable) -> xr.Variable:
    values: Any = header.whole(coordinate)
    attributes = {name: coordinate.text(name) for name in _KEPT_OF_COORDINATES if coordinate.text(name)}
    if " since " in coordinate.text("units") and np.isfinite(values).all():
        dates = decode_times(values, coordinate.text("units"), coordinate.text("calendar"))
        if dates is not None:
            return xr.Variable(coordinate.dims, dates)
    return xr.Variable(coordinate.dims, values, attributes)
