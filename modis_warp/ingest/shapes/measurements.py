"""Read what stations measured: a table with a row for each station and date."""

import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path

import numpy as np
import pandas as pd

from modis_warp.core.dates import TIME
from modis_warp.core.options import parse_number
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.naming.date_lists import as_in_a_name
from modis_warp.ingest.naming.dates import dates_of_names
from modis_warp.ingest.shapes.features import Feature, as_cell, names_of, place_of, point_features

logger = logging.getLogger(__name__)

# Each is matched by a whole word of a heading.
_DAY = r"date|day|datum|fecha|data|dia|jour|datetime|timestamp"
_CLOCK = r"time|hour|zeit|uhrzeit|heure|hora|tijd"
_VALUE = r"value|measured|measurement|observed|observation|obs|truth|wert|messwert|valeur|valor"
_NO_MEASUREMENT = r"f?id|code|no|nr|number|name|station|site|elev(ation)?|alt(itude)?|height|flag|qc|unnamed"
_BLANK = re.compile(r"|-+|\?|n/?a|#n/a|nan|nat|null|none|missing|-9{3,5}([.,]0*)?", re.IGNORECASE)


@dataclass(frozen=True)
class Measurements:
    """Arrays have an item for each row of the table."""

    names: list[str]  # of the stations
    stations: list[Feature]
    station: np.ndarray  # the index of each row's
    times: np.ndarray | None  # None if the table has no dates
    values: np.ndarray  # (rows, bands), NaN where missing


def read_measurements(
    source: str | Path | pd.DataFrame, column: str | None, bands: Sequence[str] = ()
) -> Measurements:
    """Read the values of a `column`, or for a result of several `bands`, of the columns named as they are."""
    label = "The table" if isinstance(source, pd.DataFrame) else source
    rows = point_features(source)
    keys = list(dict.fromkeys(key for row in rows for key in row.fields))
    cells = {key: [as_cell(row.fields.get(key)) for row in rows] for key in keys}
    dating = _dating_columns(cells)
    cells, stamps = {key: cells[key] for key in keys if key not in dating}, [cells[key] for key in dating]
    chosen = _band_columns(cells, bands, column, label) if bands else [_value_column(cells, column, label)]
    values = np.transpose(
        [_numbers(cells[key], key, label) if key else [np.nan] * len(rows) for key in chosen]
    )
    times = _times([" ".join(parts) for parts in zip(*stamps, strict=True)], label) if dating else None

    plain = [
        row._replace(fields={k: v for k, v in row.fields.items() if k in cells and k not in chosen})
        for row in rows
    ]
    named = [(name, place_of(row)) for name, row in zip(names_of(plain, None, label), plain, strict=True)]
    stations = dict(zip(named, plain, strict=True))
    numbers = {station: number for number, station in enumerate(stations)}
    station = np.array([numbers[each] for each in named])
    return Measurements([name for name, _ in stations], list(stations.values()), station, times, values)


def _headed(keys: Sequence[str], pattern: str) -> list[str]:
    words = {key: re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", key).lower()) for key in keys}
    return [key for key in keys if any(re.fullmatch(pattern, word) for word in words[key])]


def _dating_columns(cells: dict[str, list[str]]) -> list[str]:
    """The column of dates, and any that adds their times of day. "LST day" is neither, as its cells show."""

    def first_with(pattern: str, keys: Sequence[str]) -> list[str]:
        return [key for key in keys if re.search(pattern, next(filter(None, cells[key]), ""))][:1]

    headed = _headed([*cells], _DAY) + _headed([*cells], _CLOCK)
    days = first_with(r"^\d{7}|\d[-/. ]\w+[-/., ]+\d|^\w{3,9} \d+,", headed) or first_with(
        r"^\d{4}-\d\d-\d\d", [*cells]
    )
    days = days or [key for key in headed if re.fullmatch(r"date|datum|fecha|time", key, re.IGNORECASE)][:1]
    return days and days + first_with(r"^\d\d?:\d\d", [key for key in headed if key not in days])


def _value_column(cells: dict[str, list[str]], column: str | None, label: object) -> str:
    if column is not None:
        if matches := [key for key in (column, *cells) if key in cells and key.lower() == column.lower()]:
            return matches[0]
        raise InputError(f"{label} has no column {column!r} of values. Choose from: {', '.join(cells)}.")
    numeric = [key for key, texts in cells.items() if _is_mostly_numbers(texts)]
    likely = _headed(numeric, _VALUE) or [
        key for key in numeric if key not in _headed(numeric, _NO_MEASUREMENT)
    ]
    if len(likely) == 1:
        return likely[0]
    if not numeric:
        raise InputError(f"{label} has no column of measured values. Add one, headed value.")
    raise InputError(
        f"{label}: it is not clear which column holds the measurements. "
        + Message("Name it with {--column}: {choices}.", choices=", ".join(likely or numeric))
    )


def _band_columns(
    cells: dict[str, list[str]], bands: Sequence[str], column: str | None, label: object
) -> list[str]:
    """For each band its column, or no text."""
    headings = {key.lower(): key for key in cells if column is None or key.lower() == column.lower()}
    if not any(chosen := [headings.get(band.lower(), "") for band in bands]):
        raise InputError(
            f"The fill has several bands, and {label} has no values for any. Head their columns: "
            f"{', '.join(bands)}."
        )
    return chosen


def _is_mostly_numbers(texts: Sequence[str]) -> bool:
    numbers = [
        bool(re.fullmatch(r"[-+\u2212]?[\d., ]+(e[-+]?\d+)?", t, re.I))
        for t in texts
        if not _BLANK.fullmatch(t)
    ]
    return 2 * sum(numbers) > len(numbers)


def _numbers(texts: Sequence[str], column: str, label: object) -> list[float]:
    if codes := {text for text in texts if "9" in text and _BLANK.fullmatch(text)}:
        logger.info(f"{label}: {' and '.join(sorted(codes))} in {column} is taken for a missing value.")
    # 1,250 alone might be a thousand and more, but not in a column that also has 0,5.
    commas = any(re.fullmatch(r"[-+]?(0,\d+|\d+,(\d\d?|\d{4,}))", text) for text in texts)
    values = []
    for text in texts:
        try:
            value = (
                math.nan
                if _BLANK.fullmatch(text)
                else parse_number(text.replace(",", ".") if commas else text)
            )
        except ValueError:
            value = math.inf
        if math.isinf(value):
            raise InputError(
                f"{label}: {text!r} in the column {column} is not clearly a number. Write it as 1234.5, or "
                "leave the cell empty."
            )
        values.append(value)
    return values


def _times(texts: Sequence[str], label: object) -> np.ndarray:
    """In UTC, if they name another zone. The spellings are read together, since one may settle another."""
    known: dict[str, np.datetime64 | None] = {}
    for text in set(texts):
        with suppress(ValueError):
            time = datetime.fromisoformat(text.strip())
            known[text] = np.datetime64(time.astimezone(UTC).replace(tzinfo=None) if time.tzinfo else time)
    others = [text for text in dict.fromkeys(texts) if text not in known]
    advice = "Write dates as 2020-03-01, or as 2020-03-01 13:30."
    if twelve := [text for text in others if re.search(r"[ap]\.?m\.?\s*$", text, re.IGNORECASE)]:
        raise InputError(f"{label}: {twelve[0]!r} is not on the 24-hour clock. {advice}")
    try:
        known |= zip(others, dates_of_names([as_in_a_name(text) for text in others], None), strict=True)
    except InputError as error:
        raise InputError(
            f"{label}: in dates such as {others[0]!r}, day and month cannot be told apart. {advice}"
        ) from error
    # A bare year or month would be taken for its first day.
    if unread := [text for text in others if known[text] is None or len(re.sub(r"\W", "", text)) < 6]:
        raise InputError(f"{label}: {unread[0]!r} is not clearly a date. {advice}")
    return np.array([known[text] for text in texts], TIME)
