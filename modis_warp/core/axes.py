"""Find the rows and columns of an xarray object, whatever its dimensions are called."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from modis_warp.core.dates import are_dates
from modis_warp.core.georeference import Gridded
from modis_warp.errors import InputError

_NAMES = {
    "y": ("y", "lat", "latitude", "northing", "north", "row", "rows", "line", "ydim", "rlat"),
    "x": (
        "x",
        "lon",
        "long",
        "longitude",
        "easting",
        "east",
        "col",
        "cols",
        "column",
        "columns",
        "xdim",
        "rlon",
    ),
}
_STANDARD_NAMES = {
    "y": ("latitude", "projection_y_coordinate", "grid_latitude"),
    "x": ("longitude", "projection_x_coordinate", "grid_longitude"),
}
_LAYER_NAMES = ("band", "time", "quantile", "sample")


def spatial_dims(data: xr.DataArray | xr.Dataset) -> tuple[Hashable, Hashable]:
    """Return the dimensions along rows and along columns: by name, by CF attribute, or else the last two."""
    dims = data.dims if isinstance(data, xr.DataArray) else max((v.dims for v in data.values()), key=len)
    if len(dims) < 2:
        raise InputError(f"The array has the dimensions {tuple(dims)}. A raster needs rows and columns.")
    found = {axis: next((dim for dim in dims if _runs_along(data, dim, axis)), None) for axis in "yx"}
    others = sorted((dim for dim in dims if dim not in found.values()), key=lambda d: d not in _LAYER_NAMES)
    columns = others.pop() if found["x"] is None else found["x"]
    rows = others.pop() if found["y"] is None else found["y"]
    return rows, columns


def to_yx(data: Gridded) -> Gridded:
    """Return `data` with the dimensions (..., "y", "x"). Axes in degrees with no CRS get WGS 84."""
    rows, columns = spatial_dims(data)
    in_degrees = _is_latitude(data, rows)
    names = {old: new for old, new in ((rows, "y"), (columns, "x")) if old != new}
    if taken := [new for new in names.values() if new in data.coords or new in data.dims]:
        raise InputError(f"The array has a coordinate {taken[0]!r} that is not its own dimension. Rename it.")
    data = data.rename(names).transpose(..., "y", "x")
    if in_degrees and data.rio.crs is None:
        data.rio.write_crs("EPSG:4326", inplace=True)
    return data


def is_series(data: xr.DataArray | xr.Dataset) -> bool:
    """Say whether `data` has a dimension ``time`` of dates."""
    return "time" in data.dims and are_dates(data["time"].to_numpy())


def _runs_along(data: xr.DataArray | xr.Dataset, dim: Hashable, axis: str) -> bool:
    attributes = data[dim].attrs
    return (
        str(dim).lower() in _NAMES[axis]
        or attributes.get("axis") == axis.upper()
        or attributes.get("standard_name") in _STANDARD_NAMES[axis]
    )


def _is_latitude(data: xr.DataArray | xr.Dataset, dim: Hashable) -> bool:
    if dim not in data.coords or data[dim].dtype.kind not in "iuf":
        return False
    named = str(dim).lower() in ("lat", "latitude") or data[dim].attrs.get("units") == "degrees_north"
    return named and bool(np.abs(data[dim].to_numpy()).max(initial=0) <= 90)
