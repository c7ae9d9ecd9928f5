"""Tell the cells that clouds have always hidden from those that the product never covers."""

import logging
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.cluster import THREADS
from modis_warp.core.dates import as_datetime64
from modis_warp.core.georeference import is_swath
from modis_warp.core.labels import label_of
from modis_warp.core.limits import LAZY_ABOVE_CELLS
from modis_warp.core.nearness import within
from modis_warp.core.wording import Message
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.shapes.coastline import dry_land

logger = logging.getLogger(__name__)

# A series is long once the weather has had time to change, and an ordinary cell is unlikely to have been
# hidden throughout.
_LEAST_DAYS = 8
_LEAST_STEPS = 24  # will do for an hourly series
_LEAST_DAYS_IF_MOST = 3  # clouds do not hide the same greater part of a map, and only that, again and again
_UNLUCKY = 0.05
_SHORE_METRES = 1000  # how far the coastline may be out
_RARELY = 0.1  # a product does not cover a surface that it sees this much more rarely than the other
_FADING = 0.5  # the rim of a lasting cloud is seen less than this share as often as a typical cell


@dataclass(frozen=True)
class ObservationCounts:
    """What a series has observed."""

    of_cells: np.ndarray  # (y, x): the number of dates
    of_dates: np.ndarray  # (dates,): the number of cells

    @classmethod
    def of(cls, values: Any) -> "ObservationCounts":
        """Go through (dates, ..., y, x), some dates at a time, until every cell has been seen."""
        of_cells, of_dates = np.zeros(values.shape[-2:], np.int32), np.zeros(len(values), int)
        at_once = max(LAZY_ABOVE_CELLS // (values.size // len(values)), 1)
        for start in range(0, len(values), at_once):
            observed = observed_cells(values[start : start + at_once])
            observed = observed if isinstance(observed, np.ndarray) else observed.compute(scheduler=THREADS)
            of_cells += observed.sum(axis=0, dtype=np.int32)
            of_dates[start : start + at_once] = observed.sum(axis=(1, 2))
            if of_cells.all():
                break
        return cls(of_cells, of_dates)


def observed_cells(values: Any) -> Any:
    """(dates, y, x): where (dates, ..., y, x) has a value in some band."""
    return np.isfinite(values).any(axis=tuple(range(1, values.ndim - 2)))


def find_domain(
    stack: xr.DataArray,
    observations: ObservationCounts,
    covered: np.ndarray,
    obscured: Callable[[], np.ndarray] | None = None,
    *,
    marked: bool,
) -> np.ndarray:
    """Return the cells (y, x) whose gaps are to be filled, of those that the files have `covered`.

    `obscured` gives the cells in which the files tell of ground that was hidden or rejected. If they have
    `marked` the uncovered cells as outside the product, and do not just miss them, that is said too.
    """
    seen, label = observations.of_cells > 0, label_of(stack)
    if not seen.any():
        return covered
    if marked and (outside := int((~covered & ~seen).sum())):
        logger.warning(
            f"{label}: {outside:,} cells lie outside the product on every date, as its files say, and "
            "are left empty. " + Message("To fill them too, pass {--region all}.")
        )
    never = covered & ~seen
    if not never.any():
        return seen

    def unobserved(cells: np.ndarray) -> str:
        return f"{label}: {cells.sum():,} cells were not observed on any of the {len(stack):,} dates"

    advice = Message("If they are not to be filled, give a {--region}.")
    clear, unseen = observations.of_dates / seen.sum(), never.sum() / (never | seen).sum()
    if not is_long(as_datetime64(stack["time"].to_numpy()), clear, unseen):
        logger.warning(
            f"{unobserved(never)}. In so short or cloudy a series they may be gaps, and count as such. "
            + advice
        )
        return covered | seen
    hidden = _hidden_ground(
        stack, observations.of_cells, never, obscured() if obscured else np.zeros_like(never)
    )
    if hidden.any():
        logger.warning(
            f"{unobserved(hidden)}, but the files or the coastline show them to be ground under cloud, or "
            "rejected by a rule. They count as gaps, and can be told only from the cells around them. "
            + advice
        )
    if (never & ~hidden).any():
        logger.warning(
            f"{unobserved(never & ~hidden)}, as is sea under a land product, and are left empty. "
            + Message("To fill them too, pass {--region all}.")
        )
    return seen | hidden


def is_long(times: np.ndarray, clear: np.ndarray, unseen: float) -> bool:
    """Say whether clouds cannot explain the share `unseen` of the cells, which no date observed.

    `clear` is, for each date, the observed share of the other cells.
    """
    shown = times[clear > 0]
    days = np.unique(shown.astype("datetime64[D]")).size
    enough = days >= (_LEAST_DAYS_IF_MOST if unseen > 0.5 else _LEAST_DAYS) or shown.size >= _LEAST_STEPS
    return enough and bool(np.prod(1 - clear) < _UNLUCKY)


def _hidden_ground(
    stack: xr.DataArray, counts: np.ndarray, never: np.ndarray, obscured: np.ndarray
) -> np.ndarray:
    """Return those of the cells that were `never` observed in which the quantity exists all the same."""
    if stack.rio.crs is None or is_swath(stack):
        return never & obscured
    land, shore = dry_land(stack), max(_SHORE_METRES / Grid.of(stack).cell_metres(), 1.5)
    inland, offshore = ~within(~land, shore), ~within(land, shore)
    on_land, on_water = (counts[cells].mean() if cells.any() else 0 for cells in (inland, offshore))
    if on_land <= _RARELY * on_water:  # a product of the sea, or a grid that lies there
        return never & obscured & ~inland
    if on_water < _RARELY * on_land:  # a rule may reject the sea of a product that has values there
        obscured = obscured & ~offshore
    clouded = _clouded_patches(never & inland, counts)
    return never & (obscured | (land & within(clouded, shore + 1)))


def _clouded_patches(never: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Return the patches of land that were `never` observed, unless the series was cut out to a shape.

    Towards a lasting cloud the cells are seen ever more rarely, whereas a cut has a sharp rim. A series
    counts as cut out if a patch with a sharp rim reaches the edge of the grid.
    """
    from scipy.ndimage import label, maximum_filter

    patches, count = label(never, np.ones((3, 3)))
    seen = counts > 0
    beside = maximum_filter(patches, 3)[seen]
    rim_cells, rim_counts = (np.bincount(beside, weights, count + 1) for weights in (None, counts[seen]))
    sharp = rim_counts >= _FADING * np.median(counts[seen]) * rim_cells
    sharp[0] = False
    is_cut_out = sharp[np.r_[patches[0], patches[-1], patches[:, 0], patches[:, -1]]].any()
    # A patch that no observed cell touches, such as an island, has nothing to be filled from.
    return never & (rim_cells > 0)[patches] & ~(sharp & is_cut_out)[patches]
