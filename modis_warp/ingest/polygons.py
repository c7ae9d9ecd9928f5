"""Find the cells of a scene that lie inside the polygons of a GeoJSON file."""

import itertools
import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import xarray as xr
from affine import Affine
from rasterio.features import rasterize

from modis_warp.errors import InputError
from modis_warp.ingest.align import Cells, is_geographic

MAX_GEOJSON_BYTES = 512 * 2**20
_BLOCK_SIDE, _OVERSAMPLING = 512, 8

Polygon = list[np.ndarray]  # the outer ring and any holes, each (points, 2)


def is_geojson(path: Path) -> bool:
    """Say whether a file is GeoJSON, by its name or else by how it begins. Other vector files are refused."""
    if path.suffix.lower() in (".shp", ".kml", ".kmz", ".gml"):
        raise InputError(f"{path}: polygons are read from GeoJSON only. Convert it, with QGIS or ogr2ogr.")
    if path.suffix.lower() in (".geojson", ".json"):
        return True
    try:
        with path.open("rb") as file:
            return file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")
    except OSError:
        return False


def cells_inside(path: Path, like: xr.DataArray) -> np.ndarray:
    """Return true, (y, x), where the centre of a cell of `like` lies in one of the file's polygons."""
    polygons, crs = _read(path)
    cells = Cells.of(like)
    if cells.crs is None:  # The polygons can only be in the raster's own coordinates.
        return _burn(polygons, cells.shape, cells.transform, wraps=False)
    extent = np.abs(np.concatenate([polygon[0] for polygon in polygons])).max(axis=0)
    if is_geographic(crs) and (extent[0] > 360 or extent[1] > 90.001):
        raise InputError(
            f"{path} has coordinates that are not longitude and latitude, in that order. "
            "Export it in EPSG:4326, or with its CRS named in the file."
        )
    if cells.positions is None and crs.equals(cells.crs, ignore_axis_order=True):
        return _burn(polygons, cells.shape, cells.transform, wraps=crs.is_geographic)
    inside = np.zeros(cells.shape, bool)
    for top, left in itertools.product(*(range(0, size, _BLOCK_SIDE) for size in cells.shape)):
        block = slice(top, top + _BLOCK_SIDE), slice(left, left + _BLOCK_SIDE)
        inside[block] = _contains(polygons, *cells.crop(*block).centres(crs), wraps=crs.is_geographic)
    return inside


def _contains(polygons: list[Polygon], x: np.ndarray, y: np.ndarray, *, wraps: bool) -> np.ndarray:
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
    inside[known] = _burn(polygons, (side, side), drawing, wraps=wraps)[rows.astype(int), columns.astype(int)]
    return inside


def _burn(polygons: list[Polygon], shape: tuple[int, int], transform: Affine, *, wraps: bool) -> np.ndarray:
    corners = np.array(transform * (np.array([0, 0, 1, 1]) * shape[1], np.array([0, 1, 0, 1]) * shape[0]))
    shapes = [
        {"type": "Polygon", "coordinates": [(ring + shift).tolist() for ring in polygon]}
        for shift in np.array([(0, 0), (-360, 0), (360, 0)] if wraps else [(0, 0)])
        for polygon in polygons
        if (polygon[0].max(axis=0) + shift >= corners.min(axis=1)).all()
        and (polygon[0].min(axis=0) + shift <= corners.max(axis=1)).all()
    ]
    if not shapes:
        return np.zeros(shape, bool)
    return rasterize(shapes, shape, transform=transform, dtype="uint8").view(bool)


def _read(path: Path) -> tuple[list[Polygon], pyproj.CRS]:
    try:
        if path.stat().st_size > MAX_GEOJSON_BYTES:
            raise InputError(
                f"{path} is larger than {MAX_GEOJSON_BYTES // 2**20} MiB. Simplify its polygons."
            )
        content = path.read_bytes()
        # Only coordinates matter, so names in a legacy code page may be garbled freely.
        document = json.loads(content.decode(json.detect_encoding(content), errors="replace"), strict=False)
        polygons = [polygon for polygon in _polygons(document) if polygon]
        named = document.get("crs") if isinstance(document, dict) else None
        crs = pyproj.CRS.from_user_input(named["properties"]["name"] if named else "OGC:CRS84")
    except OSError as error:
        raise InputError(
            f"{path} cannot be opened: {error.strerror}. Check the name and the permissions."
        ) from error
    except (
        ValueError,
        TypeError,
        LookupError,
        AttributeError,
        RecursionError,
        pyproj.exceptions.CRSError,
    ) as error:
        cause = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise InputError(f"{path} is not valid GeoJSON ({cause}). Export it again from your GIS.") from error
    if not polygons:
        raise InputError(
            f"{path} holds no polygon. Points and lines enclose nothing: draw or buffer an area."
        )
    return polygons, crs


def _polygons(node: Any) -> Iterator[Polygon]:
    if isinstance(node, list):
        for item in node:
            yield from _polygons(item)
    elif node is not None:
        kind = node["type"].strip().lower()
        children = {
            "featurecollection": "features",
            "feature": "geometry",
            "geometrycollection": "geometries",
        }
        if kind in children:
            yield from _polygons(node[children[kind]])
        elif kind in ("polygon", "multipolygon"):
            for rings in [node["coordinates"]] if kind == "polygon" else node["coordinates"]:
                yield [_ring(points) for points in rings]
        elif kind not in ("point", "multipoint", "linestring", "multilinestring"):
            raise ValueError(f"{node['type']!r} is no type of GeoJSON")


def _ring(points: list) -> np.ndarray:
    if len(points) < 3 or not all(isinstance(point, list) and len(point) >= 2 for point in points):
        raise ValueError("a ring is not a list of three or more points")
    ring = np.array([point[:2] for point in [*points, points[0]]], dtype=np.float64)
    if not np.isfinite(ring).all():
        raise ValueError("a coordinate is missing")
    return ring
