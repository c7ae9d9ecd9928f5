"""The dates that a scene's own coordinates and labels give."""

from collections.abc import Hashable
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.dates import TIME, are_dates, as_datetime64
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.cf_time import decode_months
from modis_warp.ingest.formats import format_of
from modis_warp.ingest.naming.dates import dates_of_names
from modis_warp.ingest.naming.layers import layer_of


def own_dates(scene: xr.DataArray, date_format: str | None) -> tuple[Hashable | None, np.ndarray | None]:
    """Return the dimension along which `scene` has dates, if any, and the dates that its metadata give.

    They are NumPy's, unless they are in a model's calendar.
    """
    for dim in (*scene.dims[:-2], None):
        for coordinate in scene.coords.values():
            along = coordinate.dims == ((dim,) if dim else ())
            if along and (dates := _as_dates(coordinate, scene.attrs.get("source"))) is not None:
                # Bands that are named for their dates outrank one date for the whole file.
                return (dim, dates) if dim else _dated_labels(scene, date_format) or (None, dates)
    return _dated_labels(scene, date_format) or (None, None)


def dated_by_first_days(scene: xr.DataArray, path: Path) -> xr.DataArray:
    """Move each time of a NetCDF file that has bounds, as a monthly mean's has, to its period's start."""
    timed = [coordinate for coordinate in scene.coords.values() if coordinate.ndim < 2]
    timed = [coordinate for coordinate in timed if are_dates(coordinate.to_numpy())]
    if not timed or format_of(path) != "netcdf":
        return scene
    from modis_warp.ingest.netcdf.header import read_header
    from modis_warp.ingest.netcdf.placement import period_starts

    starts = period_starts(read_header(path))
    for coordinate in timed if starts else ():
        own = coordinate.to_numpy()
        moved = [starts.get(key, time) for key, time in zip(as_datetime64(own).flat, own.flat, strict=True)]
        scene = scene.assign_coords({coordinate.name: (coordinate.dims, np.reshape(moved, own.shape))})
    return scene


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
    # Bands of one date are joined, as files are, if they differ only in their tiles or satellites.
    layers = {
        (date, layer_of(Path(f"{text}.band"), date_format)) for date, text in zip(dates, texts, strict=True)
    }
    if len(layers) > len(set(dates)):
        raise InputError(
            f"{scene.attrs.get('source')} has several bands for one date. "
            + Message("Choose one for each with {--band}: by their numbers, or by the end of their names.")
        )
    return labels.dims[0], np.array(dates, TIME)


def _as_dates(coordinate: xr.DataArray, label: object) -> np.ndarray | None:
    values = np.ravel(coordinate.to_numpy())
    if not are_dates(values):
        return (
            decode_months(values, str(coordinate.attrs.get("units", "")))
            if values.dtype.kind in "iuf"
            else None
        )
    # AppEEARS calls its calendar Julian, and means the dates as they are written.
    if values.dtype.kind == "O" and values[0].calendar not in ("julian", "standard", "proleptic_gregorian"):
        return values
    dates = as_datetime64(values)
    if np.isnat(dates).any() and dates.size > 1:
        raise InputError(f"{label} has a time step without a date. Repair its {coordinate.name} coordinate.")
    return None if np.isnat(dates).any() else dates
