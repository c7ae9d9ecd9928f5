"""Which of a cell's dates are clear: a hidden Markov chain whose state is the cell's last clear date.

A clear value follows the last clear one closely, or else the ground has changed and it starts afresh. A
spoiled value lies off in the direction of cloud, and leaves the state as it was. So a dip that the next date
takes back counts as spoiled, and one that lasts, such as a harvest, counts as real.

*Anomalies* are (bands, dates, cells), whitened so that the first axis points towards cloud. *Pairs* are
(dates, lags, cells): each date with each of the `LOOKBACK` dates before it, and last with any earlier one,
of which nothing is remembered.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.screening import tuning

# These keep single-precision products clear of zero, and of the slow numbers just above it.
_LEAST_DENSITY, _LEAST_CHANCE = 1e-18, 1e-12
# The cells that are weighed at once. Each takes about 600 bytes a date.
_MOST_CELLS = 8192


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


def lags_of(days: np.ndarray) -> np.ndarray:
    """(dates, lags): the days between the dates of each pair, or infinity where there is no earlier one."""
    lags = np.full((len(days), tuning.LOOKBACK + 1), np.inf)
    for back in range(1, min(tuning.LOOKBACK + 1, len(days))):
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
    """For dates with these `lags`. `thick_share` of the spoiled values are of cloud that hides the ground."""

    def __init__(
        self, backend: Backend, lags: np.ndarray, persistence: Persistence, thick_share: float
    ) -> None:
        self._backend, self._thick_share = backend, thick_share
        correlation = persistence.correlation(lags)[..., None]
        self._correlation = backend.to_device(correlation.astype(np.float32))
        self._variance = backend.to_device((persistence.variance * (1 - correlation**2)).astype(np.float32))
        self._earlier = backend.to_device(
            np.maximum(np.arange(len(lags))[:, None] - 1 - np.arange(lags.shape[1]), 0)
        )

    def weigh(
        self, anomalies: Array, observed: Array, prior: Array, thick: Array, *, learn: bool
    ) -> tuple[Array, PairMoments | None]:
        """The log odds (dates, cells) that each `observed` value is spoiled, and the moments if to `learn`.

        `prior` holds the log odds before the cell's own history is known, and `thick` the density of each
        value under thick cloud. Where nothing was observed, the odds are the prior's.
        """
        backend, xp = self._backend, self._backend.xp
        odds, sums = xp.empty(prior.shape, np.float32), [0.0] * len(PairMoments._fields)
        cells = min(backend.rows_at_once, _MOST_CELLS)
        for start in range(0, prior.shape[1], cells):
            part = slice(start, start + cells)
            later = anomalies[:, :, None, part]
            earlier = anomalies[:, :, part].take(self._earlier, axis=1)
            change = later - self._correlation * earlier
            steady, clear, spoiled, distance = self._densities(later, change, thick[:, None, part])
            seen, chance = observed[:, None, part], logistic(xp, prior[:, None, part])
            pairs, spoilt = forward_backward(
                xp, clear * ((1 - chance) * seen), xp.where(seen, spoiled * chance, np.float32(1))
            )
            ratio = (spoilt + _LEAST_DENSITY) / (pairs.sum(axis=1) + _LEAST_DENSITY)
            odds[:, part] = xp.where(observed[:, part], xp.log(ratio), prior[:, part])
            if learn:
                own = self._moments(pairs * (steady / clear), distance, later, earlier, change)
                sums = [total + more for total, more in zip(sums, own, strict=True)]
        return odds, PairMoments(*(backend.to_host(each).astype(float) for each in sums)) if learn else None

    def _densities(self, later: Array, change: Array, thick: Array) -> tuple[Array, Array, Array, Array]:
        """Of each pair: the densities if steady, clear and spoiled, and the squared standard change."""
        xp, bands, variance = self._backend.xp, len(later), self._variance
        along, squares = change[0], (change * change).sum(axis=0)
        distance = squares / variance
        steady = student(xp, distance, bands, tuning.STEADY_FREEDOM) * (
            (1 - tuning.CHANGE_CHANCE) * variance ** (-bands / 2)
        )
        afresh = student(xp, (later * later).sum(axis=0) / tuning.AFRESH_SD**2, bands, tuning.AFRESH_FREEDOM)
        afresh = afresh / tuning.AFRESH_SD**bands

        # Haze adds a one-sided step along the first axis, which makes a skewed distribution. A logistic
        # function of 1.7 times its argument stands for the Gaussian distribution function.
        wide, across = variance + tuning.HAZE_SD**2, variance * tuning.HAZE_ACROSS
        spread = along * along * (1 / wide - 1 / across) + squares / across
        haze = student(xp, spread, bands, tuning.HAZE_FREEDOM) * (2 * (wide * across ** (bands - 1)) ** -0.5)
        haze *= logistic(xp, along * (1.7 * tuning.HAZE_SD * (variance * wide) ** -0.5))

        thin = 1 - self._thick_share
        rest = thin * tuning.SHADOW_SHARE * afresh + self._thick_share * thick + _LEAST_DENSITY
        clear = steady + (tuning.CHANGE_CHANCE * afresh + _LEAST_DENSITY)
        return steady, clear, thin * (1 - tuning.SHADOW_SHARE) * haze + rest, distance

    def _moments(
        self, chances: Array, distance: Array, later: Array, earlier: Array, change: Array
    ) -> tuple[Array, ...]:
        """The fields of `PairMoments`, given the `chances` that each pair is clear and steady."""
        bands, freedom = len(later), tuning.STEADY_FREEDOM
        weights = chances * ((freedom + bands) / (freedom + distance))
        standard = (change * self._backend.xp.sqrt(weights / self._variance)).reshape(bands, -1)
        factors = (later, later), (later, earlier), (earlier, earlier)
        sums = ((weights * (one * other).sum(axis=0)).sum(axis=2) for one, other in factors)
        return bands * chances.sum(axis=2), *sums, standard @ standard.T


def forward_backward(xp: Any, clear: Array, spoiled: Array) -> tuple[Array, Array]:
    """The chances that each pair are successive clear dates, and (dates, cells) that a date is not clear.

    `clear` and `spoiled` are pairs: the joint density of a date's value and its being so, given that the
    earlier date was the last clear one. A missing date has 0 and 1, and so only makes the state older.
    """
    dates, lags, cells = clear.shape
    state = xp.zeros((lags, cells), np.float32)
    state[-1] = 1
    before, totals = xp.empty(clear.shape, np.float32), xp.empty((dates, 1, cells), np.float32)
    for date in range(dates):
        before[date], aged = state, state * spoiled[date]
        renewed = (state * clear[date]).sum(axis=0, keepdims=True)
        state = xp.concatenate([renewed, aged[:-2], aged[-2:-1] + aged[-1:]])
        totals[date] = state.sum(axis=0, keepdims=True)
        state = state / totals[date] + _LEAST_CHANCE

    pairs, spoilt = clear / totals, spoiled / totals
    # The density of the later dates given each state, relative to the usual one.
    future = xp.ones((lags, cells), np.float32)
    for date in reversed(range(dates)):
        pairs[date] *= future[0]
        spoilt[date] *= xp.concatenate([future[1:], future[-1:]])
        future = xp.clip(pairs[date] + spoilt[date], _LEAST_CHANCE, 1 / _LEAST_CHANCE)
    return before * pairs, (before * spoilt).sum(axis=1)


def student(xp: Any, squares: Array, dimensions: int, freedom: float) -> Array:
    """The standard Student-t density at these squared distances from its centre."""
    power = (freedom + dimensions) / 2
    constant = math.lgamma(power) - math.lgamma(freedom / 2) - dimensions / 2 * math.log(freedom * math.pi)
    return xp.exp(xp.maximum(constant - power * xp.log(1 + squares / freedom), math.log(_LEAST_DENSITY)))


def logistic(xp: Any, log_odds: Array) -> Array:
    return 1 / (1 + xp.exp(-xp.clip(log_odds, -15, 15)))
