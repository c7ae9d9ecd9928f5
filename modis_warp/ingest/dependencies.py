"""List the other files that go into a scene, so that none is overwritten and a change in any is noticed."""

from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from modis_warp.core.files import is_store
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.formats import exists, format_of
from modis_warp.ingest.gdal.files import opened
from modis_warp.ingest.gdal.tags import band_meanings
from modis_warp.ingest.meaning.quality import parse_quality
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.products import sentinel2
from modis_warp.ingest.products.lookup import product_of, row_of
from modis_warp.ingest.products.table import PRODUCTS
from modis_warp.ingest.quality.fields import find_field, find_outside_rule
from modis_warp.ingest.shapes.vectors import shapefile_parts
from modis_warp.ingest.spectral.finding import files_to_open, find_wanted


def files_read(path: Path, options: ReadOptions, fields: Iterable[str] = ()) -> list[Path]:
    """Return every other file that reading `path` opens, and those of further `fields` of it.

    What cannot be found is left for the reader to report.
    """
    files, fields = [path], [*(rule.field for rule in options.rules()), *fields]
    with suppress(InputError):
        for first in files_to_open([path], options.band):
            files.append(first)
            files += [part.path for band in find_wanted(first, options.band).wanted for part in band.parts]
    images = list(dict.fromkeys(file for file in files if is_store(file) or not file.is_dir()))
    for image in images:
        files += _quality_files(image, fields + _fields_of_masks(image) * options.automatic_quality)
        files += filter(None, [sentinel2.metadata_file(image)])
    files = list(dict.fromkeys(files))
    return list(dict.fromkeys(files[1:] + [sidecar for file in files for sidecar in sidecars(file)]))


def sidecars(path: Path) -> list[Path]:
    """Return the other files that GDAL reads with a raster: headers, world files, masks, a VRT's sources."""
    if parts := shapefile_parts(path):
        return parts
    found, waiting = {path.absolute(): None}, [path]
    while waiting:
        file = waiting.pop()
        with suppress(InputError):
            if format_of(file) == "gdal":
                with opened(file) as source:
                    new = [other for other in map(Path, source.files) if other not in found and exists(other)]
                    waiting += new if source.driver == "VRT" else []
                found |= dict.fromkeys(new)
    return list(found)[1:]


def _fields_of_masks(path: Path) -> list[str]:
    row = row_of(product_of(Attributes(), path), path.stem)
    masks = [mask for product in ([row] if row else PRODUCTS) for mask in product.cloud_masks]
    return list(dict.fromkeys(parse_quality(rule).field for mask in masks for rule in mask.rules))


def _quality_files(path: Path, fields: Iterable[str]) -> list[Path]:
    files = []
    for field in fields:
        with suppress(InputError):
            files.append(find_field(path, field)[0])
    with suppress(InputError):
        if format_of(path) == "gdal":
            with opened(path, placed=False) as source:
                meanings = band_meanings(source, path, list(source.indexes)[:16])
            files += [found[1][0] for meaning in meanings if (found := find_outside_rule(path, meaning))]
    return files
