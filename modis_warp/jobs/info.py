"""Describe a file, with the share of each band that a fill would find missing."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.core.limits import LAZY_ABOVE_CELLS
from modis_warp.core.messages import gathering
from modis_warp.errors import InputError
from modis_warp.ingest.formats import describe, format_of
from modis_warp.ingest.gdal.files import band_field, opened
from modis_warp.ingest.meaning.fill_values import is_any_of
from modis_warp.ingest.meaning.screening import undeclared_fill_values

_STRIPS = 32


def describe_with_gaps(path: Path) -> dict[str, Any]:
    """`describe`, with a ``valid_share`` for each band of measurements. HDF4's description has it already."""
    description = describe(path)
    if format_of(path) != "hdf4":
        for band, share in _gap_shares(path, description):
            if np.isfinite(share):
                band["valid_share"] = round(1 - float(share), 6)
    return description


def _gap_shares(path: Path, description: dict[str, Any]) -> Iterator[tuple[dict[str, Any], float]]:
    """Codes get none, and nor does what can be described but not read."""
    with suppress(InputError), gathering():
        if format_of(path) == "gdal":
            yield from zip(description["bands"], _of_raster(path), strict=False)
            return
        for band in description["bands"]:
            with suppress(InputError):
                yield band, _of_variable(path, band["band"])


def _of_raster(path: Path) -> list[float]:
    """With rasterio alone, since xarray and Dask take seconds to load. Of a large raster, some rows."""
    with opened(path, placed=False) as source:
        field = band_field(source, path, np.array(source.indexes), ("band",))
    bands, height, width = field.shape
    strips = [slice(0, height)]
    if bands * height * width > LAZY_ABOVE_CELLS:
        rows = max(LAZY_ABOVE_CELLS // (bands * width * _STRIPS), 1)
        strips = [
            slice(top, top + rows) for top in np.linspace(0, height - rows, _STRIPS).astype(int).tolist()
        ]
    stored = np.ma.concatenate([field.read((slice(0, bands), at, slice(0, width))) for at in strips], axis=1)
    shares = []
    for plane, meaning in zip(stored, field.meanings, strict=True):
        gaps = np.ma.getmaskarray(plane) | ~np.isfinite(plane.data) | meaning.missing(plane.data)
        declared = field.has_mask or meaning.declares_gaps or bool(gaps.any())
        found = undeclared_fill_values(np.ma.masked_array(plane.data, gaps), path, declared=declared)
        shares.append(np.nan if meaning.why_codes else float((gaps | is_any_of(plane.data, found)).mean()))
    return shares


def _of_variable(path: Path, name: str) -> float:
    from modis_warp.ingest.layers import open_layer
    from modis_warp.ingest.meaning.decoding import Reading

    layer = open_layer(path, name)
    if layer.meaning.why_codes:
        return np.nan
    reading = Reading(layer.field)
    reading.screen(None, None)
    return float(np.nanmean(reading.gap_shares()))
