"""Read the polygons of a GeoJSON file."""

import json
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from modis_warp.core.limits import check_polygons
from modis_warp.errors import InputError
from modis_warp.grids.polygons import Polygon


def is_geojson(path: Path) -> bool:
    """Say whether a file is GeoJSON, by its name or else by how it begins."""
    if path.suffix.lower() in (".geojson", ".json"):
        return True
    try:
        with path.open("rb") as file:
            return file.read(256).lstrip(b"\xef\xbb\xbf\xff\xfe\x00 \t\r\n").startswith(b"{")
    except OSError:
        return False


def read_geojson(path: Path) -> tuple[list[Polygon], pyproj.CRS]:
    """Return a GeoJSON file's polygons and their CRS."""
    try:
        check_polygons(path.stat().st_size, path)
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
