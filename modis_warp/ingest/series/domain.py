"""Tell the cells that clouds have always hidden from those that the product never covers."""

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from modis_warp.core.limits import LAZY_ABOVE_CELLS
from modis_warp.core.wording import Message

logger = logging.getLogger(__name__)

# A series is long once the weather has had time to change, and an ordinary cell is unlikely to have been
# hidden throughout.
_LEAST_DAYS = 8
_LEAST_STEPS = 24  # will do for an hourly series
_LEAST_DAYS_IF_MOST = 3  # clouds do not hide the same greater part of a map, and only that, again and again
_UNLUCKY = 0.05


@dataclass(frozen=True)
class ObservationCounts:
    """What a series has observed."""

    seen: np.ndarray  # (y, x): on some date
    counts: np.ndarray  # (dates,): the number of cells

    @classmethod
    def of(cls, values: Any) -> "ObservationCounts":
        """Go through (dates, ..., y, x), some dates at a time, until every cell has been seen."""
        seen, counts = np.zeros(values.shape[-2:], bool), np.zeros(len(values), int)
        at_once = max(LAZY_ABOVE_CELLS // (values.size // len(values)), 1)
        for start in range(0, len(values), at_once):
            observed = observed_cells(values[start : start + at_once])
            observed = observed if isinstance(observed, np.ndarray) else observed.compute(scheduler="threads")
            seen |= observed.any(axis=0)
            counts[start : start + at_once] = observed.sum(axis=(1, 2))
            if seen.all():
                break
        return cls(seen, counts)


def observed_cells(values: Any) -> Any:
    """(dates, y, x): where (dates, ..., y, x) has a value in some band."""
    return np.isfinite(values).any(axis=tuple(range(1, values.ndim - 2)))


def find_domain(
    observations: ObservationCounts, times: np.ndarray, covered: np.ndarray, label: str, *, marked: bool
) -> np.ndarray:
    """Return the cells (y, x) whose gaps are to be filled, of those that the files have `covered`.

    If they have `marked` the others as outside the product, and do not just miss them, that is said too.
    """
    seen = observations.seen
    if not seen.any():
        return covered
    if marked and (outside := int((~covered & ~seen).sum())):
        logger.warning(
            f"{label}: {outside:,} cells lie outside the product on every date, as its files say, and "
            "are left empty. " + Message("To fill them too, pass {--region all}.")
        )
    if not (never := int((covered & ~seen).sum())):
        return seen
    if is_long(times, observations.counts / seen.sum(), never / (never + seen.sum())):
        logger.warning(
            f"{label}: {never:,} cells were not observed on any of the {len(times):,} dates, as is sea "
            "under a land product, and are left empty. " + Message("To fill them too, pass {--region all}.")
        )
        return seen
    logger.warning(
        f"{label}: {never:,} cells were not observed on any of the {len(times):,} dates. In so short or "
        "cloudy a series they may be gaps, and count as such. "
        + Message("If they are not to be filled, give a {--region}.")
    )
    return covered | seen


def is_long(times: np.ndarray, clear: np.ndarray, unseen: float) -> bool:
    """Say whether clouds cannot explain the share `unseen` of the cells, which no date observed.

    `clear` is, for each date, the observed share of the other cells.
    """
    shown = times[clear > 0]
    days = np.unique(shown.astype("datetime64[D]")).size
    enough = days >= (_LEAST_DAYS_IF_MOST if unseen > 0.5 else _LEAST_DAYS) or shown.size >= _LEAST_STEPS
    return enough and bool(np.prod(1 - clear) < _UNLUCKY)
