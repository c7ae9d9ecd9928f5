"""Pair a result with the measurements of stations, and score it."""

import logging
import math
from contextlib import suppress
from itertools import chain
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from modis_warp.api.tables import parts_of, point_values
from modis_warp.core.conventions import PREDICTION, STANDARD_ERROR, STATUS
from modis_warp.core.dates import are_dates, as_datetime64
from modis_warp.core.directions import refuse_directions
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.evaluation.choices import Scoring
from modis_warp.evaluation.stations import has_hours, on_dates, score_stations
from modis_warp.ingest.formats import describe, split_source
from modis_warp.ingest.options import PathLike
from modis_warp.ingest.shapes.measurements import Measurements, read_measurements

logger = logging.getLogger(__name__)

_TABLES = (".csv", ".tsv", ".txt", ".gpkg", ".shp", ".geojson", ".json", ".kml", ".gml", ".fgb")


def is_station_table(source: PathLike) -> bool:
    """A GeoPackage or a text file may be a raster too."""
    path = split_source(str(source))[0]
    if path.suffix.lower() not in _TABLES:
        return False
    with suppress(InputError):
        describe(path)
        return False
    return True


def score_at_stations(
    result: xr.Dataset | PathLike, table: PathLike | pd.DataFrame, column: str | None, scoring: Scoring
) -> dict[str, Any]:
    """See `score`."""
    if scoring.window is not None:
        raise InputError(Message("Stations are scored wherever they lie. Leave out {--window}."))
    parts = parts_of(result)
    first = next(parts)
    refuse_directions(first[PREDICTION], "scoring")
    bands = _band_names(first[PREDICTION])
    label = "The table" if isinstance(table, pd.DataFrame) else Path(table)
    measured = read_measurements(table if isinstance(table, pd.DataFrame) else Path(table), column, bands)
    at_stations = point_values(measured.names, measured.stations, first[PREDICTION], label)

    found, dates = [], []
    for part in chain([first], parts):
        found.append(at_stations(part))
        dated = "time" in part.dims and are_dates(part["time"].to_numpy())
        dates += [as_datetime64(part["time"].to_numpy())] if dated else []
    shape = (-1, len(bands) or 1, len(measured.names))
    mean, sd, status = (
        np.concatenate([each[name].reshape(shape) for each in found])
        for name in (PREDICTION, STANDARD_ERROR, STATUS)
    )
    truth = _paired(measured, np.concatenate(dates) if dates else None, len(mean), label)
    return score_stations(
        np.where(at_stations.inside, truth, np.nan), mean, sd, status, measured.names, bands, scoring
    )


def _band_names(prediction: xr.DataArray) -> list[str]:
    """None for a result of one band."""
    dims = [dim for dim in prediction.dims[:-2] if dim != "time" and prediction.sizes[dim] > 1]
    if len(dims) > 1:
        raise InputError(
            f"The fill has {math.prod(prediction.sizes[d] for d in dims):,} layers on each date. Choose one."
        )
    return [str(label) for dim in dims for label in prediction[dim].to_numpy()]


def _paired(measured: Measurements, dates: np.ndarray | None, count: int, label: object) -> np.ndarray:
    """(dates, bands, stations): the measurements on the fill's `count` dates."""
    times = measured.times
    if dates is None or times is None:
        if count > 1 or (times is not None and len(np.unique(times.astype("M8[D]"))) > 1):
            raise InputError(
                f"{label} has no column of dates. Add one, headed date."
                if times is None
                else f"The fill has no dates, and {label} has several. Keep the rows of the fill's day."
            )
        dates, times = np.zeros(1, "M8[D]"), np.zeros(len(measured.values), "M8[D]")
    if not has_hours(times) and len(np.unique(dates.astype("M8[D]"))) < len(dates):
        raise InputError(f"The fill has several times on a day, and {label} has only days. Add their hours.")
    if has_hours(times) and not has_hours(dates):
        logger.info(
            "The fill's dates have no hours, so each is compared with the mean of that day's measurements."
        )
    rows = [measured.station == station for station in range(len(measured.names))]
    paired = [[on_dates(dates, times[own], values[own]) for own in rows] for values in measured.values.T]
    return np.moveaxis(np.array(paired), -1, 0)
