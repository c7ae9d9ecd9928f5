"""The span of dates to which a series is cut."""

import re
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, date, datetime
from typing import Any

import numpy as np

from modis_warp.core.dates import TIME, as_datetime64
from modis_warp.core.wording import Message
from modis_warp.errors import InputError, NoObservationsError
from modis_warp.ingest.naming.date_lists import read_dates
from modis_warp.ingest.naming.dates import spell


@dataclass(frozen=True)
class Period:
    """From one instant to another, both included."""

    first: np.datetime64
    last: np.datetime64

    @classmethod
    def of(cls, between: Any) -> "Period | None":
        """Check a user's two dates. A year, a month or a day counts to its end."""
        if between is None:
            return None
        if np.ndim(between) != 1 or len(between) != 2:
            raise InputError(
                Message("{--between} takes two dates, the first and the last, such as 2022-01-31.")
            )
        first, last = map(_as_written, between)
        period = cls(first.astype(TIME), (last + 1).astype(TIME) - np.timedelta64(1, "us"))
        if period.first > period.last:
            raise InputError(Message("{--between} ends before it begins. Give the earlier date first."))
        return period

    def holds(self, dates: Any) -> np.ndarray:
        """Say which of the `dates`, of any calendar, lie within."""
        times = as_datetime64(dates)
        return (times >= self.first) & (times <= self.last)

    def missed(self) -> NoObservationsError:
        """The refusal of a series that has no date within."""
        span = f"from {spell(self.first)} to {spell(self.last.astype('M8[D]'))}"
        return NoObservationsError(f"The series has no date {span}. " + Message("Widen {--between}."))


def in_utc(time: datetime) -> np.datetime64:
    """A time with no zone is taken to be in UTC already."""
    return np.datetime64((time.astimezone(UTC) if time.tzinfo else time).replace(tzinfo=None), "us")


def _as_written(given: Any) -> np.datetime64:
    """A date in the unit of its last figure. Midnight stands for its whole day."""
    text = given.isoformat() if isinstance(given, date) else str(given).strip()
    try:
        if re.fullmatch(r"\d{4}(-\d\d)?", text):
            return np.datetime64(text)
        time = None
        with suppress(ValueError):
            time = in_utc(datetime.fromisoformat(text))
        time = np.datetime64(read_dates([text])[0]) if time is None else time
    except (InputError, ValueError) as error:
        raise InputError(
            Message("{--between} has {text!r}, which is no date. Write it as 2022-01-31.", text=text)
        ) from error
    return time.astype("M8[D]" if time == time.astype("M8[D]") else "M8[s]")
