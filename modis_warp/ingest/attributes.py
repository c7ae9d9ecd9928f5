"""Metadata as every format gives it: typed or as text, and with names in any case."""

import re
from collections.abc import Mapping
from contextlib import suppress
from typing import Any

import numpy as np

NUMBER = r"[-+]?(?:\d+\.?\d*|\.\d+)(?:[eE][-+]?\d+)?"
# A dash after a digit, as in "0-65534" or "-100 - 16000", joins two numbers and is no sign.
_SEPARATOR = re.compile(r"(?<=[\d.])(?:\s*-\s+|-)|\s+to\s+|[\s,;{}\[\]()]+")
# When observation began, by preference: a date, and the time of day if that is kept apart.
_STARTS = (
    ("rangebeginningdate", "rangebeginningtime"),
    ("time_coverage_start", ""),
    ("start_date", "start_time"),
    ("start_time", ""),
    ("starttime", ""),
    ("start_datetime", ""),
    ("sensing_time", ""),
    ("product_start_time", ""),
    ("date_acquired", "scene_center_time"),
    ("acquisitiondatetime", ""),
    ("acquisition_date", "acquisition_time"),
    ("acquisition_time", ""),
)
_MOMENT = re.compile(
    r"(\d{4})[-/]?(\d\d)[-/]?(\d\d)"
    r"(?:[T ]+(\d\d):?(\d\d)(?::?(\d\d)(?:\.\d*)?)?\s*(?:([-+])(\d\d):?(\d\d)?)?)?(?!\d)"
)


def words(name: str) -> str:
    """Return a name in lower case with single spaces, since tools respell "1 km 16 days NDVI" freely."""
    return " ".join(re.findall(r"[^\W_]+", name.lower()))


class Attributes(dict[str, Any]):
    """Attributes under lower-case names. Of several tables, the later ones prevail."""

    def __init__(self, *tables: Mapping[str, Any]) -> None:
        super().__init__({str(name).lower(): value for table in tables for name, value in table.items()})

    def text(self, *names: str) -> str:
        """Return the first of these attributes that is present, as text."""
        values = next((np.ravel(self[name]) for name in names if self.get(name) is not None), ())
        words = (word.decode(errors="replace") if isinstance(word, bytes) else str(word) for word in values)
        return " ".join(words).strip("\0 \t\r\n")

    def numbers(self, *names: str) -> np.ndarray:
        """Return the numbers in the first attribute that has some. Text such as "n/a" has none."""
        for name in filter(self.__contains__, names):
            values = np.ravel(self[name])
            if values.dtype.kind in "iuf":
                return values
            words = [word for word in _SEPARATOR.split(self.text(name)) if word]
            for kind in (int, float):
                with suppress(ValueError, OverflowError):
                    return np.array([kind(word) for word in words], kind)
        return np.empty(0)

    def decimal(self, *names: str) -> float | None:
        """Return one finite number, as the decimal that its author meant before it was rounded to 32 bits."""
        numbers = self.numbers(*names)
        if not numbers.size or not np.isfinite(numbers[0]):
            return None
        number = float(str(numbers[0]))
        short = float(f"{number:.6g}")
        rounded = abs(number) < 1e38 and abs(float(np.float32(short)) - number) <= 1e-9 * abs(number)
        return short if rounded else number

    def start_time(self) -> np.datetime64 | None:
        """Return when observation began, in UTC. The time at which a file was made is never taken for it."""
        for date, time in _STARTS:
            if match := _MOMENT.match(f"{self.text(date)} {self.text(time)}"):
                year, month, day, hour, minute, second, sign, *zone = match.groups("00")
                ahead = np.timedelta64(int(f"{sign}{60 * int(zone[0]) + int(zone[1])}"), "m")
                with suppress(ValueError):
                    moment = np.datetime64(f"{year}-{month}-{day}T{hour}:{minute}:{second}") - ahead
                    if 1700 < int(year) < 2200:  # others are placeholders, and overflow nanoseconds
                        return moment.astype("datetime64[ns]")
        return None
