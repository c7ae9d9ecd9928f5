"""Predict each cell on each date from its other dates, with one covariance over dates for all cells."""

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.time_covariance import TimeCovariance

_ROUNDS = 10
# Cells that one round looks at. Fewer are repeated, since each takes one random draw of its missing dates.
_SAMPLE = 2000
# Cells are Student-t with these degrees of freedom, so that a few wild ones, such as shores, steer nothing.
_TAILS = 4.0
# The stationary covariance is fitted as if to so many independent histories.
_STATIONARY_SERIES = 30.0
_CHUNK = 8192
# Cells that miss by so many times the usual variance, such as lakes among fields, get a covariance of their
# own. That takes enough dates to tell them by, and enough of them to learn from.
_WILD, _LEAST_DATES, _LEAST_WILD = 6.0, 20, 30


def leave_date_out(
    backend: Backend, histories: Array, days: np.ndarray | None, prior_cells: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The mean and variance of each entry of `histories` (dates, cells), given the cell's other entries.

    Histories have mean zero, and NaN where missing. Their covariance leans on a stationary one as much as on
    `prior_cells` cells.
    """
    xp = backend.xp
    means, variances = _predict(backend, histories, days, prior_cells, rng)
    present = xp.isfinite(histories)
    squares = xp.where(present, (histories - means) ** 2 / variances, 0)
    counts = backend.to_host(present.sum(axis=0))
    misses = backend.to_host(squares.sum(axis=0)) / np.maximum(counts, 1)
    wild = np.flatnonzero((misses > _WILD * np.median(misses)) & (counts >= _LEAST_DATES))
    if len(wild) >= _LEAST_WILD:
        cells = backend.to_device(wild)
        means[:, cells], variances[:, cells] = _predict(
            backend, histories.take(cells, axis=1), days, prior_cells, rng
        )
    return means, variances


def _predict(
    backend: Backend, histories: Array, days: np.ndarray | None, prior_cells: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    xp = backend.xp
    precision = backend.to_device(np.linalg.inv(learn_covariance(backend, histories, days, prior_cells, rng)))
    means, variances = xp.empty(histories.shape, np.float32), xp.empty(histories.shape, np.float32)
    for start in range(0, histories.shape[1], _CHUNK):
        part = slice(start, start + _CHUNK)
        values = histories[:, part].astype(float)
        completed, variance, _ = backend.kernels.condition_histories(
            precision, values, xp.zeros(values.shape)
        )
        # At a missing date the product is zero, and the mean is the completed value itself.
        means[:, part], variances[:, part] = completed - variance * (precision @ completed), variance
    return means, variances


def learn_covariance(
    backend: Backend, histories: Array, days: np.ndarray | None, prior_cells: float, rng: np.random.Generator
) -> np.ndarray:
    """The covariance (dates, dates), by expectation-maximisation with one draw of what is missing."""
    xp, (dates, cells) = backend.xp, histories.shape
    size = min(_SAMPLE, 2 * cells)
    chosen = np.resize(rng.permutation(cells), (_ROUNDS, size))
    variance = float(backend.to_host(xp.nanmean(histories * histories))) + 1e-12
    stationary = TimeCovariance(days, dates, 1.0)
    covariance = variance * stationary.matrix
    leaning = prior_cells / (prior_cells + cells) + 0.5 * dates / _SAMPLE * cells / (prior_cells + cells)
    normals = backend.to_device(rng.standard_normal((dates, size)))
    late = []
    for number, sample in enumerate(chosen):
        values = histories.take(backend.to_device(np.sort(sample)), axis=1).astype(float)
        precision = backend.to_device(np.linalg.inv(covariance))
        completed, _, errors = backend.kernels.condition_histories(
            precision, values, xp.roll(normals, number, axis=1)
        )
        weights = (_TAILS + xp.isfinite(values).sum(axis=0)) / (
            _TAILS + (completed * (precision @ completed)).sum(axis=0)
        )
        completed = completed * xp.sqrt(weights / weights.mean())
        moments = backend.to_host(completed @ completed.T + errors @ errors.T) / size
        if 2 * number >= _ROUNDS:
            # Averaging the later rounds takes out the noise of their samples.
            late.append(moments)
            moments = np.mean(late, axis=0)
        scales = np.sqrt(np.diag(moments) + 1e-6 * variance)
        scales = np.outer(scales, scales)
        stationary.fit(moments / scales, _STATIONARY_SERIES, steps=3)
        target = stationary.matrix
        covariance = (1 - leaning) * moments + leaning * scales * target / target[0, 0]
    return covariance
