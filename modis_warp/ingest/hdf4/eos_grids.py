"""Where an HDF-EOS grid lies. Such files store no coordinates, only corners and a projection."""

from typing import Any

import numpy as np
import pyproj
from affine import Affine

from modis_warp.errors import InputError
from modis_warp.grids.geolocation import EARTH_RADIUS
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.hdf4.file import Field, Hdf4File
from modis_warp.ingest.hdf4.odl import Node

_WGS84_SPHERE_CODE = 12


def find_grid(file: Hdf4File, field: Field) -> Node | None:
    """Return the description of the grid that `field` lies on. One file can hold several."""
    grids = file.structure.having("GridName")
    for grid in grids:
        if any(name.partition(":")[2] == grid.values["GridName"] for name in field.dimensions):
            return grid
    for grid in grids:
        if any(node.values["DataFieldName"] == field.name for node in grid.having("DataFieldName")):
            return grid
    return None


def read_grid(file: Hdf4File, description: Node, shape: tuple[int, int]) -> Grid:
    """Return the grid that `description` gives to an image of `shape`."""
    values = description.values
    try:
        if (values["YDim"], values["XDim"]) != shape:
            raise ValueError(f"it is {values['YDim']} x {values['XDim']}, but its image is {shape}")
        crs = _crs(values)
        corners = values["UpperLeftPointMtrs"], values["LowerRightMtrs"]
        if crs.is_geographic and corners == ("DEFAULT", "DEFAULT"):
            corners = (-180, 90), (180, -90)
        (left, top), (right, bottom) = np.array(corners, dtype=float).tolist()
        if crs.is_geographic and max(map(abs, (left, top, right, bottom))) > 360:
            left, top, right, bottom = map(_unpack_degrees, (left, top, right, bottom))
        if not 0 < abs((right - left) * (bottom - top)) < np.inf:
            raise ValueError("its corners enclose no area")
        # The origin is the corner at which the stored image starts.
        origin = str(values.get("GridOrigin", "HDFE_GD_UL"))
        if origin.endswith(("_LL", "_LR")):
            top, bottom = bottom, top
        if origin.endswith(("_UR", "_LR")):
            left, right = right, left
    except (KeyError, IndexError, TypeError, ValueError, pyproj.exceptions.CRSError) as error:
        cause = f"it has no {error}" if isinstance(error, KeyError) else error
        raise InputError(
            f"{file.path}: the grid {values['GridName']} cannot be placed: {cause}. "
            "Download the file again, or convert it to GeoTIFF with a GDAL that reads HDF4."
        ) from error
    return Grid(crs, Affine((right - left) / shape[1], 0, left, 0, (bottom - top) / shape[0], top), shape)


def cells_on_earth(description: Node, grid: Grid) -> np.ndarray | None:
    """Return which cells are on the globe, for a sinusoidal tile that overhangs its edge; otherwise None."""
    if description.values["Projection"] != "GCTP_SNSOID":
        return None
    x = grid.transform.c + grid.transform.a * (np.arange(grid.shape[1]) + 0.5)
    y = grid.transform.f + grid.transform.e * (np.arange(grid.shape[0]) + 0.5)
    on_earth = np.abs(x) <= np.pi * EARTH_RADIUS * np.cos(y / EARTH_RADIUS)[:, None]
    return None if on_earth.all() else on_earth


def _crs(values: dict[str, Any]) -> pyproj.CRS:
    projection = values["Projection"]
    if projection == "GCTP_GEO":
        return pyproj.CRS("EPSG:4326")
    if projection == "GCTP_UTM" and values.get("SphereCode") == _WGS84_SPHERE_CODE:
        zone = int(values["ZoneCode"])  # negative in the south
        return pyproj.CRS.from_epsg((32600 if zone > 0 else 32700) + abs(zone))
    if projection not in ("GCTP_SNSOID", "GCTP_LAMAZ"):
        raise ValueError(f"its projection, {projection}, is not supported")
    # Both are on a sphere, not on WGS 84; confusing the two moves a tile by up to 20 km.
    radius, _, _, _, longitude, latitude, east, north = map(float, values["ProjParams"][:8])
    name = "sinu" if projection == "GCTP_SNSOID" else f"laea +lat_0={_unpack_degrees(latitude)}"
    return pyproj.CRS(
        f"+proj={name} +lon_0={_unpack_degrees(longitude)} +x_0={east} +y_0={north} "
        f"+R={radius or EARTH_RADIUS} +units=m"
    )


def _unpack_degrees(packed: float) -> float:
    """Decode an angle written as DDDMMMSSS.SS."""
    degrees, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return float(np.copysign(degrees + minutes / 60 + seconds / 3600, packed))
