"""A date's mean, by ridge regression on whitened observations: generalised least squares.

Plain least squares would spend its terms on the date's broad anomaly, which kriging explains better, and
then extrapolate them wildly into the gaps.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy.linalg.lapack import dtrtri

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.series import tuning


class Group(NamedTuple):
    """Adjacent terms whose coefficients share a prior variance."""

    size: int
    share: float  # of the variance, that they are at first expected to explain


def whitening_factors(xp: Any, sets: Array, weights: Array) -> Array:
    """(conditionals, members): the multiples of a set's values that sum to its standardised error of kriging.

    `weights` are those of `vecchia_weights` for these `sets`.
    """
    factors = xp.where(sets == NO_NEIGHBOUR, 0, -weights)
    factors[:, -1] = 1
    return factors / xp.sqrt(weights[:, -1:])


def whiten(table: Array, sets: Array, factors: Array) -> Array:
    """The rows of `table` (points, terms) as standardised errors of kriging: (conditionals, terms)."""
    return (factors[:, None, :] @ table.take(sets, axis=0))[:, 0]


def regress(backend: Backend, whitened: Array, groups: Sequence[Group]) -> tuple[np.ndarray, float]:
    """Coefficients for the last column of `whitened` on the others, and the root mean square of what is left.

    Each group's prior variance but the first's is the one that maximises the evidence.
    Student-t weights keep outliers from steering the fit.
    """
    xp, count = backend.xp, len(whitened)
    whitened = whitened.astype(float)
    squares = whitened[:, -1] ** 2
    weighted = (
        whitened
        * xp.sqrt(
            (tuning.REGRESSION_FREEDOM + 1)
            / (tuning.REGRESSION_FREEDOM + 1.5 * squares / (squares.mean() + 1e-30))
        )[:, None]
    )
    products = backend.to_host(weighted.T @ weighted)
    gram, moments, total = products[:-1, :-1], products[:-1, -1], products[-1, -1] + 1e-12 * count

    sizes, shares = zip(*groups, strict=True)
    group = np.repeat(np.arange(len(sizes)), sizes)
    first = np.array(shares) * total / (np.bincount(group, np.diag(gram), len(sizes)) + 1e-9 * count)
    variances, noise = first.copy(), total / count
    for _ in range(tuning.RIDGE_ROUNDS):
        # The covariance of the coefficients is root' root.
        root = dtrtri(np.linalg.cholesky(gram / noise + np.diag(1 / variances[group])), lower=1)[0]
        coefficients = root.T @ (root @ moments) / noise
        determined = np.bincount(group, 1 - (root * root).sum(axis=0) / variances[group], len(sizes))
        variances[1:] = ((np.bincount(group, coefficients**2, len(sizes)) + first) / (determined + 1))[1:]
        left = total - coefficients @ (2 * moments - gram @ coefficients)
        noise = max(left, 1e-8 * total) / max(count - determined.sum(), 1.0)
    errors = whitened[:, -1] - whitened[:, :-1] @ backend.to_device(coefficients)
    mean_square = float(backend.to_host((errors * errors).sum())) / max(count - determined.sum(), 1.0)
    return coefficients, float(np.sqrt(mean_square + 1e-12))
