"""Scores of predictions against the truth: arrays in, means over the points out.

Lower is better, except for coverage, which should equal the interval's level. A Gaussian mixture is given
as ``means`` and ``sds`` of shape (components, points), its components weighted equally.
"""

import numpy as np
from scipy.special import ndtr, ndtri

from modis_warp.engine.mixture import Prediction, standardise

LEVEL = 0.95


def mape(truth: np.ndarray, prediction: np.ndarray) -> float:
    """Mean absolute prediction error, in the units of the data. It is not a percentage."""
    return float(np.mean(np.abs(truth - prediction)))


def rmspe(truth: np.ndarray, prediction: np.ndarray) -> float:
    """Root mean squared prediction error."""
    return float(np.sqrt(np.mean((truth - prediction) ** 2)))


def crps_gaussian(truth: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> float:
    """Continuous ranked probability score, E|X - truth| - E|X - X'| / 2, of Gaussian predictions."""
    return float(np.mean(_expected_distance(truth - mean, sd) - sd / np.sqrt(np.pi)))


def crps_mixture(truth: np.ndarray, means: np.ndarray, sds: np.ndarray) -> float:
    """The same score for Gaussian mixtures, exactly: the cost is quadratic in the components."""
    to_truth = _expected_distance(truth - means, sds).mean()
    # One component at a time, so that memory stays linear in the components.
    between_draws = np.mean(
        [
            _expected_distance(means - mean, np.hypot(sds, sd)).mean()
            for mean, sd in zip(means, sds, strict=True)
        ]
    )
    return float(to_truth - between_draws / 2)


def interval_score(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray, level: float = LEVEL) -> float:
    """Width of the central interval, plus 2 / (1 - level) times the distance by which it misses."""
    miss = np.maximum(lower - truth, 0) + np.maximum(truth - upper, 0)
    return float(np.mean(upper - lower + 2 / (1 - level) * miss))


def coverage(truth: np.ndarray, lower: np.ndarray, upper: np.ndarray) -> float:
    """Share of the points whose interval holds the truth."""
    return float(np.mean((lower <= truth) & (truth <= upper)))


def gaussian_interval(
    mean: np.ndarray, sd: np.ndarray, level: float = LEVEL
) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper ends of the central interval."""
    half_width = ndtri((1 + level) / 2) * sd
    return mean - half_width, mean + half_width


def mixture_interval(
    means: np.ndarray, sds: np.ndarray, level: float = LEVEL
) -> tuple[np.ndarray, np.ndarray]:
    """Lower and upper ends, each (points,), of the central interval of Gaussian mixtures."""
    mixture = Prediction(means, sds)
    return mixture.quantile((1 - level) / 2), mixture.quantile((1 + level) / 2)


def gaussian_scores(truth: np.ndarray, mean: np.ndarray, sd: np.ndarray) -> dict[str, float]:
    """All five scores of Gaussian predictions, with 95% intervals."""
    return _all_scores(truth, mean, crps_gaussian(truth, mean, sd), *gaussian_interval(mean, sd))


def mixture_scores(truth: np.ndarray, means: np.ndarray, sds: np.ndarray) -> dict[str, float]:
    """All five scores of Gaussian mixtures, with 95% intervals."""
    crps = crps_mixture(truth, means, sds)
    return _all_scores(truth, means.mean(axis=0), crps, *mixture_interval(means, sds))


def _all_scores(
    truth: np.ndarray, prediction: np.ndarray, crps: float, lower: np.ndarray, upper: np.ndarray
) -> dict[str, float]:
    return {
        "mape": mape(truth, prediction),
        "rmspe": rmspe(truth, prediction),
        "crps": crps,
        "interval_score": interval_score(truth, lower, upper),
        "coverage": coverage(truth, lower, upper),
    }


def _expected_distance(mean: np.ndarray, sd: np.ndarray) -> np.ndarray:
    """E|X| for X ~ N(mean, sd^2)."""
    z = standardise(mean, sd)
    return mean * (2 * ndtr(z) - 1) + sd * np.sqrt(2 / np.pi) * np.exp(-(z**2) / 2)
