"""Decode times that are counted from a date, as the CF conventions have them."""

import re
import threading
import warnings

import numpy as np

from modis_warp.core.dates import TIME, as_datetime64

# Two threads that changed the filters of warnings at once could leave them changed.
_FILTERS_LOCK = threading.Lock()
_ORDINARY = ("", "standard", "gregorian", "proleptic_gregorian")
_MONTHS_IN = {"month": 1, "year": 12, "yr": 12}
_DAY = np.timedelta64(1, "D")
_ROUNDING = 1e-3  # of a month


def decode_times(values: np.ndarray, units: str, calendar: str) -> np.ndarray | None:
    """Return NumPy's dates or, in a model's calendar, cftime's. None if the unit has no fixed length."""
    import netCDF4

    calendar = calendar.lower()
    if calendar in ("", "standard", "gregorian", "julian"):
        # Astronomers count a year 0, and so write 4713 BC as -4712. These calendars have none.
        units = re.sub(r"(?<= since )\s*-4712(?=-0?1-0?1\b|-0?1-0?1T)", "-4713", units)
    unit, _, start = units.partition(" since ")
    if unit.strip().lower() in ("nanoseconds", "nanosecond", "ns"):
        values, units = values // 1000, f"microseconds since {start}"
    try:
        with _FILTERS_LOCK, warnings.catch_warnings():
            warnings.simplefilter("ignore")  # of years before 1, which CF frowns on
            dates = np.asarray(netCDF4.num2date(values, units, calendar or "standard"))
            # Julian day numbers count from 4713 BC in the Julian calendar, but stand for ordinary dates.
            if calendar == "julian" and re.match(r"\s*-4713-", start):
                dates = np.vectorize(lambda date: date.change_calendar("proleptic_gregorian"))(dates)
                calendar = ""
    except (ValueError, OverflowError):
        return None
    return as_datetime64(dates) if calendar in _ORDINARY else dates


def decode_months(values: np.ndarray, units: str) -> np.ndarray | None:
    """Return the dates of times that are counted in the calendar's months or years; None for other units."""
    match = re.match(r"\s*([a-z]+?)s? since (\d{1,4})(?:-(\d\d?)(?:-(\d\d?))?)?", units.lower())
    if match is None or match[1] not in _MONTHS_IN or not np.isfinite(values).all():
        return None
    first = np.datetime64(f"{int(match[2]):04}-01", "M") + int(match[3] or 1) - 1
    months = values.astype(float) * _MONTHS_IN[match[1]]
    length = 1  # the months of which a fraction is a share
    if months.size > 1 and (np.abs(months % 1 - 0.5) < _ROUNDING).all():
        months = np.floor(months)  # the middle of each month stands for that month, which has its first day
    elif (np.abs(months - months.round()) < _ROUNDING).all():
        months = months.round()
    else:
        length = _MONTHS_IN[match[1]]
    whole, fraction = np.divmod(months / length, 1)
    start, end = ((first + (length * (whole + step)).astype("m8[M]")).astype(TIME) for step in (0, 1))
    minutes = (fraction * ((end - start) / np.timedelta64(1, "m"))).round().astype("m8[m]")
    # Counted from the 31st, a short month has its last day.
    return start + minutes + np.minimum(np.timedelta64(int(match[4] or 1) - 1, "D"), end - start - _DAY)
