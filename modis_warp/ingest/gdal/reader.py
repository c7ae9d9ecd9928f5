"""Read anything that rasterio opens as a scene."""

import logging
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr
from rasterio.io import DatasetReader

from modis_warp.core.conventions import PREDICTION
from modis_warp.core.georeference import is_swath, place
from modis_warp.core.manifest import Manifest
from modis_warp.ingest.bands import Band, label_bands, no_such_band, select_layers
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.gdal.band_dates import band_dates
from modis_warp.ingest.gdal.files import alpha_bands, band_field, check_header, opened, read_manifest
from modis_warp.ingest.gdal.own_geotiff import restore, variable_field
from modis_warp.ingest.gdal.tags import band_names, file_date, numbers_of
from modis_warp.ingest.meaning.decoding import Reading
from modis_warp.ingest.meaning.fields import NOTES, Chunks, Focus, Position, Window
from modis_warp.ingest.meaning.screening import categorical_error

logger = logging.getLogger(__name__)


def read_raster(
    path: str | Path,
    *,
    band: Band = None,
    nodata: float | None = None,
    valid_range: Sequence[float] | None = None,
    spent: Sequence[str] = (),
    chunks: Chunks = None,
    focus: Focus | None = None,
) -> xr.DataArray:
    """Return the raster's physical values on its own grid: (y, x), or (band, y, x) for several bands.

    `band` gives numbers from 1 or descriptions; by default, every band that holds measurements and is not
    `spent` as a quality field. `nodata` is a stored value and `valid_range` is physical.
    """
    path = Path(path)
    with opened(path) as source:
        check_header(source, path)
        manifest = read_manifest(source, path)
        scene, window = None, focus(source.crs, source.transform, source.shape) if focus else None
        if manifest is not None:
            scene = select_layers(
                _read_own(source, path, manifest, nodata, valid_range, chunks, window), band
            )
        if scene is None:
            scene = _read_bands(source, path, band, nodata, valid_range, spent, chunks, window)
    scene.attrs["source"] = path.name
    if is_swath(scene):
        scene.encoding["swath_blocks"] = True
    return scene


def _read_own(
    source: DatasetReader,
    path: Path,
    manifest: Manifest,
    nodata: float | None,
    valid_range: Sequence[float] | None,
    chunks: Chunks,
    window: Window | None,
) -> xr.DataArray:
    name = PREDICTION if PREDICTION in manifest.variables else next(iter(manifest.variables))
    reading = Reading(variable_field(source, path, manifest, name), chunks, window)
    reading.screen(nodata, valid_range)
    image = reading.image()
    scene = restore(source, path, manifest, {name: image.data})[name]
    scene.encoding[NOTES] = image.encoding[NOTES]
    return scene.assign_attrs(image.attrs | scene.attrs)


def _read_bands(
    source: DatasetReader,
    path: Path,
    band: Band,
    nodata: float | None,
    valid_range: Sequence[float] | None,
    spent: Sequence[str],
    chunks: Chunks,
    window: Window | None,
) -> xr.DataArray:
    numbers = band_numbers(source, path, band)
    choose_for_user = band is None or band == "all"
    if choose_for_user:
        others = alpha_bands(source) + [number for name in spent for number in numbers_of(source, name)]
        numbers = [number for number in numbers if number not in others] or numbers

    reading = Reading(band_field(source, path, np.array(numbers), ("band",)), chunks, window)
    reading.screen(nodata, valid_range)
    layers = []
    for layer, number in enumerate(numbers):
        reason = reading.why_categorical(layer)
        if reason is None:
            layers.append(layer)
        elif choose_for_user and (layers or number != numbers[-1]):
            said = f"{path}: band {number} is left out as class codes or a bit field: {reason}."
            logger.warning(Remark(("band of codes", number), said))
        else:
            raise categorical_error(path if source.count == 1 else f"{path}, band {number},", reason)
    if len(layers) < len(numbers):
        numbers = [numbers[layer] for layer in layers]
        reading.narrow(band_field(source, path, np.array(numbers), ("band",)), layers)

    scene = reading.image().assign_coords(band=numbers)
    scene.encoding[NOTES].positions = [Position("", number - 1, source.count) for number in numbers]
    meanings, names = reading.field.meanings, band_names(source)
    scene = label_bands(scene, [names[number - 1] for number in numbers], [m.units for m in meanings])
    if len(meanings) == 1:
        for key in ("long_name", "standard_name"):
            if text := meanings[0].attributes.text(key):
                scene.attrs.setdefault(key, text)
    if (dates := band_dates(source, numbers)) is not None:
        scene = scene.assign_coords(time=("band", dates) if len(numbers) > 1 else dates[0])
    elif (time := file_date(source, path)) is not None:
        scene = scene.assign_coords(time=time)
    if source.transform.is_identity and (source.gcps[0] or source.rpcs or source.tags(ns="GEOLOCATION")):
        said = (
            f"{path} is placed by control points, RPCs or arrays of positions, which the output will not "
            "carry. To keep its place, put it on a map grid first, with gdalwarp for example."
        )
        logger.warning(Remark("control points", said))
    return place(scene, source.transform, source.crs)


def band_numbers(source: DatasetReader, path: Path, band: Band) -> list[int]:
    """Return the numbers that `band` names, or refuse it."""
    if numbers := numbers_of(source, band):
        return numbers
    present = [f"{number} ({name})" if name else number for number, name in enumerate(band_names(source), 1)]
    raise no_such_band(path, band, present)
