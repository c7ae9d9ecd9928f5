"""Predict a date from the other dates alone, by kriging in time between the filled ones.

An image's level, its broad pattern and its detail change at different rates, so each has its own covariance.
"""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.prediction import DatePrediction
from modis_warp.engine.series.smoothing import Smoother, enlarge
from modis_warp.engine.series.stack import count_each
from modis_warp.engine.series.time_covariance import TimeCovariance

# The nodes between one known date and the next, and the most dates whose errors a sample mixes.
_NODES, _MOST_FIELDS = 4, 48


class TimeKriging:
    """One component: `series` (known dates, cells) on the dates `known` among `days`.

    `covariates` are (dates, cells). `gap_shares` (known dates,) say how much of each date was filled, and so
    is to be trusted less. The cells are worth `count` independent series.

    Attributes
    ----------
    standardised_errors : (known dates, cells), of each date when it is predicted from the others.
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
        self._known_days = days[known]
        rows = backend.to_device(known)
        sampled = slice(None, None, series.shape[1] // tuning.SAMPLED_CELLS | 1)
        columns = backend.xp.concatenate(
            [series[:, sampled], *(covariate[:, sampled].take(rows, axis=0) for covariate in covariates)]
        )
        products = backend.to_host(columns @ columns.T).astype(float) / columns.shape[1]
        products = products.reshape(-1, len(known), 1 + len(covariates), len(known))

        self.slopes = np.zeros(len(covariates))
        for _ in range(2 if covariates else 1):
            mixture = np.r_[1, -self.slopes]
            moments = np.einsum("i,isjt,j->st", mixture, products, mixture)
            variance = max(np.trace(moments) / len(known), 1e-9) + least_variance
            covariance = TimeCovariance(days, len(days), variance)
            step_variance = np.trace(np.diff(np.diff(moments, axis=0), axis=1)) / max(2 * len(known) - 2, 1)
            noise = gap_shares**2 * step_variance + 1e-5 * variance
            covariance.fit(moments, count, 30, known, noise)
            self._covariance, self._noise = covariance, noise
            self._inverse = np.linalg.inv(covariance.matrix[np.ix_(known, known)] + np.diag(noise))
            whitened = np.einsum("isjt,st->ij", products, self._inverse)
            # The ridge is worth one more observation, in which the covariates explained nothing.
            ridge = np.diag(np.diag(whitened)[1:] / (count * len(known)) + 1e-6)
            self.slopes = np.linalg.solve(whitened[1:, 1:] + ridge, whitened[1:, 0])
        self._residuals = series
        for slope, covariate in zip(self.slopes.tolist(), covariates, strict=True):
            self._residuals = self._residuals - slope * covariate.take(rows, axis=0)
        to_errors = self._inverse / np.sqrt(np.diag(self._inverse))[:, None]
        self.standardised_errors = backend.to_device(to_errors.astype(np.float32)) @ self._residuals

    def predict(self, day: float, date: int) -> tuple[Array, float]:
        """The mean (cells,) on a `day`, which is the covariates' `date`, and a typical cell's variance.

        A date that is known is left out of its own prediction.
        """
        if date in self._known:
            own = int(np.searchsorted(self._known, date))
            variance = 1 / self._inverse[own, own] - self._noise[own]
            mean = self._residuals[own] - self.standardised_errors[own] / float(
                self._inverse[own, own] ** 0.5
            )
        else:
            across = self._covariance.between(self._known_days, np.array([day]))[:, 0]
            weights = self._inverse @ across
            variance = self._covariance.variance - weights @ across
            mean = self._backend.to_device(weights.astype(np.float32)) @ self._residuals
        for slope, covariate in zip(self.slopes.tolist(), self._covariates, strict=True):
            mean += slope * covariate[date]
        return mean, max(float(variance), 0.0)

    def error_covariance(self, days: np.ndarray) -> tuple[np.ndarray, float]:
        """(days, days): that of the errors on dates that are not known, and the nugget that each adds."""
        across = self._covariance.between(self._known_days, days)
        return self._covariance.between(
            days, days
        ) - across.T @ self._inverse @ across, self._covariance.nugget


class ErrorPaths:
    """Standard normal numbers of any `shape` for each day, correlated in time as a `kriging`'s errors are.

    They are drawn once, on a lattice between the `known_days` and beyond them, and a day takes those of its
    nearest node. So they do not depend on which other days are asked for.
    """

    def __init__(
        self, kriging: TimeKriging, known_days: np.ndarray, shape: tuple[int, ...], rng: np.random.Generator
    ) -> None:
        ends = np.unique(known_days)
        beyond = (np.median(np.diff(ends)) if len(ends) > 1 else 1.0) * np.geomspace(0.25, 256, 16)
        ends = np.concatenate([ends[0] - beyond[::-1], ends, ends[-1] + beyond])
        self._edges = np.interp(np.arange((len(ends) - 1) * _NODES + 1) / _NODES, np.arange(len(ends)), ends)
        covariance, nugget = kriging.error_covariance((self._edges[1:] + self._edges[:-1]) / 2)
        covariance += (1e-6 * np.diag(covariance).max() + 1e-12) * np.eye(len(covariance))
        spreads = np.sqrt(np.diag(covariance) + nugget)
        root = (np.linalg.cholesky(covariance) / spreads[:, None]).astype(np.float32)
        self._paths = np.tensordot(root, rng.standard_normal((len(root), *shape), np.float32), 1)
        self._own = np.sqrt(nugget) / spreads

    def on(self, day: float, rng: np.random.Generator) -> np.ndarray:
        """`rng` draws the part that is the day's own."""
        node = np.clip(np.searchsorted(self._edges, day) - 1, 0, len(self._paths) - 1)
        return self._paths[node] + self._own[node] * rng.standard_normal(self._paths.shape[1:])


class TimePredictor:
    """From `filled`, the standardised cube of the dates `known` among `days`.

    `observed` says which of its cells were observed, and the `covariates` are cubes of all the `days`.
    So many `samples` are drawn, by `rng`, jointly over the days that are not known.
    """

    def __init__(
        self,
        backend: Backend,
        filled: Array,
        observed: np.ndarray,
        covariates: Sequence[Array],
        days: np.ndarray,
        known: np.ndarray,
        samples: int,
        rng: np.random.Generator,
    ) -> None:
        xp, ever = backend.xp, np.asarray(observed.any(axis=0))
        seen, present = backend.to_device(ever.astype(np.float32)), backend.to_device(observed)
        self._backend, self._shape, self._broad = (
            backend,
            ever.shape,
            Smoother(backend, seen, [tuning.BROAD_WIDTH]),
        )
        gap_shares = 1 - count_each(observed) / ever.sum()
        (levels, *parts), of_covariates = (
            self._components(filled, seen),
            [self._components(each, seen) for each in covariates],
        )
        self._mean_level = levels.mean()

        # A few dates may share a level by chance, so its variance is held above a share of the patterns'.
        sampled = (..., slice(None, None, ever.size // tuning.SAMPLED_CELLS | 1))
        changes = sum(xp.var(part, axis=0).mean() for part in (parts[0], parts[1][sampled]))
        least = float(backend.to_host(changes)) / len(known) if len(known) > 1 else 1.0
        levels, theirs = levels - self._mean_level, [each[0] - each[0].mean() for each in of_covariates]
        self._krigings = [
            TimeKriging(backend, levels, theirs, days, known, gap_shares, tuning.INDEPENDENT_SERIES[0], least)
        ]
        for index, part in enumerate(parts, 1):
            theirs, count = [each[index] for each in of_covariates], tuning.INDEPENDENT_SERIES[index]
            self._krigings.append(TimeKriging(backend, part, theirs, days, known, gap_shares, count, 0.0))

        def errors(dates: slice) -> Array:
            """(2, dates, cells): the standardised errors of the broad pattern and of the detail."""
            broad, detail = (kriging.standardised_errors[dates] for kriging in self._krigings[1:])
            return xp.stack([self._on_grid(broad), detail])

        def squares(dates: slice) -> Array:
            return (xp.square(errors(dates)) * present[dates].reshape(-1, ever.size)).sum(axis=1)

        # Each cell's variance is scaled by how badly it was predicted where it was observed.
        sums = reduce(operator.iadd, backend.each_piece(squares, filled.shape)).reshape(2, *ever.shape)
        counts, prior = present.sum(axis=0, dtype=np.float32), tuning.VARIANCE_DATES_AROUND
        around = 1 + Smoother(backend, counts / len(known), [2.0, 8.0])(sums / xp.maximum(counts, 1) - 1)
        self._factors = [
            1 + tuning.LEVEL_DOUBT / len(known),
            *((sums + prior * around) / (counts + prior)).reshape(2, -1),
        ]
        some_dates = slice(None, None, -(-len(known) // _MOST_FIELDS))
        self._errors = [xp.ones((1, 1), np.float32), *errors(some_dates)] if samples else []
        self._samples, self._known = samples, known
        self._paths = [
            ErrorPaths(kriging, days[known], (samples, len(fields)), rng)
            for kriging, fields in zip(self._krigings, self._errors, strict=False)
        ]

    def predict(self, day: float, date: int, rng: np.random.Generator) -> tuple[DatePrediction, float]:
        """The prediction of all cells on any `day`, and the part of its variance that is their level's.

        `date` is the number of that day among those of the covariates, if there are any, or else -1.
        """
        backend, xp = self._backend, self._backend.xp
        (level, broad, detail), typical = zip(
            *(kriging.predict(day, date) for kriging in self._krigings), strict=True
        )
        variances = [variance * factor for variance, factor in zip(typical, self._factors, strict=True)]
        variance, errors = sum(variances) + 1e-12, xp.zeros((self._samples, len(detail)))
        # A random mixture of the other dates' errors has their spatial structure.
        for share, fields, paths in zip(variances, self._errors, self._paths, strict=False):
            normals = (
                rng.standard_normal((self._samples, len(fields)))
                if date in self._known
                else paths.on(day, rng)
            )
            mixtures = backend.to_device(normals) @ fields
            errors += mixtures * xp.sqrt(share / ((fields * fields).sum(axis=0) + 1e-30))
        parts = self._on_grid(broad + (self._mean_level + level)) + detail, xp.sqrt(variance), errors
        return DatePrediction(*map(backend.to_host, parts)), variances[0]

    def _components(self, cube: Array, seen: Array) -> list[Array]:
        """The levels (dates, 1), the broad patterns (dates, nodes) and the details (dates, cells)."""
        xp, flat = self._backend.xp, cube.reshape(len(cube), -1)
        levels, details = (flat @ seen.ravel() / seen.sum())[:, None], xp.empty(flat.shape, np.float32)

        def split(dates: slice) -> Array:
            rest = flat[dates] - levels[dates]
            broad = self._broad.means(rest.reshape(-1, *self._shape))[0].reshape(len(rest), -1)
            xp.subtract(rest, self._on_grid(broad), out=details[dates])
            return broad

        return [levels, xp.concatenate(self._backend.in_pieces(split, cube.shape)), details]

    def _on_grid(self, broad: Array) -> Array:
        """From (..., nodes) to (..., cells)."""
        images = broad.reshape(*broad.shape[:-1], *self._broad.coverage.shape)
        return enlarge(self._backend, images, self._broad.step, self._shape).reshape(*broad.shape[:-1], -1)
