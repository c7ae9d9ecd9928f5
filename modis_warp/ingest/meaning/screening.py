"""Decide which stored values are measurements.

The evidence for the two judgements made from the values themselves is weighed in `fill_values` and
`categories`; this module turns it, and the user's own rules, into gaps, warnings and refusals.
"""

import logging
import math
from collections.abc import Sequence

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.findings import ClassCodesError, UndeclaredFill
from modis_warp.ingest.meaning.categories import look_like_codes
from modis_warp.ingest.meaning.fill_values import find_suspects, is_any_of
from modis_warp.ingest.meaning.interpretation import Meaning

logger = logging.getLogger(__name__)

SAMPLE_CELLS = 1_000_000


def sample_rows(stored: np.ndarray, cells: int = SAMPLE_CELLS) -> np.ndarray:
    """Return about `cells` values as one float64 line, NaN where masked or not finite.

    Whole rows are kept, so neighbours stay neighbours, and so are the rows with the least and the greatest
    value, so a rare fill value is not missed.
    """
    # NumPy's masked operations take several times as long as these.
    rows = (
        np.ma.getdata(stored).reshape(-1, stored.shape[-1]).astype(np.result_type(stored.dtype, np.float32))
    )
    rows[np.ma.getmaskarray(stored).reshape(rows.shape) | np.isinf(rows)] = np.nan
    if rows.size > cells and len(rows) > 1:
        spread = np.linspace(0, len(rows) - 1, max(cells // rows.shape[1], 1)).astype(int)
        lows, highs = np.fmin.reduce(rows, 1, initial=np.inf), np.fmax.reduce(rows, 1, initial=-np.inf)
        rows = rows[np.union1d(spread, [lows.argmin(), highs.argmax()])]
    return rows.astype(np.float64, copy=False).ravel()


def masking(stored: np.ndarray, fill_values: Sequence[float]) -> np.ma.MaskedArray:
    """Return the same numbers, with these values masked too."""
    numbers = np.ma.getdata(stored)
    return np.ma.masked_array(numbers, np.ma.getmaskarray(stored) | is_any_of(numbers, fill_values))


def undeclared_fill_values(
    stored: np.ndarray,
    label: object,
    *,
    declared: bool = False,
    bounded: bool = False,
    nodata: float | None = None,
) -> list[float]:
    """Return the stored values to treat as gaps, the user's `nodata` among them, and warn of each guess.

    `stored` is masked or NaN at the known gaps, and `declared` says that the file has a way to mark them.
    A value that may be a measurement is named but kept, and so is every suspect once `nodata` is given.
    If the field is `bounded` by a valid range, a mere doubt about a value within it is not voiced.
    """
    chosen = [] if nodata is None else [float(nodata)]
    sample = sample_rows(masking(stored, chosen))
    for suspect in find_suspects(sample, declared=declared or nodata is not None):
        is_gap = suspect.certain and nodata is None
        chosen += [suspect.value] * is_gap
        if suspect.certain or not bounded:
            logger.warning(UndeclaredFill(str(label), suspect.value, suspect.share, is_gap))
    return chosen


def why_categorical(meaning: Meaning, sample: np.ndarray) -> str | None:
    """Return the reason to take a field for class codes or a bit field, or None if it is a measurement.

    `sample` is a line of its values, NaN at the gaps.
    """
    if meaning.why_codes or meaning.surely_measured or meaning.dtype.kind == "f":
        return meaning.why_codes
    return look_like_codes(sample)


def categorical_error(label: object, reason: str) -> InputError:
    """Return the refusal of a field of codes."""
    return ClassCodesError(
        f"{label} holds class codes or a bit field, not measurements: {reason}. A value between two "
        "codes means nothing, so it cannot be interpolated. "
        + Message(
            "Choose another {--band} or file; if these are measurements after all, give their "
            "{--valid-range}, or {--nodata} if one value marks gaps."
        )
    )


def outside_range(values: np.ndarray, valid_range: Sequence[float] | None) -> np.ndarray:
    """Return where physical `values` fall outside `valid_range`, whose ends are valid."""
    if valid_range is None:
        return np.zeros(values.shape, bool)
    if len(valid_range) != 2 or math.isnan(valid_range[0]) or not valid_range[0] <= valid_range[1]:
        raise InputError(f"The valid range {tuple(valid_range)} is empty. Give two numbers, the lower first.")
    return (values < float(valid_range[0])) | (values > float(valid_range[1]))
