"""Predict dates that have no observations, by kriging in time between the filled ones.

An image's level, its broad pattern and its detail each keep their own time, so each gets its own covariance.
"""

from collections.abc import Iterator, Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.smoothing import Smoother
from modis_warp.engine.series.time_covariance import TimeCovariance

_BROAD = 5.0
# So many independent series do the level, the broad pattern and the detail count for.
_SERIES = (1.0, 8.0, 30.0)
# A cell's variance leans on that of the cells around it as on so many dates.
_DATES_AROUND = 6.0
# The levels are one short series, whose variance is itself unsure. It is widened by so much over their
# number.
_LEVEL_DOUBT = 6.0


class TimeKriging:
    """One component: `series` (known dates, cells) on the dates `known` among `days`.

    `covariates` are (dates, cells). `gap_shares` (known dates,) say how much of each date was filled, and so
    is to be trusted less.
    """

    def __init__(
        self,
        backend: Backend,
        series: Array,
        covariates: Sequence[Array],
        days: np.ndarray,
        known: np.ndarray,
        gap_shares: np.ndarray,
        count: float,
        least_variance: float,
    ) -> None:
        self._backend, self._covariates, self._known = backend, covariates, known
        rows = backend.to_device(known)
        columns = backend.xp.concatenate(
            [series, *(covariate.take(rows, axis=0) for covariate in covariates)]
        )
        products = backend.to_host(columns @ columns.T).astype(float) / series.shape[1]
        products = products.reshape(-1, len(known), 1 + len(covariates), len(known))

        self.slopes = np.zeros(len(covariates))
        for _ in range(2 if covariates else 1):
            mixture = np.r_[1, -self.slopes]
            moments = np.einsum("i,isjt,j->st", mixture, products, mixture)
            variance = max(np.trace(moments) / len(known), 1e-9) + least_variance
            covariance = TimeCovariance(days, len(days), variance)
            self.step_variance = np.trace(np.diff(np.diff(moments, axis=0), axis=1)) / max(
                2 * len(known) - 2, 1
            )
            noise = gap_shares**2 * self.step_variance + 1e-5 * variance
            covariance.fit(moments, count, 30, known, noise)
            self._matrix = covariance.matrix
            self._inverse = np.linalg.inv(self._matrix[np.ix_(known, known)] + np.diag(noise))
            whitened = np.einsum("isjt,st->ij", products, self._inverse)
            # The ridge stands for a few dates on which the covariates explained nothing.
            ridge = np.diag(np.diag(whitened)[1:] / (count * len(known)) + 1e-6)
            self.slopes = np.linalg.solve(whitened[1:, 1:] + ridge, whitened[1:, 0])
        self._residuals = series - sum(
            float(b) * c.take(rows, axis=0) for b, c in zip(self.slopes, covariates, strict=True)
        )

    def predict(self, date: int) -> tuple[Array, float]:
        """The mean (cells,) on one of the `days`, and the variance of a typical cell."""
        across = self._matrix[self._known, date]
        weights = self._inverse @ across
        mean = self._backend.to_device(weights.astype(np.float32)) @ self._residuals
        mean = mean + sum(
            float(slope) * c[date] for slope, c in zip(self.slopes, self._covariates, strict=True)
        )
        return mean, max(float(self._matrix[date, date] - weights @ across), 0.0)

    def surprises(self) -> Array:
        """(known dates, cells): each date's standardised error when it is predicted from the others."""
        rows = self._inverse / np.sqrt(np.diag(self._inverse))[:, None]
        return self._backend.to_device(rows.astype(np.float32)) @ self._residuals


def predict_empty_dates(
    backend: Backend,
    filled: Array,
    observed: np.ndarray,
    covariates: Sequence[Array],
    days: np.ndarray,
    known: np.ndarray,
    wanted: Sequence[int],
    samples: int,
    rng: np.random.Generator,
) -> Iterator[tuple[np.ndarray, np.ndarray, np.ndarray]]:
    """For each `wanted` date: its mean and variance (cells,), and errors of variance 1 (samples, cells).

    `filled` is the standardised cube of the `known` dates, `observed` says which of its cells were, and the
    `covariates` are cubes of all the `days`.
    """
    xp, ever = backend.xp, np.asarray(observed.any(axis=0))
    seen, present = backend.to_device(ever.astype(np.float32)), backend.to_device(observed)
    broad, nearby = Smoother(backend, seen, [_BROAD]), Smoother(backend, present.mean(axis=0), [2.0, 8.0])

    def components(cube: Array) -> list[Array]:
        levels = (cube * seen).sum(axis=(1, 2), keepdims=True) / seen.sum()
        smooth = broad(cube - levels)
        return [part.reshape(len(cube), -1) for part in (levels, smooth, cube - levels - smooth)]

    gap_shares = 1 - observed.sum(axis=(1, 2)) / ever.sum()
    of_covariates, krigings, factors, surprises = (
        [components(covariate) for covariate in covariates],
        [],
        [],
        [],
    )
    parts = components(filled)
    # A few dates may happen to share a level. They say less of it than the patterns' own changes do.
    changes = float(backend.to_host(xp.var(parts[1] + parts[2], axis=0).mean())) if len(known) > 1 else 1.0
    offsets = [parts[0].mean(), 0.0, 0.0]
    for index, (part, offset, count) in enumerate(zip(parts, offsets, _SERIES, strict=True)):
        theirs = [each[index] - (each[index].mean() if index == 0 else 0.0) for each in of_covariates]
        least = 0.0 if index else changes / len(known)
        krigings.append(TimeKriging(backend, part - offset, theirs, days, known, gap_shares, count, least))
        if index == 0:
            factors.append(1 + _LEVEL_DOUBT / len(known))
            surprises.append(xp.ones((1, 1), np.float32))
            continue
        # Each cell's variance is scaled by how surprising it was where it was observed.
        surprises.append(krigings[-1].surprises())
        sums, counts = (surprises[-1].reshape(filled.shape) ** 2 * present).sum(axis=0), present.sum(axis=0)
        around = 1 + nearby(sums / xp.maximum(counts, 1) - 1)
        factors.append(((sums + _DATES_AROUND * around) / (counts + _DATES_AROUND)).ravel())

    for date in wanted:
        means, typical = zip(*(kriging.predict(date) for kriging in krigings), strict=True)
        variances = [variance * factor for variance, factor in zip(typical, factors, strict=True)]
        variance, errors = sum(variances) + 1e-12, xp.zeros((samples, ever.size))
        # A random mixture of the other dates' surprises has their spatial structure.
        for share, fields in zip(variances, surprises, strict=True) if samples else ():
            mixtures = backend.to_device(rng.standard_normal((samples, len(fields)))) @ fields
            errors += mixtures * xp.sqrt(share / variance / ((fields * fields).sum(axis=0) + 1e-30))
        yield backend.to_host(offsets[0] + sum(means)), backend.to_host(variance), backend.to_host(errors)
