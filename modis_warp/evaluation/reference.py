"""Estimate the ground under a series' real clouds, from the clear dates on either side of them.

Hidden clear cells have clear cells around them. A real gap has haze, shadow and missed cloud around it, so a
fill can be good at the one and bad at the other. Where two clear dates agree, the line between them is a
*reference* for the cloudy dates between. How far other clear dates lie from such lines is its own error.
"""

from dataclasses import dataclass
from enum import StrEnum
from itertools import pairwise

import numpy as np

from modis_warp.gapfill.settings import MIN_OBSERVED

# A date is clear above the first, and cloudy below the second, of these shares of the cells that the
# series' clearest dates have. Those may lack some too, as Landsat 7 does between its scan lines.
_CLEAR, _CLOUDY = 0.85, 0.8
# Two clear dates are at most this many median steps apart, and this many days.
_MOST_STEPS, _MOST_DAYS = 12, 100
# They agree in a cell if they differ by at most this share of the spread of the band's clear values. Dates
# that agree in fewer than the second share of their cells span a change, or a cloud that was not masked.
_AGREEMENT, _LEAST_AGREEING = 0.5, 0.4
# The clear dates are withheld from the fill, so few are taken: this many pairs, and this share of them.
_MOST_PAIRS, _MOST_WITHHELD = 10, 1 / 3
_LEAST_CELLS = 50
# The line is no reference if it misses clear dates by over these shares both of the spread of all clear
# values and of their spread in time. Three of the benchmarks' daily series of temperature and aerosol are
# beyond both, and none of their series of vegetation or reflectance is.
_MOST_ERROR, _MOST_ERROR_IN_TIME = 0.5, 0.9
_MOST_CELLS_FOR_SPREAD = 10_000


class Obstacle(StrEnum):
    """Why a series has no reference."""

    WEATHER = "weather"  # the quantity is known to be different on cloudy dates
    NO_CLOUDS = "no_cloudy_dates"
    NO_CLEAR_DATES = "no_clear_dates"
    CHANGEABLE = "changeable"  # clear dates do not lie on the lines between their neighbours


@dataclass(frozen=True)
class Reference:
    values: np.ndarray  # (dates, bands, rows, columns), NaN but in some gaps of the cloudy dates
    errors: dict[int, float]  # for each band that has values: the RMSE of the same lines on clear dates
    withheld: np.ndarray  # the clear dates that the values were made from, which a fill must not see


def find_reference(values: np.ndarray, gaps: np.ndarray, days: np.ndarray) -> Reference | Obstacle:
    """For the `gaps` in `values`, which are NaN outside the area of the fill too.

    Both are (dates, bands, rows, columns), on ascending `days`.
    """
    counts = np.isfinite(values).sum(axis=(2, 3)).max(axis=1)
    shares = counts / np.quantile(counts[counts > 0], 0.9)
    clear = np.flatnonzero(shares >= _CLEAR).tolist()
    cloudy = (shares < _CLOUDY) & (counts >= MIN_OBSERVED) & gaps.any(axis=(1, 2, 3))
    if not cloudy.any():
        return Obstacle.NO_CLOUDS
    spreads, spreads_in_time = _spreads(values, clear)
    lines = _Lines(values, days, _AGREEMENT * spreads)

    pairs = [pair for pair in pairwise(clear) if cloudy[slice(*pair)].any() and lines.joins(*pair)]
    trios = [trio for trio in zip(clear, clear[1:], clear[2:], strict=False) if lines.joins(trio[0], trio[2])]
    reference, withheld = np.full(values.shape, np.nan, values.dtype), set[int]()
    # The nearer its clear dates, the better is a reference. Ties are broken at random, so that the pairs
    # of a regular series do not all lie at its start.
    pairs = [pairs[index] for index in np.random.default_rng(0).permutation(len(pairs))]
    for before, after in sorted(pairs, key=lambda pair: days[pair[1]] - days[pair[0]])[:_MOST_PAIRS]:
        if len(withheld | {before, after}) <= max(2, _MOST_WITHHELD * len(clear)):
            withheld |= {before, after}
            for date in (before + np.flatnonzero(cloudy[before:after])).tolist():
                reference[date] = np.where(gaps[date], lines.between(before, date, after), np.nan)
    # A cell that would keep no observation is one that a fill leaves empty.
    reference[:, ~np.delete(np.isfinite(values), list(withheld), axis=0).any(axis=0)] = np.nan

    errors, obstacle = {}, Obstacle.NO_CLEAR_DATES
    for band, error in enumerate(lines.errors(trios)):
        if error > max(_MOST_ERROR * spreads[band], _MOST_ERROR_IN_TIME * spreads_in_time[band]):
            obstacle = Obstacle.CHANGEABLE
        elif np.isfinite(reference[:, band]).sum() >= _LEAST_CELLS and np.isfinite(error):
            errors[band] = error
            continue
        reference[:, band] = np.nan
    return Reference(reference, errors, np.array(sorted(withheld))) if errors else obstacle


@dataclass(frozen=True)
class _Lines:
    """Straight lines between the dates of `values` (dates, bands, rows, columns)."""

    values: np.ndarray
    days: np.ndarray
    tolerances: np.ndarray  # (bands,)

    def joins(self, before: int, after: int) -> bool:
        """Say whether two dates are near enough, in time and in their values, for a line between them."""
        longest = min(_MOST_STEPS * np.median(np.diff(self.days)), _MOST_DAYS)
        shared = np.isfinite(self.values[after] - self.values[before]).sum()
        near = self.days[after] - self.days[before] <= longest
        return bool(near and self._agree(before, after).sum() >= _LEAST_AGREEING * shared)

    def between(self, before: int, date: int, after: int) -> np.ndarray:
        """(bands, rows, columns): the line on the `date`, or NaN where its ends disagree."""
        share = (self.days[date] - self.days[before]) / (self.days[after] - self.days[before])
        line = (1 - share) * self.values[before] + share * self.values[after]
        return np.where(self._agree(before, after), line, np.nan)

    def errors(self, trios: list[tuple[int, int, int]]) -> list[float]:
        """For each band, the RMSE of the line on the middle date of a typical trio, or NaN without one."""
        by_band: list[list[float]] = [[] for _ in self.tolerances]
        for trio in trios:
            for errors, misses in zip(by_band, self.between(*trio) - self.values[trio[1]], strict=True):
                if np.isfinite(misses).sum() >= MIN_OBSERVED:
                    errors.append(np.sqrt(np.nanmean(misses**2)))
        # The median, because a date that counts as clear may be all cloud.
        return [float(np.median(errors)) if errors else np.nan for errors in by_band]

    def _agree(self, before: int, after: int) -> np.ndarray:
        return np.abs(self.values[after] - self.values[before]) <= self.tolerances[:, None, None]


def _spreads(values: np.ndarray, clear: list[int]) -> np.ndarray:
    """(2, bands): robust standard deviations on `clear` dates, about the band's median and each cell's."""
    spreads = np.zeros((2, values.shape[1]))
    for band in range(values.shape[1]):
        histories = values[clear, band].reshape(len(clear), -1)
        if (seen := np.flatnonzero(np.isfinite(histories).any(axis=0))).size:
            histories = histories[:, seen[:: seen.size // _MOST_CELLS_FOR_SPREAD + 1]]
            centres = np.nanmedian(histories), np.nanmedian(histories, axis=0)
            spreads[:, band] = [1.4826 * np.nanmedian(np.abs(histories - centre)) for centre in centres]
    return spreads
