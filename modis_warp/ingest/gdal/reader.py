"""Read anything that rasterio opens as a scene."""

import logging
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from rasterio.io import DatasetReader

from modis_warp.core.conventions import PREDICTION
from modis_warp.core.georeference import is_swath, place
from modis_warp.core.manifest import CORE, Manifest
from modis_warp.errors import InputError
from modis_warp.ingest.bands import Band, find_bands, label_bands, no_such_band, select_layers
from modis_warp.ingest.gdal.files import alpha_bands, band_field, check_header, opened
from modis_warp.ingest.gdal.own_geotiff import read_manifest, restore, variable_field
from modis_warp.ingest.meaning.fields import Chunks, Field, Reading
from modis_warp.ingest.meaning.screening import QualityRule, categorical_error, parse_quality
from modis_warp.ingest.summary import describe_grid, json_ready

logger = logging.getLogger(__name__)


def read_raster(
    path: str | Path,
    *,
    band: Band = None,
    nodata: float | None = None,
    valid_range: Sequence[float] | None = None,
    quality: str | None = None,
    chunks: Chunks = None,
) -> xr.DataArray:
    """Return the raster's physical values on its own grid: (y, x), or (band, y, x) for several bands.

    `band` gives numbers from 1 or descriptions; by default, every band that holds measurements. `nodata` is
    a stored value and `valid_range` is physical. The field in `quality` is another band, or another file.
    """
    path = Path(path)
    with opened(path) as source:
        check_header(source, path)
        flags = None if quality is None else _quality_flags(source, path, parse_quality(quality))
        manifest = read_manifest(source, path)
        scene = None
        if manifest is not None:
            name = PREDICTION if PREDICTION in manifest.variables else next(iter(manifest.variables))
            reading = Reading(variable_field(source, path, manifest, name), chunks)
            values = reading.checked_values(reading.screen(nodata, valid_range, flags))
            scene = select_layers(restore(source, path, manifest, {name: values})[name], band)
        if scene is None:
            scene = _read_bands(source, path, band, nodata, valid_range, flags, chunks)
    scene.attrs["source"] = path.name
    if is_swath(scene):
        scene.encoding["swath_blocks"] = True
    return scene


def _read_bands(
    source: DatasetReader,
    path: Path,
    band: Band,
    nodata: float | None,
    valid_range: Sequence[float] | None,
    flags: tuple[QualityRule, Field] | None,
    chunks: Chunks,
) -> xr.DataArray:
    names = _band_names(source)
    numbers = _band_numbers(source, path, band)
    choose_for_user = band is None or band == "all"
    if choose_for_user:
        spent = alpha_bands(source) + _numbers_of(source, flags[0].field if flags else ())
        numbers = [number for number in numbers if number not in spent] or numbers

    reading = Reading(band_field(source, path, np.array(numbers), ("band",)), chunks)
    decoder = reading.screen(nodata, valid_range, flags)
    attributes = {number: _band_attributes(source, number) for number in numbers}
    measured = []
    for layer, number in enumerate(numbers):
        reason = reading.why_categorical(decoder, names[number - 1], attributes[number], layer)
        if reason is None:
            measured.append(number)
        elif choose_for_user and (measured or number != numbers[-1]):
            logger.warning(f"{path}: band {number} is left out as class codes or a bit field: {reason}.")
        else:
            raise categorical_error(path if source.count == 1 else f"{path}, band {number},", reason)

    if len(measured) < len(numbers):
        reading = Reading(band_field(source, path, np.array(measured), ("band",)), chunks)
        decoder = replace(decoder, field=reading.field)
    scene = xr.DataArray(reading.checked_values(decoder), dims=reading.field.dims, coords={"band": measured})
    units = [attributes[number]["units"] for number in measured]
    scene = label_bands(scene, [names[number - 1] for number in measured], units)
    if source.transform.is_identity and (source.gcps[0] or source.rpcs):
        logger.warning(
            f"{path} is placed by control points or RPCs, which the output will not carry. "
            "To keep its place, put it on a map grid first, with gdalwarp for example."
        )
    return place(scene.rename(None), source.transform, source.crs)


def _band_names(source: DatasetReader) -> list[str]:
    colours = [kind.name if kind.name in ("red", "green", "blue") else "" for kind in source.colorinterp]
    return [text or colour for text, colour in zip(source.descriptions, colours, strict=True)]


def _numbers_of(source: DatasetReader, band: Band) -> list[int]:
    """Return the numbers that `band` names; none if the file lacks one of them."""
    aliases = [(number, name or None) for number, name in enumerate(_band_names(source), 1)]
    return [position + 1 for position in find_bands(band, aliases) or ()]


def _band_numbers(source: DatasetReader, path: Path, band: Band) -> list[int]:
    if numbers := _numbers_of(source, band):
        return numbers
    present = [f"{n} ({name})" if name else n for n, name in enumerate(_band_names(source), 1)]
    raise no_such_band(path, band, present)


def _band_attributes(source: DatasetReader, number: int) -> dict[str, Any]:
    tags = source.tags(number)
    units = source.units[number - 1] or tags.get("units") or source.tags().get("units") or ""
    return tags | {"units": units, "colour_table": _has_class_colours(source, number)}


def _has_class_colours(source: DatasetReader, number: int) -> bool:
    """Say whether a band has a palette, other than the ramps with which measurements are shown too."""
    if source.colorinterp[number - 1].name != "palette":
        return False
    colours = np.array(list(source.colormap(number).values()))[:, :3]
    steps = np.abs(np.diff(colours, axis=0)).max(axis=1)
    return bool(steps.any() and np.median(steps[steps > 0]) > 32)


def _quality_flags(source: DatasetReader, path: Path, rule: QualityRule) -> tuple[QualityRule, Field]:
    other = next((file for file in (Path(rule.field), path.parent / rule.field) if file.is_file()), None)
    if other is None or _numbers_of(source, rule.field):
        number = _band_numbers(source, path, rule.field)[0]
        return rule, band_field(source, path, np.array(number), (), masked=False)
    with opened(other) as flags:
        check_header(flags, other)
        if flags.crs and source.crs and not flags.transform.almost_equals(source.transform):
            raise InputError(f"{other} is not on the grid of {path}. Name a quality file of the same scene.")
        return rule, band_field(flags, other, np.array(1), (), masked=False)


def describe_raster(path: str | Path) -> dict[str, Any]:
    """Return what the header says of the raster, ready for JSON."""
    path = Path(path)
    with opened(path) as source:
        check_header(source, path)
        manifest = read_manifest(source, path)
        columns = zip(
            _band_names(source), source.dtypes, source.nodatavals, source.scales, source.offsets, strict=True
        )
        bands = [
            {"band": number, "name": name, "units": _band_attributes(source, number)["units"]}
            | {"dtype": dtype, "nodata": nodata, "scale": scale, "offset": offset}
            for number, (name, dtype, nodata, scale, offset) in enumerate(columns, 1)
        ]
        summary = {"path": str(path), "format": "GeoTIFF" if source.driver == "GTiff" else source.driver}
        grid = describe_grid(source.shape, source.transform, source.crs)
        return json_ready(summary | _kind(manifest) | grid | {"bands": bands})


def _kind(manifest: Manifest | None) -> dict[str, Any]:
    if manifest is not None and set(CORE) <= set(manifest.variables):
        return {"kind": "result", "record": manifest.attributes}
    return {"kind": "swath" if manifest is not None and "latitude" in manifest.variables else "grid"}
