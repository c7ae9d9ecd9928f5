"""Read the dates that a user asks for: a list, or a text file."""

import csv
import re
from collections.abc import Iterable
from datetime import date
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.core.dates import TIME, as_text
from modis_warp.errors import InputError
from modis_warp.ingest.naming.dates import dates_of_names
from modis_warp.ingest.typed_text import text_of

_MOST_BYTES = 16 * 2**20


def read_dates(given: Any) -> tuple[str, ...]:
    """The distinct dates in ISO form and in order, from dates, text with commas, or a text file's path."""
    if given is None:
        return ()
    if isinstance(given, Path) or (isinstance(given, str) and _names_a_file(given)):
        label, items = f"{given}", _first_dates_of_lines(Path(given))
    elif isinstance(given, str):
        label, items = "The list of dates", [item for item in re.split(r"[,;\n]", given) if item.strip()]
    else:
        label, items = (
            "The list of dates",
            list(np.asarray(given).flat if isinstance(given, Iterable) else [given]),
        )
    if not items:
        raise InputError(f"{label} has no dates. Write them as 2020-03-01.")
    spelt = [as_in_a_name(item) for item in items]
    times = dates_of_names(spelt, None)
    if unread := [item for item, time in zip(items, times, strict=True) if time is None]:
        raise InputError(
            f"{label}: {str(unread[0]).strip()!r} is neither a date nor a file. Write dates as 2020-03-01."
        )
    return tuple(as_text(np.unique(np.array(times, TIME)), "auto"))


def _names_a_file(text: str) -> bool:
    try:
        return Path(text).is_file()
    except OSError:  # a long list of dates is too long for a name
        return False


def _first_dates_of_lines(path: Path) -> list[str]:
    """A line may have further columns. A heading, a title and a comment are passed over."""
    if not path.is_file() or path.stat().st_size > _MOST_BYTES:
        raise InputError(
            f"{path} is no text file of dates, or is over 16 MiB. Give one with a date on each line."
        )
    items: list[str] = []
    for line in text_of(path).splitlines():
        cells = next(csv.reader([re.sub(r"[;\t|]", ",", line.partition("#")[0].replace("\0", ""))]), [])
        dated = [
            cell for cell in cells if re.fullmatch(r"\s*\d[\w\s:./+-]*", cell) and re.search(r"\d{4}", cell)
        ]
        # Once the dates have begun, a line without one is a mistake, and is reported.
        if dated or (items and any(cell.strip() for cell in cells)):
            items += dated or [line]
    return items


def as_in_a_name(item: Any) -> str:
    """Dates are read as those of files are, whose names have no slashes, colons or spaces."""
    if isinstance(item, date | np.datetime64):
        item = np.datetime_as_string(np.array(item, "M8[s]"))
    text = re.sub(r"(?<=\d)[ T](?=\d\d?:)", "T", str(item).strip())
    text = re.sub(r"(?<!\d)(\d)(?!\d)", r"0\1", text)
    return re.sub(r"[/. ]", "-", text).replace(":", "")
