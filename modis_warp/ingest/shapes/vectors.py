"""Read the polygons of a GeoJSON file, a GeoPackage, a shapefile or KML, zipped or not."""

import io
import struct
import warnings
import zipfile
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyproj

from modis_warp.core.limits import check_polygons
from modis_warp.errors import InputError
from modis_warp.grids.polygons import Polygon
from modis_warp.ingest.formats import split_source
from modis_warp.ingest.shapes.geojson import is_geojson, read_geojson

_SUFFIXES = (".gpkg", ".shp", ".kml", ".gml", ".fgb")
_TEXTS = (".kml", ".gml")
_MOST_DATASETS = 1000
_ARCHIVES = (".zip", ".kmz")
_SHAPEFILE_PARTS = (".shx", ".dbf", ".prj", ".cpg")
_POINT, _LINE, _POLYGON = 1, 2, 3  # in well-known binary; greater numbers are collections

Shapes = tuple[list[Polygon], pyproj.CRS | None]


def read_shapes(source: str | Path) -> list[Shapes] | None:
    """Return the polygons and CRS of each layer of ``FILE``, or of ``FILE:LAYER``; None for a raster."""
    path, layer = split_source(source)
    found: list[Shapes]
    if is_geojson(path):
        found = [read_geojson(path)]
    elif (layers := read_layers(path, layer)) is None:
        return None
    else:
        found = [
            (
                [part for shape in shapes if shape for part in decode_polygons(io.BytesIO(shape), [])],
                crs_of(about),
            )
            for _, (about, _, shapes, _) in layers
        ]
        check_one_layer(path, [name for (name, _), shapes in zip(layers, found, strict=True) if shapes[0]])
    if not (found := [shapes for shapes in found if shapes[0]]):
        raise InputError(
            f"{path} holds no polygon. Points and lines enclose nothing: draw or buffer an area."
        )
    return found


def shapefile_parts(path: Path) -> list[Path]:
    """Return the other files of a shapefile; of any other file, none."""
    suffixes = _SHAPEFILE_PARTS if path.suffix.lower() == ".shp" else ()
    parts = (path.with_suffix(suffix if path.suffix.islower() else suffix.upper()) for suffix in suffixes)
    return [part for part in parts if part.is_file()]


def _datasets(path: Path, with_fields: bool) -> list[str]:
    """GDAL's names for the vector data in a file, which may lie in any folder of an archive."""
    name = str(path.absolute())
    if path.suffix.lower() not in _ARCHIVES:
        check_polygons(path.stat().st_size if path.suffix.lower() in _TEXTS else 0, path)
        # pyogrio takes a path for a URL, where these signs have meanings. It leaves GDAL's names alone.
        return [f"/vsisubfile/0,{name}" if set(name) & set("!;?") else name]
    try:
        with zipfile.ZipFile(path) as archive:
            members = [each for each in archive.infolist() if not Path(each.filename).name.startswith("._")]
    except (zipfile.BadZipFile, OSError) as error:
        raise InputError(f"{path} cannot be unzipped ({error}). Download or export it again.") from error
    datasets = [each.filename for each in members if each.filename.lower().endswith(_SUFFIXES)]
    if len(datasets) > _MOST_DATASETS:
        raise InputError(
            f"{path} holds {len(datasets):,} vector files; the limit is {_MOST_DATASETS:,}. "
            "Unzip it, and name one."
        )
    # The table of attributes may be the largest part, and counts only if it is read.
    parts = tuple(part for part in (*_SUFFIXES, *_SHAPEFILE_PARTS) if with_fields or part != ".dbf")
    check_polygons(sum(each.file_size for each in members if each.filename.lower().endswith(parts)), path)
    # Braces tell GDAL where the archive's name ends, unless that has braces of its own.
    archive_name = name if set(name) & set("{}") else f"{{{name}}}"
    return [f"/vsizip/{archive_name}/{dataset}" for dataset in datasets]


def read_layers(path: Path, wanted: str | None, *, with_fields: bool = False) -> list[tuple[str, Any]] | None:
    """Return the name of each layer and what pyogrio reads of it; None unless the file is one of vectors."""
    if path.suffix.lower() not in _SUFFIXES + _ARCHIVES:
        return None
    if not path.is_file():
        raise InputError(f"{path} does not exist. Check its name.")
    if not (datasets := _datasets(path, with_fields)):
        return None
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of heights and attributes, which are not used
            layers = [(at, name) for at in datasets for name, kind in pyogrio.list_layers(at) if kind]
            chosen = [(at, name) for at, name in layers if wanted is None or name.lower() == wanted.lower()]
            read = partial(pyogrio.raw.read, columns=None if with_fields else [], force_2d=True)
            found = [(name, read(at, layer=name)) for at, name in chosen]
    except (DataSourceError, DataLayerError, UnicodeError) as error:
        if _has_tiles(path):
            return None
        remedy = "Keep its .shx and .prj beside it" if path.suffix.lower() == ".shp" else "Export it again"
        raise InputError(f"{path} cannot be read as polygons ({error}). {remedy}.") from error
    if layers and not chosen:
        names = ", ".join(name for _, name in layers)
        raise InputError(f"{path} has no layer {wanted!r}. Choose from: {names}.")
    return None if not found and _has_tiles(path) else found


def crs_of(about: dict[str, Any]) -> pyproj.CRS | None:
    """Return the CRS of a layer, from what pyogrio says `about` it."""
    return pyproj.CRS.from_user_input(about["crs"]) if about["crs"] else None


def check_one_layer(path: Path, names: list[str]) -> None:
    """Refuse a file with several layers that could be meant. Those of KML are mere folders."""
    if len(names) > 1 and path.suffix.lower() not in (".kml", ".kmz"):
        raise InputError(f"{path} has several layers: {', '.join(names)}. Name one, as {path}:{names[0]}.")


def _has_tiles(path: Path) -> bool:
    """A GeoPackage may hold a raster instead."""
    import rasterio

    try:
        with rasterio.open(path) as source:
            return source.count > 0
    except rasterio.errors.RasterioError:
        return False


def decode_polygons(stream: io.BytesIO, lone_points: list[np.ndarray]) -> Iterator[Polygon]:
    """Yield the polygons of one flat geometry in well-known binary, and add its points to `lone_points`."""
    order = "<" if stream.read(1) == b"\1" else ">"

    def count() -> int:
        return struct.unpack(f"{order}I", stream.read(4))[0]

    def points(number: int) -> np.ndarray:
        return np.frombuffer(stream.read(16 * number), f"{order}f8").reshape(-1, 2)

    kind = count()
    if kind == _POINT:
        lone_points += [point for point in points(1) if np.isfinite(point).all()]
    elif kind == _LINE:
        points(count())
    elif kind == _POLYGON:
        rings = [points(count()) for _ in range(count())]
        if rings and len(rings[0]) > 3:
            yield [ring for ring in rings if len(ring) > 3]
    else:
        for _ in range(count()):
            yield from decode_polygons(stream, lone_points)
