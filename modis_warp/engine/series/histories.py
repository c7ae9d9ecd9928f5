"""Predict each cell on each date from its other dates, with one covariance over dates for all cells."""

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.time_covariance import TimeCovariance

_CHUNK = 8192


def leave_date_out(
    backend: Backend, histories: Array, days: np.ndarray | None, prior_cells: float, rng: np.random.Generator
) -> tuple[Array, Array]:
    """The mean and variance of each entry of `histories` (dates, cells), given the cell's other entries.

    Histories have mean zero, and NaN where missing. Their covariance is shrunk towards a stationary one,
    which is worth `prior_cells` cells.
    """
    xp = backend.xp
    means, variances = _predict(backend, histories, days, prior_cells, rng)
    present = xp.isfinite(histories)
    squares = xp.where(present, (histories - means) ** 2 / variances, 0)
    counts = backend.to_host(present.sum(axis=0))
    misses = backend.to_host(squares.sum(axis=0)) / np.maximum(counts, 1)
    outlying = np.flatnonzero(
        (misses > tuning.OUTLYING_RATIO * np.median(misses)) & (counts >= tuning.OUTLYING_LEAST_DATES)
    )
    if len(outlying) >= tuning.OUTLYING_LEAST_CELLS:
        cells = backend.to_device(outlying)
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
    size = min(tuning.EM_CELLS, 2 * cells)
    chosen = np.resize(rng.permutation(cells), (tuning.EM_ROUNDS, size))
    variance = float(backend.to_host(xp.nanmean(histories * histories))) + 1e-12
    stationary = TimeCovariance(days, dates, 1.0)
    covariance = variance * stationary.matrix
    shrinkage = prior_cells / (prior_cells + cells) + 0.5 * dates / tuning.EM_CELLS * cells / (
        prior_cells + cells
    )
    normals = backend.to_device(rng.standard_normal((dates, size)))
    late = []
    for number, sample in enumerate(chosen):
        values = histories.take(backend.to_device(np.sort(sample)), axis=1).astype(float)
        precision = backend.to_device(np.linalg.inv(covariance))
        completed, _, errors = backend.kernels.condition_histories(
            precision, values, xp.roll(normals, number, axis=1)
        )
        weights = (tuning.HISTORY_FREEDOM + xp.isfinite(values).sum(axis=0)) / (
            tuning.HISTORY_FREEDOM + (completed * (precision @ completed)).sum(axis=0)
        )
        completed = completed * xp.sqrt(weights / weights.mean())
        moments = backend.to_host(completed @ completed.T + errors @ errors.T) / size
        if 2 * number >= tuning.EM_ROUNDS:
            # Averaging the later rounds takes out the noise of their samples.
            late.append(moments)
            moments = np.mean(late, axis=0)
        scales = np.sqrt(np.diag(moments) + 1e-6 * variance)
        scales = np.outer(scales, scales)
        stationary.fit(moments / scales, tuning.STATIONARY_SERIES, steps=3)
        target = stationary.matrix
        covariance = (1 - shrinkage) * moments + shrinkage * scales * target / target[0, 0]
    return covariance
