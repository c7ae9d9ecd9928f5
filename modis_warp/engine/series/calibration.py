"""Learn from gaps cut out of the stack itself how far to trust each forecast.

The background suits the cells that it was fitted to better than it suits the gaps, and real errors are not
Gaussian. So some dates lose clouds shaped like the stack's own, everything but the covariance is learned
again without them, and the errors there set the standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.ndimage import gaussian_filter
from scipy.special import ndtri

from modis_warp.engine.series.dates import CLUE_SDS, USUAL_CLUES, DateForecast

_CUT_DATES = 16
_LEAST_CUT, _MOST_CUT = 0.15, 0.55
_LEAST_OBSERVED = 100
_TRIES = 20
_CROP_SIDE = 144
# A few patches may happen to agree, so each error is also taken to be repeated by so many others.
_LEAST_REPETITION = 10.0
_COVERAGE = 0.95
# In the logarithm of the standard error: what tails usually add, and how coverage changes with it.
_USUAL_WIDENING, _WIDENING_SD, _DENSITY_AT_EDGE = 0.08, 0.1, 0.15


@dataclass(frozen=True)
class Calibration:
    clues: np.ndarray = field(default_factory=USUAL_CLUES.copy)

    def standard_error(self, forecast: DateForecast) -> np.ndarray:
        return np.sqrt(forecast.variance) * np.exp(0.5 * self.clues @ forecast.clues)


def choose_crop(observed: np.ndarray) -> tuple[slice, slice]:
    """The part of the grid to calibrate on: the best observed of a few, or all of a small one."""
    counts = observed.sum(axis=0)
    if counts.astype(bool).sum() <= 1.5 * _CROP_SIDE**2:
        return slice(None), slice(None)
    height = min(len(counts), max(_CROP_SIDE, _CROP_SIDE**2 // counts.shape[1]))
    sides = height, min(counts.shape[1], _CROP_SIDE**2 // height)
    rows, columns = (
        [slice(start, start + side) for start in np.linspace(0, size - side, 5).astype(int)]
        for size, side in zip(counts.shape, sides, strict=True)
    )
    return max(((down, across) for down in rows for across in columns), key=lambda crop: counts[crop].sum())


def cut_gaps(observed: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """Cells to hide among the `observed` (dates, rows, columns): real gaps of any date, moved."""
    cut, gaps = np.zeros_like(observed), ~observed & observed.any(axis=0)
    counts, gap_counts = observed.sum(axis=(1, 2)), gaps.sum(axis=(1, 2)) + 1.0
    # Dates that have both much to cut and gaps of their own are the most like those to be filled.
    keys = rng.standard_exponential(len(observed)) / (counts * np.sqrt(gap_counts + 0.02 * counts) + 1)
    usable = [date for date in np.argsort(keys) if counts[date] >= _LEAST_OBSERVED]
    for date in usable[: min(_CUT_DATES, max(3, len(observed) // 2))]:
        for attempt in range(2 * _TRIES):
            if attempt < _TRIES:
                shape = gaps[rng.choice(len(gaps), p=gap_counts / gap_counts.sum())]
                shape = np.roll(shape, rng.integers(shape.shape), axis=(0, 1))
            else:
                shape = _simulated_clouds(observed.shape[1:], rng)
            if _LEAST_CUT <= (shape & observed[date]).sum() / counts[date] <= _MOST_CUT:
                cut[date] = shape & observed[date]
                break
    return cut


def _simulated_clouds(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """For a stack whose own gaps are all too small or too large to borrow."""
    noise = rng.standard_normal(shape)
    clouds = sum(width * gaussian_filter(noise, width) for width in (1, 2, 4, 8))
    return np.asarray(clouds < np.quantile(clouds, 0.3))


def calibrate(
    forecasts: Sequence[DateForecast], truths: Sequence[np.ndarray], patches: Sequence[np.ndarray]
) -> Calibration:
    """From the forecasts of cut-out cells, numbered by `patches` whose errors are independent."""
    if not forecasts:
        return Calibration()
    pooled = DateForecast(*(np.concatenate(parts, axis=-1) for parts in zip(*forecasts, strict=True)))
    truth, patch, usual = (
        np.concatenate(truths),
        np.unique(np.concatenate(patches), return_inverse=True)[1],
        Calibration(),
    )

    errors = truth - pooled.mean

    clues = usual.clues
    curvature = pooled.clues @ pooled.clues.T / (8 * np.sqrt(np.pi))
    for _ in range(12):
        z = errors / Calibration(clues).standard_error(pooled)
        clues = clues + _shrunk_step(
            curvature, -crps_slope(z) * pooled.clues, patch, CLUE_SDS, clues - usual.clues
        )

    # That fits the bulk of the errors. Intervals must hold their tails too.
    z = np.abs(errors) / Calibration(clues).standard_error(pooled)
    edge = max(np.quantile(z, _COVERAGE), 1e-3)
    # The share of errors beyond the edge is unsure, and so is the edge, by that over their density there.
    doubt = np.linalg.norm(np.bincount(patch, (z > edge) - (1 - _COVERAGE))) / len(z) / _DENSITY_AT_EDGE
    trust = _WIDENING_SD**2 / (_WIDENING_SD**2 + doubt**2)
    clues[0] += 2 * (trust * np.log(edge / ndtri((1 + _COVERAGE) / 2)) + (1 - trust) * _USUAL_WIDENING)
    return Calibration(clues)


def crps_slope(z: np.ndarray) -> np.ndarray:
    """The derivative of a standard Gaussian's CRPS in its log variance, at the error `z`."""
    return np.exp(-0.5 * np.minimum(z * z, 100)) / np.sqrt(2 * np.pi) - 0.5 / np.sqrt(np.pi)


def _shrunk_step(
    curvature: np.ndarray,
    scores: np.ndarray,
    patch: np.ndarray,
    prior_sds: np.ndarray,
    offset: np.ndarray | float,
) -> np.ndarray:
    """A Newton step from `offset`, for `scores` (coefficients, points), under a prior centred on zero.

    Neighbouring errors repeat each other, so the step's own uncertainty comes from the scatter between
    patches.
    """
    by_patch = np.stack([np.bincount(patch, row) for row in scores])
    inverse = np.linalg.inv(
        curvature + np.diag(1e-6 * np.diag(curvature) + 1e-9 * np.trace(curvature) + 1e-30)
    )
    scatter = inverse @ (by_patch @ by_patch.T + _LEAST_REPETITION * scores @ scores.T) @ inverse
    prior = np.diag(prior_sds**2)
    return prior @ np.linalg.solve(prior + scatter, offset + inverse @ by_patch.sum(axis=1)) - offset
