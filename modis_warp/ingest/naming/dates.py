"""Read the dates of a series from the names of its files or bands."""

import re
from collections.abc import Sequence
from datetime import datetime, timedelta
from pathlib import Path

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.naming.stamps import DAY, Stamp, stamp_by_format, stamps_in

_LONGEST_PERIOD = timedelta(days=366)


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
        return [None if stamp is None else np.datetime64(stamp.time, "us") for stamp in stamps]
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
        np.datetime64(_only_reading(name, stamps, constant), "us") if stamps else None
        for name, stamps in zip(names, found, strict=True)
    ]


def date_of_period(start: np.datetime64, name: str) -> np.datetime64:
    """Return the first day of the composite that a file is named for, if `start` is its first observation.

    That may come days later, or on the evening before. Any other `start` is returned as it is.
    """
    stamps = stamps_in(name)
    if stamps and re.search(r"\.l3[mb]", name, re.IGNORECASE):  # ocean colour
        first, last = stamps[0].time, stamps[0].time + _LONGEST_PERIOD
    elif _is_period(stamps) and stamps[1].time - stamps[0].time > timedelta(days=1):
        first, last = stamps[0].time, stamps[1].time
    else:
        return start
    day, named = np.timedelta64(1, "D"), np.datetime64(first)
    return named.astype(start.dtype) if named - day <= start <= np.datetime64(last) + day else start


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


def spell(time: np.datetime64) -> str:
    """A date for a message, with its time of day if it has one."""
    return str(np.datetime_as_string(time.astype("datetime64[s]"), unit="auto"))
