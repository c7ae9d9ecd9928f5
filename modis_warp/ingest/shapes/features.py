"""Read named places, such as districts or stations, from a vector file or from a table of points."""

import io
import re
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import pyproj

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.polygons import Polygon
from modis_warp.ingest.formats import split_source
from modis_warp.ingest.shapes import geojson, vectors
from modis_warp.ingest.shapes.point_tables import read_point_table

# The fields that may name a feature, the likeliest first. The last stands for any other.
_NAMING_FIELDS = (r"(?i)^name$", r"(?i)name|station|site|label|^nom|district", r"(?i)id$|code", "")


class Feature(NamedTuple):
    fields: dict[str, Any]
    polygons: list[Polygon]
    points: list[np.ndarray]  # each (2,)
    crs: pyproj.CRS | None  # None if the file does not say


def read_zones(source: str | Path, label: str | None) -> tuple[list[str], list[Feature]]:
    """The names and the features of ``FILE`` or ``FILE:LAYER`` that have polygons."""
    zones = [feature for feature in _vector_features(source, "polygons") or () if feature.polygons]
    if not zones:
        raise InputError(
            f"{source} holds no polygon. Give a GeoPackage, shapefile, GeoJSON or KML of areas, or "
            + Message("use {--points} for points.")
        )
    return names_of(zones, label, source), zones


def point_features(source: str | Path | pd.DataFrame) -> list[Feature]:
    """A feature for each row of a table, or for each point of a vector file."""
    features = None if isinstance(source, pd.DataFrame) else _vector_features(source, "points")
    if features is None:
        rows, points, crs = read_point_table(source if isinstance(source, pd.DataFrame) else Path(source))
        features = [Feature(row, [], [point], crs) for row, point in zip(rows, points, strict=True)]
    features = [
        feature._replace(polygons=[], points=[point]) for feature in features for point in feature.points
    ]
    if not features:
        label = "The table" if isinstance(source, pd.DataFrame) else source
        raise InputError(f"{label} holds no point. " + Message("For polygons, a table takes {--zones}."))
    return features


def read_points(source: str | Path, label: str | None) -> tuple[list[str], list[Feature]]:
    """The names and the features of a table or a vector file, one for each point."""
    features = point_features(source)
    # A table of measurements lists each station many times.
    named = zip(names_of(features, label, source), features, strict=True)
    distinct = {(name, place_of(feature)): feature for name, feature in named}
    return [name for name, _ in distinct], list(distinct.values())


def names_of(features: Sequence[Feature], label: str | None, source: object) -> list[str]:
    """The field `label`, or else one that tells all places apart, or else their numbers from 1."""
    keys = list(dict.fromkeys(key for feature in features for key in feature.fields))
    texts = {key: [as_cell(feature.fields.get(key)) for feature in features] for key in keys}
    if label is not None:
        if not (matches := [key for key in (label, *keys) if key in texts and key.lower() == label.lower()]):
            choices = f"Choose from: {', '.join(keys)}." if keys else Message("Leave out {--label}.")
            raise InputError(f"{source} has no field {label!r}. " + choices)
        return texts[matches[0]]
    places = [place_of(feature) for feature in features]
    numbers = {place: str(number) for number, place in enumerate(dict.fromkeys(places), 1)}
    for pattern in _NAMING_FIELDS:
        for key in keys:
            # An area or a height may tell places apart too, but is no name.
            fits = re.search(pattern, key) and (pattern or any(map(str.isalpha, "".join(texts[key]))))
            named_place = dict(zip(texts[key], places, strict=True))
            if fits and all(texts[key]) and [named_place[text] for text in texts[key]] == places:
                return texts[key]
    return [numbers[place] for place in places]


def place_of(feature: Feature) -> object:
    """Something that is equal for points in one place, and differs between any two zones."""
    return id(feature) if feature.polygons else tuple(feature.points[0])


def as_cell(value: Any) -> str:
    if isinstance(value, float | np.floating):
        # Whole numbers come as floats from a field that has blanks.
        return "" if np.isnan(value) else f"{value:.15g}"
    return "" if value is None else str(value).strip()


def _vector_features(source: str | Path, kind: str) -> list[Feature] | None:
    """None if the file is no vector file. Only one of its layers may hold shapes of this `kind`."""
    path, layer = split_source(source)
    if not path.is_file():
        raise InputError(f"{path} does not exist, or is no file. Check its name.")
    if geojson.is_geojson(path):
        return geojson.read_with(path, lambda document, crs: list(_geojson_features(document, crs)))
    if (layers := vectors.read_layers(path, layer, with_fields=True)) is None:
        return None
    features, meant = [], []
    for name, (about, _, shapes, columns) in layers:
        crs, rows = vectors.crs_of(about), zip(shapes, *columns, strict=True)
        own = [
            Feature(dict(zip(about["fields"], row, strict=True)), *_parts(shape), crs)
            for shape, *row in rows
            if shape
        ]
        features += own
        meant += [name] * any(getattr(feature, kind) for feature in own)
    vectors.check_one_layer(path, meant)
    return features


def _parts(shape: bytes) -> tuple[list[Polygon], list[np.ndarray]]:
    points: list[np.ndarray] = []
    return list(vectors.decode_polygons(io.BytesIO(shape), points)), points


def _geojson_features(node: Any, crs: pyproj.CRS) -> Iterator[Feature]:
    if isinstance(node, list) or "features" in node:
        for item in node if isinstance(node, list) else node["features"]:
            yield from _geojson_features(item, crs)
    else:
        points: list[np.ndarray] = []
        polygons = [polygon for polygon in geojson.polygons_in(node, points) if polygon]
        yield Feature(dict(node.get("properties") or {}), polygons, points, crs)
