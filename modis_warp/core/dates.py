"""Dates of any calendar, as values that can be sorted and compared with ordinary ones."""

from typing import Any

import numpy as np

# Nanoseconds would reach only from the year 1678 to 2262.
TIME = "datetime64[us]"


def are_dates(values: np.ndarray) -> bool:
    """Say whether `values` are dates: NumPy's, or those of a model's calendar, such as one of 360 days."""
    return values.dtype.kind == "M" or (values.size > 0 and hasattr(values.flat[0], "calendar"))


def as_datetime64(dates: Any) -> np.ndarray:
    """Return dates as they are written. 30 February and its like fall, in order, in a month's last second."""
    dates = np.asarray(dates)
    if dates.dtype.kind != "O":
        return dates.astype(TIME)
    return np.array([_as_written(date) for date in dates.flat], TIME).reshape(dates.shape)


def as_text(dates: np.ndarray, unit: str) -> list[str]:
    """Spell dates as ISO 8601 does, down to the `unit`: "D", "m", "s", "us" or "auto"."""
    if dates.dtype.kind == "M":
        return np.datetime_as_string(dates, unit).tolist()  # type: ignore[call-overload]
    if unit == "auto":
        return [date.isoformat().removesuffix("T00:00:00") for date in dates]
    length = {"D": 10, "m": 16, "s": 19, "us": 26}[unit]
    return [date.isoformat(timespec="microseconds")[:length] for date in dates]


def _as_written(date: Any) -> np.datetime64:
    if not hasattr(date, "calendar"):
        return np.datetime64(date, "us")
    month = np.datetime64(f"{date.year:04}-{date.month:02}", "M")
    seconds = ((date.day - 1) * 24 + date.hour) * 3600 + date.minute * 60 + date.second
    written = month + np.timedelta64(seconds * 10**6 + date.microsecond, "us")
    end = (month + 1).astype(TIME)
    if written < end:
        return written
    return end - np.timedelta64(1, "s") + (written - end) // 10**6
