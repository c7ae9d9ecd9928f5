"""Describe a folder as the series that a fill would make of it."""

import logging
from collections import defaultdict
from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.dates import as_text
from modis_warp.core.labels import describe_quantity
from modis_warp.core.progress import Progress
from modis_warp.errors import InputError
from modis_warp.ingest.formats import describe
from modis_warp.ingest.naming.layers import layer_of
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.series.listing import rasters_in
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.stack import read_series

logger = logging.getLogger(__name__)

# Names that differ in more than their dates can make each file a layer of its own.
_MOST_LAYERS = 40


def describe_series(
    folder: Path, reading: ReadOptions, choices: SeriesOptions, progress: Progress
) -> dict[str, Any]:
    """Ready for JSON: the folder's layers, and the dates of the one that is read, with their clear shares.

    If a layer has yet to be chosen, a warning says so and there are no dates.
    """
    files = rasters_in([folder])
    layers = _layers(files, choices.date_format)
    description: dict[str, Any] = {"folder": str(folder), "files": len(files), "layers": layers}
    try:
        stack = read_series(folder, reading, choices, progress).stack
    except InputError as error:
        if reading.band is not None or sum(max(len(layer["bands"]), 1) for layer in layers) < 2:
            raise
        logger.warning(error)
        return description | {"dates": []}
    progress("Counting clear cells", 0)
    names = as_text(stack["time"].to_numpy(), "auto")
    return description | {
        "quantity": describe_quantity(stack),
        "rows": stack.sizes["y"],
        "columns": stack.sizes["x"],
        "dates": [
            {"date": name, "clear_share": round(float(share), 6)}
            for name, share in zip(names, _clear_shares(stack), strict=True)
        ],
    }


def _layers(files: list[Path], date_format: str | None) -> list[dict[str, Any]]:
    """Files whose names differ only in their dates, with the bands or fields that the first of them holds."""
    groups: dict[str, list[Path]] = defaultdict(list)
    for file in files:
        groups[layer_of(file, date_format)].append(file)
    layers = []
    for paths in sorted(groups.values(), key=len, reverse=True)[:_MOST_LAYERS]:
        bands: list[str] = []
        with suppress(InputError):  # reading the series names a file that is at fault
            # The first entry of a band's description is its name or its number.
            bands = [str(next(iter(band.values()))) for band in describe(paths[0])["bands"]]
        layers.append({"first_file": paths[0].name, "files": len(paths), "bands": bands})
    return layers


def _clear_shares(stack: xr.DataArray) -> np.ndarray:
    """(dates,): the share of the cells that a fill would cover which are observed, over all bands."""
    domain = (stack[DOMAIN] if DOMAIN in stack.coords else xr.DataArray(True)).astype(bool)
    within = [dim for dim in stack.dims if dim != "time"]
    counts = xr.Dataset(
        {
            "clear": (stack.notnull() & domain).sum(within),
            "all": (xr.ones_like(stack, bool) & domain).sum(within),
        }
    ).compute()
    return counts["clear"].to_numpy() / np.maximum(counts["all"].to_numpy(), 1)
