"""Work out from CF metadata where and when the cells of a NetCDF variable lie."""

import logging
from dataclasses import dataclass
from typing import Any

import netCDF4
import numpy as np
import pyproj
import xarray as xr
from affine import Affine

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.georeference import Gridded, even_step, is_rotated, place
from modis_warp.core.limits import check_grid
from modis_warp.errors import InputError
from modis_warp.ingest.netcdf.header import Header, Variable

logger = logging.getLogger(__name__)

_NAMES = {
    "latitude": ("latitude", "lat", "lats", "nav_lat"),
    "longitude": ("longitude", "lon", "lons", "long", "nav_lon"),
    "y": ("y", "northing", "ydim", "rlat", "projection_y_coordinate", "grid_latitude"),
    "x": ("x", "easting", "xdim", "rlon", "projection_x_coordinate", "grid_longitude"),
}
_DEGREES = {
    "latitude": ("degree_north", "degree_n", "degreen"),
    "longitude": ("degree_east", "degree_e", "degreee"),
}
_METRES = {"m": 1.0, "metre": 1.0, "meter": 1.0, "km": 1000.0, "kilometre": 1000.0, "kilometer": 1000.0}
_KEPT_OF_COORDINATES = ("units", "long_name", "standard_name", "positive", "calendar")


def role_of(variable: Variable) -> str | None:
    """Return "latitude", "longitude", "y" or "x" for a variable that places cells."""
    units = variable.text("units").lower().replace("degrees", "degree")
    if variable.text("standard_name").startswith("grid_l"):
        units = ""
    for role, names in _NAMES.items():
        if units in _DEGREES.get(role, ()) or variable.text("standard_name") in names:
            return role
    named = next((role for role, names in _NAMES.items() if variable.short_name.lower() in names), None)
    return named or {"X": "x", "Y": "y"}.get(variable.text("axis").upper())


@dataclass(frozen=True)
class Placement:
    """Which axes of a variable are y and x, and where its cells are: on a grid, or by positions."""

    axes: tuple[int, int]
    transform: Affine
    crs: pyproj.CRS | None
    positions: dict[str, np.ndarray] | None = None

    def apply(self, data: Gridded) -> Gridded:
        """Return `data`, whose last dimensions are y and x, georeferenced."""
        if self.positions is None:
            return place(data, self.transform, self.crs)
        units = {"latitude": "degrees_north", "longitude": "degrees_east"}
        return data.assign_coords(
            {n: (("y", "x"), v, {"units": units[n]}) for n, v in self.positions.items()}
        )


def spatial_axes(header: Header, variable: Variable) -> tuple[int, int]:
    """Return the positions of y and x among a variable's dimensions; the last two if nothing says."""
    roles = [role_of(v) if (v := _axis_variable(header, variable, dim)) else None for dim in variable.dims]
    for pair in (("y", "x"), ("latitude", "longitude"), ("latitude", "x"), ("y", "longitude")):
        if set(pair) <= set(roles):
            return roles.index(pair[0]), roles.index(pair[1])
    latitude = _position_variable(header, variable, "latitude")
    if latitude is not None and len(set(latitude.dims[-2:])) == 2:
        return variable.dims.index(latitude.dims[-2]), variable.dims.index(latitude.dims[-1])
    return len(variable.dims) - 2, len(variable.dims) - 1


def locate(header: Header, variable: Variable) -> Placement:
    """Return where a variable's cells are."""
    axes = spatial_axes(header, variable)
    check_grid([variable.shape[axis] for axis in axes], header.path)
    mapping = _grid_mapping(header, variable)
    crs = None if mapping is None else _read_crs(header, mapping)
    stored = None if mapping is None else _stored_transform(mapping)
    y, x = (_axis_variable(header, variable, variable.dims[axis]) for axis in axes)
    if crs is None and y is not None and x is not None and (role_of(y), role_of(x)) == tuple(_DEGREES):
        crs = pyproj.CRS.from_epsg(4326)
    positions = [_position_variable(header, variable, role) for role in _DEGREES]
    has_positions = None not in positions

    if stored is not None and (is_rotated(stored) or ((y is None or x is None) and not has_positions)):
        return Placement(axes, stored, crs)
    on_map = crs is not None and y is not None and (not crs.is_geographic or "deg" in y.text("units"))
    if y is not None and x is not None and (on_map or not has_positions):
        return _from_axes(header, axes, y, x, crs, stored)
    if has_positions:
        latitude, longitude = (_positions(header, v, variable.dims[axes[0]]) for v in positions if v)
        return _swath(axes, latitude, longitude)
    return Placement(axes, Affine.identity(), None)


def _from_axes(
    header: Header,
    axes: tuple[int, int],
    y: Variable,
    x: Variable,
    crs: pyproj.CRS | None,
    stored: Affine | None,
) -> Placement:
    ys, xs = (_map_units(header.whole(axis), axis, crs) for axis in (y, x))
    if crs is not None and crs.is_geographic and (np.abs(np.diff(xs)) > 180).any():
        xs = np.unwrap(xs, period=360)
    steps = [even_step(centres) if centres.size > 1 else np.nan for centres in (xs, ys)]
    if steps[0] is None or steps[1] is None:
        if crs is None:
            raise InputError(
                f"{header.path} has unevenly spaced cells and no CRS. Put it on a regular grid first."
            )
        logger.warning(f"{header.path} has unevenly spaced cells, so it is regridded like a swath.")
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


def _map_units(centres: np.ndarray, axis: Variable, crs: pyproj.CRS | None) -> np.ndarray:
    """Convert kilometres, and the scan angles of a geostationary imager, to the units of the CRS."""
    if crs is None or not crs.is_projected:
        return centres
    units = axis.text("units").lower().removesuffix("s")
    height = crs.to_cf().get("perspective_point_height")
    metres = _METRES | ({"rad": height, "radian": height, "microradian": height * 1e-6} if height else {})
    factor = metres[units] / crs.axis_info[0].unit_conversion_factor if units in metres else 1
    return centres if factor == 1 else centres * factor


def _swath(axes: tuple[int, int], latitude: np.ndarray, longitude: np.ndarray) -> Placement:
    known = (np.abs(latitude) <= 90) & (np.abs(longitude) <= 360)
    longitude = np.where(longitude > 180, longitude - 360, longitude)
    positions = {
        "latitude": np.where(known, latitude, np.nan),
        "longitude": np.where(known, longitude, np.nan),
    }
    return Placement(axes, Affine.identity(), None, positions)


def _positions(header: Header, position: Variable, y_dim: str) -> np.ndarray:
    values = header.whole(position).reshape(position.shape[-2:])
    return values if position.dims[-2] == y_dim else values.T


def _axis_variable(header: Header, variable: Variable, dim: str) -> Variable | None:
    """Return the 1-D variable that labels `dim`: the one of that name, or else one that places cells."""
    named = header.find(dim, variable)
    if named is not None and named.dims == (dim,):
        return named if named.dtype.kind in "iuf" else None
    along = (v for v in header.variables.values() if v.dims == (dim,) and v.dtype.kind in "iuf")
    return next((v for v in along if role_of(v)), None)


def _position_variable(header: Header, variable: Variable, role: str) -> Variable | None:
    listed = [header.find(name, variable) for name in variable.text("coordinates").split()]
    sizes = dict(zip(variable.dims, variable.shape, strict=True))
    for other in [*listed, *header.variables.values()]:
        if other is None or len(other.dims) < 2 or set(other.shape[:-2]) - {1}:
            continue
        if role_of(other) == role and tuple(sizes.get(dim) for dim in other.dims[-2:]) == other.shape[-2:]:
            return other
    return None


def _grid_mapping(header: Header, variable: Variable) -> Variable | None:
    # The long form is "crs: x y"; the first mapping is the grid's own.
    name = variable.text("grid_mapping").partition(":")[0].strip()
    if name:
        return header.find(name, variable)
    marks = {"grid_mapping_name", "crs_wkt", "spatial_ref", "GeoTransform"}
    mappings = [other for other in header.variables.values() if marks & set(other.attributes)]
    return mappings[0] if len(mappings) == 1 else None


def _read_crs(header: Header, mapping: Variable) -> pyproj.CRS | None:
    attributes = {k: v.tolist() if isinstance(v, np.generic) else v for k, v in mapping.attributes.items()}
    texts = ("crs_wkt", "spatial_ref", "proj4", "proj4text", "proj4_string", "epsg_code", "esri_pe_string")
    given = [mapping.text(name) for name in texts if mapping.text(name)]
    try:
        if given and ("grid_mapping_name" not in attributes or {"crs_wkt", "spatial_ref"} & set(attributes)):
            return pyproj.CRS.from_user_input(given[0])
        if attributes.get("grid_mapping_name") == "latitude_longitude" and len(attributes) == 1:
            return pyproj.CRS.from_epsg(4326)
        return pyproj.CRS.from_cf(attributes) if "grid_mapping_name" in attributes else None
    except (pyproj.exceptions.CRSError, KeyError, TypeError, ValueError) as error:
        logger.warning(
            f"{header.path}: the grid mapping {mapping.name} is not understood ({error}), and is ignored."
        )
        return None


def _stored_transform(mapping: Variable) -> Affine | None:
    try:
        transform = Affine.from_gdal(*map(float, mapping.text("GeoTransform").split()))
    except (TypeError, ValueError):
        return None
    return None if transform.is_degenerate else transform


def other_coordinates(header: Header, variable: Variable, axes: tuple[int, int]) -> dict[str, xr.Variable]:
    """Return the coordinates of the leading dimensions, a scalar time, and the domain of our own files."""
    leading = [dim for axis, dim in enumerate(variable.dims) if axis not in axes]
    ours = "modis_warp_version" in header.attributes
    coordinates = {}
    for name in dict.fromkeys([*leading, *variable.text("coordinates").split()]):
        other = header.find(name, variable)
        if other is None or other.dtype.kind == "S":
            continue
        if name == DOMAIN and len(other.dims) == 2:
            coordinates[name] = xr.Variable(("y", "x"), header.whole(other) == 1)
        elif other.dims and set(other.dims) <= set(leading):
            coordinates[other.short_name] = _decode(header, other)
        elif not other.dims and (ours or (" since " in other.text("units") and "time" not in leading)):
            coordinates[other.short_name if ours else "time"] = _decode(header, other)
    # CF wants numbers in a coordinate, so our files keep a dimension's text labels beside it.
    for dim in leading:
        if ours and f"{dim}_label" in coordinates:
            coordinates[dim] = coordinates.pop(f"{dim}_label")
    return coordinates


def _decode(header: Header, coordinate: Variable) -> xr.Variable:
    values: Any = header.whole(coordinate)
    attributes = {name: coordinate.text(name) for name in _KEPT_OF_COORDINATES if coordinate.text(name)}
    if " since " in coordinate.text("units") and np.isfinite(values).all():
        calendar = coordinate.text("calendar").lower() or "standard"
        try:
            dates = np.asarray(netCDF4.num2date(values, coordinate.text("units"), calendar))
            if calendar in ("standard", "gregorian", "proleptic_gregorian"):
                dates = np.vectorize(lambda date: date.isoformat())(dates).astype("datetime64[us]")
            return xr.Variable(coordinate.dims, dates)
        except (ValueError, OverflowError):
            pass  # Units such as "months since" have no fixed length; the numbers are kept as they are.
    return xr.Variable(coordinate.dims, values, attributes)
