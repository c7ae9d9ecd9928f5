"""Say in the terms of the CF conventions what a Dataset's variables are and where their cells lie."""

import re
from typing import Any

import dask.array as da
import netCDF4
import numpy as np
import pyproj
import xarray as xr
from affine import Affine

from modis_warp.core.conventions import DOMAIN, PREDICTION, STANDARD_ERROR, STATUS, Status
from modis_warp.core.georeference import cell_centres, is_rotated, is_swath, transform_of
from modis_warp.core.manifest import CORE

GRID_MAPPING = "spatial_ref"
_POSITION_ATTRIBUTES = {
    "latitude": {"standard_name": "latitude", "long_name": "latitude", "units": "degrees_north"},
    "longitude": {"standard_name": "longitude", "long_name": "longitude", "units": "degrees_east"},
}
# Web Mercator applies the spherical formulas to WGS 84 positions.
_WEB_MERCATOR = {
    "grid_mapping_name": "mercator",
    "earth_radius": 6378137.0,
    "longitude_of_projection_origin": 0.0,
    "standard_parallel": 0.0,
}
_NO_UNITS = ("none", "unitless", "dimensionless", "n/a", "na", "reflectance", "ndvi", "evi", "dn")
_TEMPERATURE = re.compile(r"k|kelvins?|(deg(rees?)?_? ?)?(c|celsius|k)", re.IGNORECASE)


def as_cf(data: xr.Dataset) -> tuple[dict[str, xr.Variable], dict[str, Any]]:
    """Return the variables and the global attributes of the file."""
    variables = _swath_coordinates(data) if is_swath(data) else _grid_coordinates(data)
    for name, coordinate in data.coords.items():
        if name not in (data.rio.grid_mapping, "y", "x") and not {"y", "x"} & set(coordinate.dims):
            variables |= _other_coordinate(str(name), coordinate.variable)
    if DOMAIN in data.coords:
        meanings = _flags("cell can be a gap", {0: "outside", 1: "inside"})
        variables[DOMAIN] = xr.Variable(("y", "x"), data[DOMAIN].data.astype(np.int8), meanings)
    auxiliary = {name: v for name, v in variables.items() if name not in (*data.dims, GRID_MAPPING)}

    is_result = set(CORE) <= set(data.data_vars)
    for name, array in data.data_vars.items():
        variable = _result_variable(data, str(name)) if is_result else _measurement(array)
        # CF has no name for the mapping of a grid without a CRS, whose x and y say all there is to say.
        if "crs_wkt" in variables[GRID_MAPPING].attrs or "x" not in variables:
            variable.attrs["grid_mapping"] = GRID_MAPPING
        if names := [name for name, v in auxiliary.items() if set(v.dims) <= set(array.dims)]:
            variable.attrs["coordinates"] = " ".join(names)
        variables[str(name)] = variable
    attributes = {
        "title": "Raster with its gaps filled" if is_result else "Raster",
        "history": f"Written by modis-warp {data.attrs['modis_warp_version']}",
    }
    return variables, attributes | data.attrs | {"Conventions": "CF-1.11"}


def _measurement(array: xr.DataArray, *, difference: bool = False) -> xr.Variable:
    attributes = {"long_name": str(array.name).replace("_", " ")} | array.attrs
    units = str(attributes.pop("units", "")).strip()
    if units:
        attributes["units"] = "1" if units.lower() in _NO_UNITS else units
    if _TEMPERATURE.fullmatch(units):
        attributes["units_metadata"] = "temperature: difference" if difference else "temperature: on_scale"
    values = array.data.astype(np.int8) if array.dtype == bool else array.data
    return xr.Variable(array.dims, values, attributes)


def _result_variable(data: xr.Dataset, name: str) -> xr.Variable:
    if name == STATUS:
        meanings = _flags(
            "origin of the prediction", {status.value: status.name.lower() for status in Status}
        )
        attributes = meanings | {"standard_name": "status_flag"}
        return xr.Variable(data[name].dims, data[name].data.astype(np.int8), attributes)
    variable = _measurement(data[name], difference=name == STANDARD_ERROR)
    if name == PREDICTION:
        variable.attrs["ancillary_variables"] = f"{STANDARD_ERROR} {STATUS}"
    elif name == STANDARD_ERROR and "standard_name" in data[PREDICTION].attrs:
        variable.attrs["standard_name"] = (
            f"{data[PREDICTION].attrs['standard_name'].split()[0]} standard_error"
        )
    return variable


def _flags(long_name: str, meanings: dict[int, str]) -> dict[str, Any]:
    values = np.array(list(meanings), np.int8)
    return {"long_name": long_name, "flag_values": values, "flag_meanings": " ".join(meanings.values())}


def _swath_coordinates(data: xr.Dataset) -> dict[str, xr.Variable]:
    positions = {
        name: xr.Variable(("y", "x"), data[name].data.astype(np.float64), attributes)
        for name, attributes in _POSITION_ATTRIBUTES.items()
    }
    return positions | {GRID_MAPPING: xr.Variable((), np.int32(0), pyproj.CRS.from_epsg(4326).to_cf())}


def _grid_coordinates(data: xr.Dataset) -> dict[str, xr.Variable]:
    transform, shape = transform_of(data), (data.sizes["y"], data.sizes["x"])
    crs = pyproj.CRS.from_user_input(data.rio.crs) if data.rio.crs else None
    mapping = {"long_name": "grid without a CRS"} if crs is None else _mapping_attributes(crs)
    mapping["GeoTransform"] = " ".join(repr(float(number)) for number in transform.to_gdal())
    variables = {GRID_MAPPING: xr.Variable((), np.int32(0), mapping)}
    axes = _axis_attributes(crs, mapping.get("grid_mapping_name"))
    if not is_rotated(transform):
        x = cell_centres(transform, np.arange(1), np.arange(shape[1]))[0].ravel()
        y = cell_centres(transform, np.arange(shape[0]), np.arange(1))[1].ravel()
        variables |= {"y": xr.Variable("y", y, axes["y"]), "x": xr.Variable("x", x, axes["x"])}
    elif crs is not None and crs.is_projected:
        row, column = da.meshgrid(*(da.arange(size, chunks=1024) + 0.5 for size in shape), indexing="ij")
        for axis, values in zip("xy", transform * (column, row), strict=True):
            del axes[axis]["axis"]
            variables[f"map_{axis}"] = xr.Variable(("y", "x"), values, axes[axis])
    # Where CF cannot describe the grid, it asks for the position of every cell.
    if crs is not None and crs.geodetic_crs and (is_rotated(transform) or "grid_mapping_name" not in mapping):
        rows, columns = (da.arange(size, chunks=1024) for size in shape)
        both = da.blockwise(
            _positions,
            "pyx",
            rows,
            "y",
            columns,
            "x",
            new_axes={"p": 2},
            dtype=float,
            transform=tuple(transform[:6]),
            crs=crs.to_wkt(),
        )
        for values, (name, attributes) in zip(both, _POSITION_ATTRIBUTES.items(), strict=True):
            variables[name] = xr.Variable(("y", "x"), values, attributes)
    return variables


def _positions(rows: np.ndarray, columns: np.ndarray, transform: tuple, crs: str) -> np.ndarray:
    """Return latitude and longitude, (2, rows, columns), NaN off the Earth."""
    to_degrees = pyproj.Transformer.from_crs(crs, "EPSG:4326", always_xy=True)
    positions = np.stack(to_degrees.transform(*cell_centres(Affine(*transform), rows, columns))[::-1])
    return np.where(np.isfinite(positions), positions, np.nan)


def _mapping_attributes(crs: pyproj.CRS) -> dict[str, Any]:
    attributes = crs.to_cf()
    if attributes.get("grid_mapping_name") == "polar_stereographic" and "standard_parallel" in attributes:
        attributes.setdefault(
            "latitude_of_projection_origin", np.copysign(90.0, attributes["standard_parallel"])
        )
    if crs.coordinate_operation and "Pseudo Mercator" in crs.coordinate_operation.method_name:
        attributes |= _WEB_MERCATOR
    # GDAL's older name for the same text.
    return attributes | {"spatial_ref": attributes["crs_wkt"]}


def _axis_attributes(crs: pyproj.CRS | None, mapping_name: str | None) -> dict[str, dict[str, Any]]:
    axes: dict[str, dict[str, Any]] = {}
    for axis, position in (("y", "latitude"), ("x", "longitude")):
        if mapping_name == "rotated_latitude_longitude":
            axes[axis] = {"standard_name": f"grid_{position}", "units": "degrees"}
        elif crs is not None and crs.is_geographic:
            axes[axis] = dict(_POSITION_ATTRIBUTES[position])
        else:  # Without a CRS the unit is nominal; CF and GDAL take unnamed axes for degrees.
            axes[axis] = {"standard_name": f"projection_{axis}_coordinate"}
            metres = crs.axis_info[0].unit_conversion_factor if crs is not None and crs.axis_info else 1
            axes[axis]["units"] = "m" if metres == 1 else f"{metres!r} m"
        axes[axis] = {"long_name": f"{axis} of the cell centre", "axis": axis.upper()} | axes[axis]
    return axes


def _other_coordinate(name: str, coordinate: xr.Variable) -> dict[str, xr.Variable]:
    """Return a time as numbers, and labels that CF does not allow as a dimension's coordinate beside it."""
    values: Any = coordinate.to_numpy()
    attributes = {"long_name": name.replace("_", " ")} | coordinate.attrs
    attributes = {key: value for key, value in attributes.items() if key not in ("bounds", "_FillValue")}
    calendar = (
        "proleptic_gregorian" if values.dtype.kind == "M" else getattr(values.flat[0], "calendar", None)
    )
    if calendar is not None:
        if values.dtype.kind == "M":
            # Counted from a near date, seconds in float64 keep their fractions.
            epoch = np.nanmin(values).astype("datetime64[D]")
            values, units = (values - epoch) / np.timedelta64(1, "s"), f"seconds since {epoch}"
        else:
            units = "seconds since 1970-01-01"
            values = netCDF4.date2num(values, units, calendar)
        values = np.asarray(values, np.float64)
        attributes |= {"standard_name": "time", "units": units, "calendar": calendar}
        attributes |= {"axis": "T"} if coordinate.dims == (name,) else {}
    elif values.dtype.kind == "m":
        values, attributes["units"] = np.asarray(values / np.timedelta64(1, "s")), "s"
    elif values.dtype.kind not in "iuf":
        values = values.astype(str)
    if coordinate.dims == (name,) and calendar is None and not _is_monotonic(values):
        name += "_label"
    return {name: xr.Variable(coordinate.dims, values, attributes)}


def _is_monotonic(values: np.ndarray) -> bool:
    return values.dtype.kind in "iuf" and bool(
        (values[1:] > values[:-1]).all() or (values[1:] < values[:-1]).all()
    )
