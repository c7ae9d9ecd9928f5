"""Describe a file, with the share of each band that a fill would find missing."""

from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.errors import InputError
from modis_warp.ingest.formats import describe, format_of
from modis_warp.ingest.layers import open_layer
from modis_warp.ingest.meaning.decoding import Reading
from modis_warp.ingest.series.notes import gathering


def describe_with_gaps(path: Path) -> dict[str, Any]:
    """`describe`, with a ``valid_share`` for each band of measurements. HDF4's description has it already."""
    description = describe(path)
    if format_of(path) != "hdf4":
        for band, share in _gap_shares(path, description):
            if np.isfinite(share):
                band["valid_share"] = round(1 - float(share), 6)
    return description


def _gap_shares(path: Path, description: dict[str, Any]) -> Iterator[tuple[dict[str, Any], float]]:
    bands = description["bands"]
    if format_of(path) == "netcdf":
        for band in bands:
            if shares := [share for share in _screened(path, band["band"]) if np.isfinite(share)]:
                yield band, sum(shares) / len(shares)
    else:
        # A raster's bands are screened together, as they are for a fill.
        numbers = ",".join(str(band["band"]) for band in bands)
        yield from zip(bands, _screened(path, numbers), strict=False)


def _screened(path: Path, name: str) -> list[float]:
    """The share of gaps in each layer; none for codes, or for what cannot be read and yet be described."""
    with suppress(InputError), gathering():
        reading = Reading(open_layer(path, name).field)
        if not all(meaning.why_codes for meaning in reading.field.meanings):
            reading.screen(None, None)
            return reading.gap_shares()
    return []
