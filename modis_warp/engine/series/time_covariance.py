"""A stationary covariance over dates: a learned sum of decays and cycles. It stays on the host."""

import numpy as np

from modis_warp.engine.series import tuning


class TimeCovariance:
    """For dates at `days` (dates,), or for `count` layers in no order. `variance` is a first guess."""

    def __init__(self, days: np.ndarray | None, count: int, variance: float) -> None:
        self._days = days
        self._terms = np.array([np.eye(count), np.ones((count, count)), *_correlations(days, days, days)])
        # Half of the guess goes to the nugget and the constant, and the terms that vary share the rest.
        self._start = (
            variance * np.r_[0.25, 0.25, np.full(len(self._terms) - 2, 0.5 / max(len(self._terms) - 2, 1))]
        )
        self._amounts = self._start

    @property
    def matrix(self) -> np.ndarray:
        """(dates, dates)"""
        return np.tensordot(self._amounts, self._terms, 1)

    @property
    def variance(self) -> float:
        return float(self._amounts.sum())

    @property
    def nugget(self) -> float:
        return float(self._amounts[0])

    def between(self, first: np.ndarray, second: np.ndarray) -> np.ndarray:
        """(first, second): the covariance between any days, which share no nugget."""
        terms = zip(self._amounts[2:], _correlations(self._days, first, second), strict=True)
        return sum(
            (amount * term for amount, term in terms), np.full((len(first), len(second)), self._amounts[1])
        )

    def fit(
        self,
        moments: np.ndarray,
        series: float,
        steps: int,
        known: np.ndarray | None = None,
        noise: np.ndarray | float = 0.0,
    ) -> None:
        """Raise the likelihood of a number of independent `series`, given their mean products `moments`.

        They cover the dates `known`, or all, and hold further `noise` variances. With K the covariance and B
        a term, the gradient in that term's amount is half of tr(K^-1 B K^-1 moments) - tr(K^-1 B). Each step
        multiplies the amount by the root of the ratio of those two, which keeps it positive and never
        descends.
        """
        terms = self._terms if known is None else self._terms[:, known][:, :, known]
        flat, added = terms.reshape(len(terms), -1), noise * np.eye(len(moments))
        for _ in range(steps):
            inverse = np.linalg.inv(np.tensordot(self._amounts, terms, 1) + added)
            found, expected = (
                series * flat @ (inverse @ moments @ inverse).ravel(),
                series * flat @ inverse.ravel(),
            )
            found = np.maximum(found, 0) + tuning.TERM_PRIOR_SERIES * self._start / self._amounts**2
            self._amounts = self._amounts * np.sqrt(
                found / (expected + tuning.TERM_PRIOR_SERIES / self._start)
            )


def _correlations(
    days: np.ndarray | None, first: np.ndarray | None, second: np.ndarray | None
) -> list[np.ndarray]:
    """Each term's correlations (first, second). The `days` alone decide the terms and their ranges."""
    if days is None or first is None or second is None or np.ptp(days) == 0:
        return []
    apart, step = np.abs(np.subtract.outer(first, second)), np.median(np.diff(np.unique(days)))
    terms = [np.exp(-np.minimum(apart / (step * reach), 50)) for reach in tuning.ROUGH_RANGES]
    terms += [np.exp(-np.minimum(0.5 * (apart / (step * reach)) ** 2, 50)) for reach in tuning.SMOOTH_RANGES]
    for period in tuning.PERIODS:
        if np.ptp(days) > 0.7 * period and step < period / 3:
            terms += [
                np.exp(-sharpness * np.sin(np.pi * apart / period) ** 2)
                for sharpness in tuning.CYCLE_SHARPNESS
            ]
    return terms
