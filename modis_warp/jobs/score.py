"""Score a filled file against a raster of true values, or a table of stations."""

from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.api.stations import is_station_table, score_at_stations
from modis_warp.core.conventions import PREDICTION, STANDARD_ERROR, STATUS, Status
from modis_warp.core.files import is_store
from modis_warp.core.georeference import is_swath, place
from modis_warp.core.limits import check_grid
from modis_warp.core.options import as_keywords
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.evaluation.choices import Scoring
from modis_warp.evaluation.scoring import score_result
from modis_warp.ingest.arrays import as_scene
from modis_warp.ingest.gdal.files import opened
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.results import is_result, open_result
from modis_warp.ingest.scene import describe, read_scene


def score_files(
    filled: Path, truth: Path, reading: ReadOptions, scoring: Scoring, column: str | None = None
) -> dict[str, Any]:
    """Return the scores of `filled`. `reading` says how to open `truth`."""
    if is_station_table(truth):
        if any(value not in (None, False, ()) for value in as_keywords(reading).values()):
            raise InputError(
                f"{truth} is a table, which takes no options for reading rasters. "
                + Message("{--column} chooses its measurements.")
            )
        return score_at_stations(
            filled if filled.is_dir() and not is_store(filled) else _open_fill(filled), truth, column, scoring
        )
    if column is not None:
        raise InputError(Message("{--column} is for a table of stations. Leave it out."))
    result = _open_fill(filled)
    grid_chosen = reading.resolution or reading.crs or reading.like or reading.swath_blocks
    if not grid_chosen and describe(truth)["kind"].endswith("swath"):
        # A swath has no grid of its own to disagree with the fill's.
        reading = replace(reading, swath_blocks=True) if is_swath(result) else replace(reading, like=result)
    scene = as_scene(read_scene(truth, reading))
    try:
        return score_result(result, scene, scoring)
    except InputError as error:
        raise InputError(f"{filled} against {truth}: {error}") from error


def _open_fill(path: Path) -> xr.Dataset:
    if is_result(path):
        return open_result(path)
    describe(path)  # A missing or damaged file is refused here, with its own cause.
    with suppress(InputError):
        if (result := _from_bare_bands(path)) is not None:
            return result
    raise InputError(
        f"{path} is not a result of `modis-warp fill`. Name the filled file first, then the truth."
    )


def _from_bare_bands(path: Path) -> xr.Dataset | None:
    """The three bands of a result, after a GIS has cropped or converted it and dropped its record."""
    with opened(path) as source:
        if source.count != 3:
            return None
        check_grid((3, *source.shape), str(path), in_memory=True)
        prediction, spread, status = source.read(masked=True).astype(float).filled(np.nan)
        transform, crs = source.transform, source.crs
    status = np.nan_to_num(status, nan=Status.EMPTY)
    if not np.isin(status, list(Status)).all():
        return None
    bands = {PREDICTION: prediction, STANDARD_ERROR: spread, STATUS: status}
    return place(xr.Dataset({name: (("y", "x"), cells) for name, cells in bands.items()}), transform, crs)
