"""Predict each cell on each date from its other dates, with one covariance over dates for all cells."""

from typing import Any

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.time_covariance import TimeCovariance


def leave_date_out(
    backend: Backend,
    cube: Array,
    variances: Array | None,
    seen: np.ndarray,
    days: np.ndarray | None,
    prior_cells: float,
    effort: Effort,
    rng: np.random.Generator,
) -> None:
    """Replace each entry of the contiguous `cube` (dates, ...) by its mean given the cell's other entries.

    Its variance goes into the `variances`, if they are given. Histories have mean zero, and NaN where
    missing. Only the cells that are `seen`, a mask on the host, have any entry. Their covariance is shrunk
    towards a stationary one, which is worth `prior_cells` cells.
    """
    xp, histories, cells = backend.xp, cube.reshape(len(cube), -1), np.flatnonzero(seen)
    if not cells.size:
        cube[:] = 0
        return
    variances = None if variances is None else variances.reshape(histories.shape)

    def matrices_of(values: Array, cells: np.ndarray) -> tuple[Array, Array]:
        covariance = learn_covariance(backend, values, cells, days, prior_cells, effort, rng)
        return backend.to_device(np.linalg.inv(covariance)), backend.to_device(covariance)

    matrices = matrices_of(histories, cells)
    judging = effort.outlying_cells and len(cube) >= tuning.OUTLYING_LEAST_DATES
    if judging:
        sample = histories.take(backend.to_device(cells[:: len(cells) // effort.history_cells | 1]), axis=1)
        misses = _misses(xp, sample, *backend.kernels.leave_out(*matrices, sample))[0]
        limit = tuning.OUTLYING_RATIO * float(np.median(backend.to_host(misses)))

    def enter(where: Array | slice, means: Array, own_variances: Array) -> None:
        histories[:, where] = means
        if variances is not None:
            variances[:, where] = own_variances

    def predict(part: slice) -> tuple[Array, Array]:
        """Returns the numbers of the outlying cells, and their entries."""
        values, outlying = xp.ascontiguousarray(histories[:, part]), xp.zeros(0, np.int64)
        moments = backend.kernels.leave_out(*matrices, values)
        if judging:
            misses, counts = _misses(xp, values, *moments)
            outlying = backend.kernels.flatnonzero((misses > limit) & (counts >= tuning.OUTLYING_LEAST_DATES))
        theirs = values.take(outlying, axis=1)
        enter(part, *moments)
        return part.start + outlying, theirs

    found = zip(*backend.in_pieces(predict, histories.shape[::-1]), strict=True)
    outlying, theirs = (xp.concatenate(parts, axis=-1) for parts in found)
    if len(outlying) >= tuning.OUTLYING_LEAST_CELLS:
        enter(outlying, *backend.kernels.leave_out(*matrices_of(theirs, np.arange(len(outlying))), theirs))


def _misses(xp: Any, values: Array, means: Array, variances: Array) -> tuple[Array, Array]:
    """Each cell's mean squared standardised error, and the number of its `values` (dates, cells)."""
    counts = xp.isfinite(values).sum(axis=0, dtype=np.float32)
    # The maximum turns NaN into zero.
    return xp.fmax(xp.square(values - means) / variances, 0).sum(axis=0) / xp.maximum(counts, 1), counts


def learn_covariance(
    backend: Backend,
    histories: Array,
    seen: np.ndarray,
    days: np.ndarray | None,
    prior_cells: float,
    effort: Effort,
    rng: np.random.Generator,
) -> np.ndarray:
    """The covariance (dates, dates), by expectation-maximisation with one draw of what is missing.

    It is learned from a sample of the cells whose numbers are `seen`. Those of a small grid are repeated.
    """
    xp, dates, cells, rounds = backend.xp, len(histories), len(seen), effort.history_rounds
    size = min(effort.history_cells, 2 * cells)
    chosen = np.resize(rng.choice(seen, min(cells, rounds * size), replace=False), (rounds, size))
    first = histories.take(backend.to_device(chosen[0]), axis=1)
    variance = float(backend.to_host(xp.nanmean(first * first))) + 1e-12
    stationary = TimeCovariance(days, dates, 1.0)
    covariance = variance * stationary.matrix
    shrinkage = prior_cells / (prior_cells + cells) + 0.5 * dates / effort.history_cells * cells / (
        prior_cells + cells
    )
    normals = backend.to_device(rng.standard_normal((dates, size)))
    late = []
    for number, sample in enumerate(chosen):
        values = histories.take(backend.to_device(np.sort(sample)), axis=1).astype(float)
        precision = backend.to_device(np.linalg.inv(covariance))
        completed, errors = backend.kernels.complete_histories(
            precision, values, xp.roll(normals, number, axis=1)
        )
        weights = (tuning.HISTORY_FREEDOM + xp.isfinite(values).sum(axis=0)) / (
            tuning.HISTORY_FREEDOM + (completed * (precision @ completed)).sum(axis=0)
        )
        completed = completed * xp.sqrt(weights / weights.mean())
        moments = backend.to_host(completed @ completed.T + errors @ errors.T) / size
        if 2 * number >= rounds:
            # Averaging the later rounds takes out the noise of their samples.
            late.append(moments)
            moments = np.mean(late, axis=0)
        scales = np.sqrt(np.diag(moments) + 1e-6 * variance)
        scales = np.outer(scales, scales)
        stationary.fit(moments / scales, tuning.STATIONARY_SERIES, steps=3)
        target = stationary.matrix
        covariance = (1 - shrinkage) * moments + shrinkage * scales * target / target[0, 0]
    return covariance
