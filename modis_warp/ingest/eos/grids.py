"""Where an HDF-EOS grid lies. Such files store no coordinates, only corners and a projection."""

from pathlib import Path
from typing import Any

import numpy as np
import pyproj
from affine import Affine

from modis_warp.errors import InputError
from modis_warp.grids.geolocation import EARTH_RADIUS
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.eos.odl import Node

_WGS84_SPHERE_CODE = 12


def read_grid(path: Path, description: Node, shape: tuple[int, int]) -> Grid:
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
            f"{path}: the grid {values['GridName']} cannot be placed: {cause}. "
            "Convert it to GeoTIFF, with a GDAL that reads HDF."
        ) from error
    return Grid(crs, Affine((right - left) / shape[1], 0, left, 0, (bottom - top) / shape[0], top), shape)


def _crs(values: dict[str, Any]) -> pyproj.CRS:
    projection = str(values["Projection"]).removeprefix("HE5_")
    on_wgs84 = values.get("SphereCode") == _WGS84_SPHERE_CODE
    if projection == "GCTP_GEO":
        return pyproj.CRS("EPSG:4326")
    if projection == "GCTP_UTM":
        # LAADS leaves the code unset, and gives the axes of WGS 84 in an attribute of its own.
        if not on_wgs84 and values.get("SphereCode", -1) >= 0:
            raise ValueError(f"its UTM is on the ellipsoid numbered {values['SphereCode']}, and not WGS 84")
        zone = int(values["ZoneCode"])  # negative in the south
        return pyproj.CRS.from_epsg((32600 if zone > 0 else 32700) + abs(zone))
    if projection not in ("GCTP_SNSOID", "GCTP_LAMAZ", "GCTP_PS"):
        raise ValueError(f"its projection, {projection}, is not supported")
    major, minor, _, _, longitude, latitude, east, north = map(float, values["ProjParams"][:8])
    longitude, latitude = _unpack_degrees(longitude), _unpack_degrees(latitude)
    # The MODIS grids are on a sphere, not on WGS 84; confusing the two moves a tile by up to 20 km.
    figure = f"+R={major or EARTH_RADIUS}"
    if projection != "GCTP_SNSOID" and on_wgs84:
        figure = "+datum=WGS84"
    elif projection != "GCTP_SNSOID" and major and minor:  # a small number is the eccentricity squared
        figure = f"+a={major} +{'b' if minor > 1 else 'es'}={abs(minor)}"
    name = {
        "GCTP_SNSOID": "sinu",
        "GCTP_LAMAZ": f"laea +lat_0={latitude}",
        "GCTP_PS": f"stere +lat_0={np.copysign(90, latitude)} +lat_ts={latitude}",
    }[projection]
    return pyproj.CRS(f"+proj={name} +lon_0={longitude} +x_0={east} +y_0={north} {figure} +units=m")


def _unpack_degrees(packed: float) -> float:
    """Decode an angle written as DDDMMMSSS.SS."""
    degrees, rest = divmod(abs(packed), 1e6)
    minutes, seconds = divmod(rest, 1e3)
    return float(np.copysign(degrees + minutes / 60 + seconds / 3600, packed))
