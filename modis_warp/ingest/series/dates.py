"""Say when each file, or each layer of a cube, was observed."""

from collections.abc import Hashable, Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.series.stamps import DAY, Stamp, stamp_by_format, stamps_in

TIME = "datetime64[ns]"
_LONGEST_PERIOD = timedelta(days=366)
_MONTHS_IN = {"month": 1, "year": 12}


def dates_of_files(paths: Sequence[Path], date_format: str | None) -> list[np.datetime64 | None]:
    """Return the date in each file's name, or else in its folder's; None where there is none."""
    if date_format is not None:
        # A format may reach into the folders, as %Y/%m/%d does.
        depth = date_format.count("/") + 1
        dates = dates_of_names(["/".join(path.absolute().parts[-depth:]) for path in paths], date_format)
    else:
        dates = dates_of_names([path.name for path in paths], None)
    if len({path.parent for path in paths}) > 1 and all(date is None for date in dates):
        dates = dates_of_names([path.absolute().parent.name for path in paths], date_format)
    return dates


def dates_of_names(names: Sequence[str], date_format: str | None) -> list[np.datetime64 | None]:
    """Read the names of one series together, since one may settle what another leaves open."""
    if date_format is not None:
        stamps = [stamp_by_format(name, date_format) for name in names]
        return [None if stamp is None else np.datetime64(stamp.time, "ns") for stamp in stamps]
    found = [stamps_in(name) for name in names]
    # Among days, dem_2020.tif is no date of the series.
    coarsest = max(DAY, min((stamps[0].rank for stamps in found if stamps), default=DAY))
    found = [tuple(stamp for stamp in stamps if stamp.rank <= coarsest) for stamps in found]
    # 13-01-2020 shows that 02-01-2020 is in January.
    formats = [{stamp.format for stamp in stamps} for stamps in found if stamps]
    shared = set.intersection(*formats) if formats else set()
    found = [tuple(stamp for stamp in stamps if stamp.format in shared) or stamps for stamps in found]
    # A date that every name has is that of an order or a run.
    times = [{stamp.time for stamp in stamps} for stamps in found if stamps]
    constant = set.intersection(*times) if len(times) > 1 else set()
    return [
        np.datetime64(_only_reading(name, stamps, constant), "ns") if stamps else None
        for name, stamps in zip(names, found, strict=True)
    ]


def _only_reading(name: str, stamps: Sequence[Stamp], constant: set[datetime]) -> datetime:
    if len({stamp.span for stamp in stamps}) == len(stamps):
        varying = [stamp for stamp in stamps if stamp.time not in constant]
        stamps = stamps if _is_period(stamps) and stamps[0].time not in constant else varying or stamps
    first = stamps[0]
    other = next((stamp for stamp in stamps if stamp.time != first.time), None)
    if other is None or _is_period(stamps[:2]):
        return first.time
    raise InputError(
        f"The name {name} has two readings, {first.time:%Y-%m-%d} and {other.time:%Y-%m-%d}. "
        + Message(
            "Say which with {--date-format}, such as '{first}' or '{other}'.",
            first=_format_of(name, first),
            other=_format_of(name, other),
        )
    )


def _is_period(stamps: Sequence[Stamp]) -> bool:
    """Say whether two stamps stand side by side as a start and an end, as in 20200101_to_20200116."""
    if len(stamps) != 2:
        return False
    start, end = stamps
    return 0 <= end.span[0] - start.span[1] <= 5 and timedelta(0) <= end.time - start.time <= _LONGEST_PERIOD


def _format_of(name: str, stamp: Stamp) -> str:
    """A format that picks `stamp` out of `name`, with the name's own separators."""
    start, end = stamp.span
    gap = next((character for character in name[start:end] if character in "-_. "), "")
    spelt = stamp.format.replace("-", gap)
    before, after = name[:start], name[end:]
    if not any(other.span[0] < start for other in stamps_in(name)):
        return spelt
    return spelt + after if after and not any(map(str.isdigit, after)) else "*" + before[-3:] + spelt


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


def spell(time: np.datetime64) -> str:
    """A date for a message, with its time of day if it has one."""
    return str(np.datetime_as_string(time.astype("datetime64[s]"), unit="auto"))
