"""Learn from gaps cut out of the stack itself how far to trust each forecast.

The background fits the cells that it was learned from better than it fits the gaps, and real errors are not
Gaussian. So gaps shaped like the stack's own are cut from some dates, everything but the residual process is
learned again without those cells, and the errors there set the standard error.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
from scipy.special import ndtri

from modis_warp.engine.gaps import cut_of_date
from modis_warp.engine.series import tuning
from modis_warp.engine.series.dates import DateForecast

_COVERAGE = 0.95
_PRIOR_MEANS, _PRIOR_SDS = np.array(list(tuning.VARIANCE_COVARIATES.values())).T


@dataclass(frozen=True)
class Calibration:
    """A regression of the log of a forecast's variance on its `variance_covariates`."""

    coefficients: np.ndarray = field(default_factory=_PRIOR_MEANS.copy)

    def standard_error(self, forecast: DateForecast) -> np.ndarray:
        halves = (0.5 * self.coefficients).astype(forecast.variance_covariates.dtype)
        return np.sqrt(forecast.variance) * np.exp(halves @ forecast.variance_covariates)


def choose_crop(observed: np.ndarray, side: int) -> tuple[slice, slice]:
    """The part of the grid to calibrate on: the best observed of a few, or all of a small one."""
    counts = observed.sum(axis=0, dtype=np.int32)
    if counts.astype(bool).sum() <= 1.5 * side**2:
        return slice(None), slice(None)
    height = min(len(counts), max(side, side**2 // counts.shape[1]))
    sides = height, min(counts.shape[1], side**2 // height)
    rows, columns = (
        [slice(start, start + own) for start in np.linspace(0, size - own, 5).astype(int)]
        for size, own in zip(counts.shape, sides, strict=True)
    )
    return max(((down, across) for down in rows for across in columns), key=lambda crop: counts[crop].sum())


def cut_gaps(observed: np.ndarray, allowed: np.ndarray, most: int, rng: np.random.Generator) -> np.ndarray:
    """Cells to hide among the `observed` (dates, rows, columns) of the `allowed` dates: real gaps, moved."""
    cut, gaps = np.zeros_like(observed), ~observed & observed.any(axis=0)
    counts, gap_counts = observed.sum(axis=(1, 2)), gaps.sum(axis=(1, 2)) + 1.0
    # Dates that have both much to cut and gaps of their own are the most like those to be filled.
    keys = rng.standard_exponential(len(observed)) / (counts * np.sqrt(gap_counts + 0.02 * counts) + 1)
    usable = [
        date for date in np.argsort(keys) if allowed[date] and counts[date] >= tuning.CUT_LEAST_OBSERVED
    ]
    for date in usable[: min(most, max(3, len(observed) // 2))]:
        cut[date] = cut_of_date(observed[date], gaps, tuning.CUT_SHARES, rng)
    return cut


def calibrate(
    forecasts: Sequence[DateForecast], truths: Sequence[np.ndarray], patches: Sequence[np.ndarray]
) -> Calibration:
    """From the forecasts of cut-out cells, numbered by `patches` whose errors are independent."""
    if not forecasts:
        return Calibration()
    # Neighbouring errors repeat each other, so a sample of them says nearly as much.
    every = -(-sum(map(len, truths)) // tuning.SAMPLED_CELLS)
    pooled = DateForecast(
        *(
            np.concatenate(parts, axis=-1)[..., ::every].astype(float)
            for parts in zip(*forecasts, strict=True)
        )
    )
    errors, design = np.concatenate(truths)[::every] - pooled.mean, pooled.variance_covariates
    patch = np.unique(np.concatenate(patches)[::every], return_inverse=True)[1]

    # Newton's method on the CRPS, with the curvature that it has for Gaussian errors.
    coefficients, curvature = _PRIOR_MEANS, design @ design.T / (8 * np.sqrt(np.pi))
    for _ in range(12):
        z = errors / Calibration(coefficients).standard_error(pooled)
        offset = coefficients - _PRIOR_MEANS
        coefficients = coefficients + _shrunk_step(
            curvature, -crps_slope(z) * design, patch, max(tuning.LEAST_REPETITION / every, 1), offset
        )

    # That fits the bulk of the errors. Intervals must hold their tails too.
    z = np.abs(errors) / Calibration(coefficients).standard_error(pooled)
    edge = max(np.quantile(z, _COVERAGE), 1e-3)
    # The standard error of the coverage, divided by its slope, is that of the logarithm of the edge.
    doubt = np.linalg.norm(np.bincount(patch, (z > edge) - (1 - _COVERAGE))) / len(z) / tuning.COVERAGE_SLOPE
    trust = tuning.WIDENING_SD**2 / (tuning.WIDENING_SD**2 + doubt**2)
    coefficients[0] += 2 * (
        trust * np.log(edge / ndtri((1 + _COVERAGE) / 2)) + (1 - trust) * tuning.USUAL_WIDENING
    )
    return Calibration(coefficients)


def crps_slope(z: np.ndarray) -> np.ndarray:
    """The derivative of a standard Gaussian's CRPS in its log variance, at the error `z`."""
    return np.exp(-0.5 * np.minimum(z * z, 100)) / np.sqrt(2 * np.pi) - 0.5 / np.sqrt(np.pi)


def _shrunk_step(
    curvature: np.ndarray,
    scores: np.ndarray,
    patch: np.ndarray,
    repetition: float,
    offset: np.ndarray | float,
) -> np.ndarray:
    """A Newton step from `offset`, for `scores` (coefficients, points), under a prior centred on zero.

    Neighbouring errors repeat each other, so the step's own uncertainty comes from the scatter between
    patches, and each error is also taken to be repeated by so many others.
    """
    by_patch = np.stack([np.bincount(patch, row) for row in scores])
    inverse = np.linalg.inv(
        curvature + np.diag(1e-6 * np.diag(curvature) + 1e-9 * np.trace(curvature) + 1e-30)
    )
    scatter = inverse @ (by_patch @ by_patch.T + repetition * scores @ scores.T) @ inverse
    prior = np.diag(_PRIOR_SDS**2)
    return prior @ np.linalg.solve(prior + scatter, offset + inverse @ by_patch.sum(axis=1)) - offset
