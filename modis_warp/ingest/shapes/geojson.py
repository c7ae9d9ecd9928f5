"""Read the polygons of a GeoJSON file."""

import json
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import pyproj

from modis_warp.core.limits import check_polygons
from modis_warp.errors import InputError
from modis_warp.grids.polygons import Polygon

Read = TypeVar("Read")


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
    return read_with(path, lambda document, crs: ([each for each in polygons_in(document, []) if each], crs))


def read_with(path: Path, reader: Callable[[Any, pyproj.CRS], Read]) -> Read:
    """Return what `reader` makes of a GeoJSON file's content and CRS."""
    try:
        check_polygons(path.stat().st_size, path)
        content = path.read_bytes()
        try:
            text = content.decode(json.detect_encoding(content))
        except UnicodeDecodeError:  # names in a legacy code page
            text = content.decode("cp1252", errors="replace")
        document = json.loads(text, strict=False)
        named = document.get("crs") if isinstance(document, dict) else None
        return reader(
            document, pyproj.CRS.from_user_input(named["properties"]["name"] if named else "OGC:CRS84")
        )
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


def polygons_in(node: Any, points: list[np.ndarray]) -> Iterator[Polygon]:
    """Yield the polygons in a part of a document, and add the points there to `points`."""
    if isinstance(node, list):
        for item in node:
            yield from polygons_in(item, points)
    elif node is not None:
        kind = node["type"].strip().lower()
        children = {
            "featurecollection": "features",
            "feature": "geometry",
            "geometrycollection": "geometries",
        }
        if kind in children:
            yield from polygons_in(node[children[kind]], points)
        elif kind in ("polygon", "multipolygon"):
            for rings in [node["coordinates"]] if kind == "polygon" else node["coordinates"]:
                yield [_ring(ring) for ring in rings]
        elif kind in ("point", "multipoint"):
            listed = [node["coordinates"]] if kind == "point" else node["coordinates"]
            points += [np.array([point[0], point[1]], dtype=np.float64) for point in listed if point]
        elif kind not in ("linestring", "multilinestring"):
            raise ValueError(f"{node['type']!r} is no type of GeoJSON")


def _ring(points: list) -> np.ndarray:
    if len(points) < 3 or not all(isinstance(point, list) and len(point) >= 2 for point in points):
        raise ValueError("a ring is not a list of three or more points")
    ring = np.array([point[:2] for point in [*points, points[0]]], dtype=np.float64)
    if not np.isfinite(ring).all():
        raise ValueError("a coordinate is missing")
    return ring
