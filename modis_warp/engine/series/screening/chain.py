"""Which of a cell's dates are clear: a hidden Markov chain whose state is the cell's last clear date.

A clear value follows the last clear one closely, or else the ground has changed and it starts afresh. A
spoiled value lies off in the direction of cloud, and leaves the state as it was. So a dip that the next date
takes back counts as spoiled, and one that lasts, such as a harvest, counts as real.

*Anomalies* are (bands, dates, cells), whitened so that the first axis points towards cloud. *Pairs* are
(dates, lags, cells): each date with each of the few dates before it, and last with any earlier one,
of which nothing is remembered.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from modis_warp.engine.kernels import tables
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.screening import tuning


class Persistence(NamedTuple):
    """Clear anomalies `lag` days apart have the correlation ``start * exp(-lag / reach)``."""

    start: float
    reach: float
    variance: float

    def correlation(self, lags: np.ndarray) -> np.ndarray:
        return self.start * np.exp(-lags / self.reach)


class PairMoments(NamedTuple):
    """Sums over the pairs of successive clear dates, on the host."""

    counts: np.ndarray  # (dates, lags), times the number of bands
    squares: np.ndarray  # (dates, lags), of the later anomaly
    products: np.ndarray  # (dates, lags)
    earlier_squares: np.ndarray  # (dates, lags)
    changes: np.ndarray  # (bands, bands): the products of the standardised changes


def lags_of(days: np.ndarray, lookback: int) -> np.ndarray:
    """(dates, lags): the days between the dates of each pair, or infinity where there is no earlier one."""
    lags = np.full((len(days), lookback + 1), np.inf)
    for back in range(1, min(lookback + 1, len(days))):
        lags[back:, back - 1] = days[back:] - days[:-back]
    return lags


def fit_persistence(moments: PairMoments, lags: np.ndarray, step: float) -> Persistence:
    """The likeliest of a grid of correlations, with its variance. `step` is the usual lag."""
    starts, reaches = np.meshgrid(1 - np.geomspace(0.003, 0.9, 20), step * np.geomspace(0.4, 400, 30))
    correlations = starts.reshape(-1, 1) * np.exp(-lags.ravel() / reaches.reshape(-1, 1))
    counts, squares, products, earlier = (sums.ravel() for sums in moments[:4])
    left, total = 1 - correlations**2, counts.sum() + 1e-9
    changes = squares - 2 * correlations * products + correlations**2 * earlier
    variances = np.maximum((changes / left).sum(axis=1) / total, tuning.LEAST_CLEAR_VARIANCE)
    best = np.argmin(total * np.log(variances) + np.log(left) @ counts)
    return Persistence(float(starts.flat[best]), float(reaches.flat[best]), float(variances[best]))


class Chain:
    """For so many `bands` on dates with these `lags`.

    `thick_share` of the spoiled values are of cloud that hides the ground.
    """

    def __init__(
        self, backend: Backend, bands: int, lags: np.ndarray, persistence: Persistence, thick_share: float
    ) -> None:
        self._backend, self._thick_share = backend, thick_share
        correlation = persistence.correlation(lags)
        variance, thin = persistence.variance * (1 - correlation**2), 1 - thick_share
        pairs = np.empty((tables.PAIR_COLUMNS, *lags.shape), np.float32)
        pairs[tables.PAIR_CORRELATION] = correlation
        steady = (1 - tuning.CHANGE_CHANCE) * _student_height(bands, tuning.STEADY_FREEDOM)
        pairs[tables.PAIR_STEADY] = steady * variance ** (-bands / 2)
        pairs[tables.PAIR_STEADY_SCALE] = 1 / (tuning.STEADY_FREEDOM * variance)
        # Haze adds a one-sided step along the first axis, which makes a skewed distribution. A logistic
        # function of 1.7 times its argument stands for the Gaussian distribution function.
        wide, across = variance + tuning.HAZE_SD**2, variance * tuning.HAZE_ACROSS
        haze = thin * (1 - tuning.SHADOW_SHARE) * _student_height(bands, tuning.HAZE_FREEDOM)
        pairs[tables.PAIR_HAZE] = 2 * haze * (wide * across ** (bands - 1)) ** -0.5
        pairs[tables.PAIR_HAZE_ALONG] = 1 / (tuning.HAZE_FREEDOM * wide)
        pairs[tables.PAIR_HAZE_ACROSS] = 1 / (tuning.HAZE_FREEDOM * across)
        pairs[tables.PAIR_SKEW] = 1.7 * tuning.HAZE_SD * (variance * wide) ** -0.5

        afresh = _student_height(bands, tuning.AFRESH_FREEDOM) / tuning.AFRESH_SD**bands
        shared = np.empty(3, np.float32)
        shared[tables.AFRESH_SCALE] = 1 / (tuning.AFRESH_FREEDOM * tuning.AFRESH_SD**2)
        shared[tables.AFRESH_IF_CLEAR] = tuning.CHANGE_CHANCE * afresh
        shared[tables.AFRESH_IF_SPOILED] = thin * tuning.SHADOW_SHARE * afresh
        powers = bands + np.array(
            [tuning.STEADY_FREEDOM, tuning.AFRESH_FREEDOM, tuning.HAZE_FREEDOM], np.int32
        )
        self._tables = [backend.to_device(each) for each in (pairs.transpose(1, 2, 0), shared, powers)]
        self._correlation, self._variance = (
            backend.to_device(each[..., None].astype(np.float32)) for each in (correlation, variance)
        )
        self._earlier = backend.to_device(
            np.maximum(np.arange(len(lags))[:, None] - 1 - np.arange(lags.shape[1]), 0)
        )

    def log_odds(self, anomalies: Array, observed: Array, prior: Array, thick: Array) -> Array:
        """(dates, cells): that each `observed` value is spoiled. Where there is none, they are the prior's.

        `prior` holds the log odds before the cell's own history is known, and `thick` the density of each
        value under thick cloud.
        """
        return self._backend.xp.log(self._run(anomalies, observed, prior, thick, with_pairs=False)[0])

    def moments(self, anomalies: Array, observed: Array, prior: Array, thick: Array) -> PairMoments:
        """Of the pairs that are clear and steady. The arguments are those of `log_odds`."""
        backend, bands, freedom = self._backend, len(anomalies), tuning.STEADY_FREEDOM
        chances = self._run(anomalies, observed, prior, thick, with_pairs=True)[1]
        later, earlier = anomalies[:, :, None], anomalies.take(self._earlier, axis=1)
        change = later - self._correlation * earlier
        weights = chances * (freedom + bands) / (freedom + (change * change).sum(axis=0) / self._variance)
        standard = (change * backend.xp.sqrt(weights / self._variance)).reshape(bands, -1)
        factors = (later, later), (later, earlier), (earlier, earlier)
        sums = ((weights * (one * other).sum(axis=0)).sum(axis=2) for one, other in factors)
        moments = bands * chances.sum(axis=2), *sums, standard @ standard.T
        return PairMoments(*(backend.to_host(each).astype(float) for each in moments))

    def _run(
        self, anomalies: Array, observed: Array, prior: Array, thick: Array, *, with_pairs: bool
    ) -> tuple[Array, Array]:
        given = anomalies, observed, prior, self._thick_share * thick
        return self._backend.kernels.chain_odds(*given, *self._tables, with_pairs)


def student(xp: Any, squares: Array, dimensions: int, freedom: float) -> Array:
    """The standard Student-t density at these squared distances from its centre."""
    exponent = (freedom + dimensions) / 2 * xp.log(1 + squares / freedom)
    height = _student_height(dimensions, freedom)
    return height * xp.exp(-xp.minimum(exponent, -math.log(tables.LEAST_DENSITY)))


def _student_height(dimensions: int, freedom: float) -> float:
    ratio = math.gamma((freedom + dimensions) / 2) / math.gamma(freedom / 2)
    return ratio / (freedom * math.pi) ** (dimensions / 2)


def logistic(xp: Any, log_odds: Array) -> Array:
    return 1 / (1 + xp.exp(-xp.clip(log_odds, -tables.MOST_LOG_ODDS, tables.MOST_LOG_ODDS)))
