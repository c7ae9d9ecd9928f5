"""The dates that a scene's own coordinates and labels give."""

from collections.abc import Hashable

import numpy as np
import xarray as xr

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.naming.dates import TIME, dates_of_names

_MONTHS_IN = {"month": 1, "year": 12}


def own_dates(scene: xr.DataArray, date_format: str | None) -> tuple[Hashable | None, np.ndarray | None]:
    """Return the dimension along which `scene` has dates, if any, and the dates that its metadata give."""
    for dim in (*scene.dims[:-2], None):
        for coordinate in scene.coords.values():
            along = coordinate.dims == ((dim,) if dim else ())
            if along and (dates := _as_dates(coordinate, scene.attrs.get("source"))) is not None:
                # Bands that are named for their dates outrank one date for the whole file.
                return (dim, dates) if dim else _dated_labels(scene, date_format) or (None, dates)
    return _dated_labels(scene, date_format) or (None, None)


def _dated_labels(scene: xr.DataArray, date_format: str | None) -> tuple[Hashable, np.ndarray] | None:
    """Dates may be spelt out: in the names of bands, as Earth Engine exports them, or as a cube's labels."""
    labels = next((scene[name] for name in ("band_name", *scene.dims[:-2]) if name in scene.coords), None)
    if labels is None or labels.ndim != 1:
        return None
    texts = [str(label).removesuffix(".0") for label in labels.to_numpy()]
    # 20200301 is a date, but 2020 might as well be a wavelength.
    if labels.dtype.kind not in "UO" and (labels.name == "band" or min(map(len, texts)) < len("2020061")):
        return None
    dates = dates_of_names(texts, date_format)
    if any(date is None for date in dates) or len(set(dates)) == 1:
        return None
    if len(set(dates)) < len(dates):
        raise InputError(
            f"{scene.attrs.get('source')} has several bands for one date. "
            + Message("Choose one for each with {--band}.")
        )
    return labels.dims[0], np.array(dates, TIME)


def _as_dates(coordinate: xr.DataArray, label: object) -> np.ndarray | None:
    values = np.ravel(coordinate.to_numpy())
    unit, since, start = str(coordinate.attrs.get("units", "")).lower().partition(" since ")
    try:
        if values.dtype.kind == "M":
            dates = values.astype(TIME)
        elif values.dtype.kind == "O" and hasattr(values[0], "calendar"):
            # AppEEARS calls its calendar Julian, and means the dates as they are written.
            dates = np.array([value.isoformat() for value in values], TIME)
        elif since and (months := _MONTHS_IN.get(unit.strip().rstrip("s"))):
            year, month = map(int, start.split("-")[:2])
            first = np.datetime64(f"{year:04}-{month:02}", "M")
            dates = (first + np.floor(values * months).astype("timedelta64[M]")).astype(TIME)
        else:
            return None
    except ValueError as error:
        raise InputError(
            f"{label} has dates that no real year has ({error}). Convert its calendar."
        ) from error
    if np.isnat(dates).any() and dates.size > 1:
        raise InputError(f"{label} has a time step without a date. Repair its {coordinate.name} coordinate.")
    return None if np.isnat(dates).any() else dates
