"""Decide which stored values are measurements.

The evidence for the two judgements made from the values themselves is weighed in `fill_values` and
`categories`; this module turns it, and the user's own rules, into gaps, warnings and refusals.
"""

import logging
import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from modis_warp.errors import InputError
from modis_warp.ingest.meaning.categories import declared_as_codes, look_like_codes
from modis_warp.ingest.meaning.fill_values import find_suspects

logger = logging.getLogger(__name__)

SAMPLE_CELLS = 1_000_000
_BITS_AND_ALLOWED = re.compile(
    r"(?P<field>.+?)(?::\s*(?P<first>\d+)\s*(?:-\s*(?P<last>\d+))?)?\s*=(?P<ok>[^=]+)"
)


def sample_rows(stored: np.ndarray, cells: int = SAMPLE_CELLS) -> np.ndarray:
    """Return about `cells` values as one float64 line, NaN where masked or not finite.

    Whole rows are kept, so neighbours stay neighbours, and so are the rows with the least and the greatest
    value, so a rare fill value is not missed.
    """
    rows = np.ma.masked_invalid(stored, copy=False).reshape(-1, stored.shape[-1])
    if rows.size > cells and len(rows) > 1:
        spread = np.linspace(0, len(rows) - 1, max(cells // rows.shape[1], 1)).astype(int)
        rows = rows[np.union1d(spread, [rows.min(axis=1).argmin(), rows.max(axis=1).argmax()])]
    return np.ma.filled(rows.astype(np.float64), np.nan).ravel()


def undeclared_fill_values(
    stored: np.ndarray, label: object, *, declared: bool = False, nodata: float | None = None
) -> list[float]:
    """Return the stored values to treat as gaps, the user's `nodata` among them, and warn of each guess.

    `stored` is masked or NaN at the known gaps, and `declared` says that the file has a way to mark them.
    A value that may be a measurement is named but kept, and so is every suspect once `nodata` is given.
    """
    chosen = [] if nodata is None else [float(nodata)]
    sample = sample_rows(np.ma.masked_where(is_any_of(np.ma.getdata(stored), chosen), stored))
    for suspect in find_suspects(sample, declared=declared or nodata is not None):
        found = f"{label}: {suspect.value:.10g}, in {_percent(suspect.share)} of the cells,"
        if suspect.certain and nodata is None:
            chosen.append(suspect.value)
            logger.warning(
                f"{found} looks like a fill value that the file does not declare, and is treated as a gap. "
                f"Pass --nodata {suspect.value:.10g} to confirm it, or --nodata nan to keep it as data."
            )
        else:
            logger.warning(
                f"{found} may be a fill value or a limit of the sensor, but is kept as data. "
                f"If it marks gaps, pass --nodata {suspect.value:.10g}."
            )
    return chosen


def _percent(share: float) -> str:
    return f"{share:.0%}" if share >= 0.01 else "under 1%"


def is_any_of(stored: np.ndarray, fill_values: Sequence[float]) -> np.ndarray:
    """Return where `stored` holds one of `fill_values`, at the precision of its own type."""
    found = np.zeros(stored.shape, bool)
    for value in fill_values:
        if stored.dtype.kind == "f" and abs(value) > 1e30:
            # Programs round the largest float in different ways when they print it.
            found |= stored >= 1e30 if value > 0 else stored <= -1e30
        else:
            found |= stored == float(value)
    return found


def why_categorical(
    stored: np.ndarray, *, name: str = "", attributes: Mapping[str, Any] | None = None, scaled: bool = False
) -> str | None:
    """Return the reason to take a field for class codes or a bit field, or None if it is a measurement.

    `stored` is masked at the gaps. `scaled` says that the file gives a factor or an offset for it.
    """
    attributes = attributes or {}
    whole = stored.dtype.kind in "iub" and not scaled
    reason = declared_as_codes(name, attributes, whole=whole)
    units = str(attributes.get("units") or "").strip().lower()
    if reason is None and whole and units in ("", "1", "none", "n/a", "na", "unitless", "dimensionless"):
        return look_like_codes(sample_rows(stored))
    return reason


def refuse_categorical(
    stored: np.ndarray,
    label: object,
    *,
    name: str = "",
    attributes: Mapping[str, Any] | None = None,
    scaled: bool = False,
) -> None:
    """Raise `InputError` for class codes and bit fields. Skip this when the user gives a valid range."""
    if reason := why_categorical(stored, name=name, attributes=attributes, scaled=scaled):
        raise categorical_error(label, reason)


def categorical_error(label: object, reason: str) -> InputError:
    """Return the refusal of a field of codes."""
    return InputError(
        f"{label} holds class codes or a bit field, not measurements: {reason}. A value between two codes "
        "means nothing, so it cannot be interpolated. Choose another --band or file; if these are "
        "measurements after all, give their --valid-range, or --nodata if one value marks gaps."
    )


def outside_range(values: np.ndarray, valid_range: Sequence[float] | None) -> np.ndarray:
    """Return where physical `values` fall outside `valid_range`, whose ends are valid."""
    if valid_range is None:
        return np.zeros(values.shape, bool)
    if len(valid_range) != 2 or math.isnan(valid_range[0]) or not valid_range[0] <= valid_range[1]:
        raise InputError(f"The valid range {tuple(valid_range)} is empty. Give two numbers, the lower first.")
    return (values < float(valid_range[0])) | (values > float(valid_range[1]))


@dataclass(frozen=True)
class QualityRule:
    """Keep a cell only if some bits of another field, read as a number, are among those allowed."""

    field: str
    bits: tuple[int, int] | None  # lowest and highest, counted from 0; None for the whole value
    allowed: tuple[int, ...]

    def rejects(self, flags: np.ndarray) -> np.ndarray:
        """Return where the stored `flags` fail the rule."""
        flags = np.ma.getdata(flags)
        known = np.isfinite(flags)
        codes = np.where(known, flags, 0).astype(np.int64)
        if self.bits is not None:
            first, last = self.bits
            if last >= 8 * flags.dtype.itemsize:
                raise InputError(
                    f"The quality field {self.field} has no bit {last}. "
                    f"Name bits from 0 to {8 * flags.dtype.itemsize - 1}."
                )
            codes = (codes >> first) & (2 ** (last - first + 1) - 1)
        return ~(known & np.isin(codes, self.allowed))


def parse_quality(text: str) -> QualityRule:
    """Read ``FIELD:BITS=ALLOWED``, such as ``QC_Day:0-1=0,1``, or ``FIELD=ALLOWED`` for whole values."""
    match = _BITS_AND_ALLOWED.fullmatch(text.strip())
    if not match or not re.fullmatch(r"\s*\d{1,18}\s*(,\s*\d{1,18}\s*)*", match["ok"]):
        raise InputError(
            f"The quality rule {text!r} cannot be read. Write FIELD:BITS=ALLOWED, such as QC_Day:0-1=0,1."
        )
    allowed = tuple(int(value) for value in match["ok"].split(","))
    if match["first"] is None:
        return QualityRule(match["field"].strip(), None, allowed)
    first, last = sorted((int(match["first"]), int(match["last"] or match["first"])))
    if last > 62 or max(allowed) >= 2 ** (last - first + 1):
        raise InputError(
            f"In the quality rule {text!r}, bits {first} to {last} cannot hold {max(allowed)}. "
            "Count bits from 0 to 62, and give the allowed values of those bits alone, in decimal."
        )
    return QualityRule(match["field"].strip(), (first, last), allowed)
