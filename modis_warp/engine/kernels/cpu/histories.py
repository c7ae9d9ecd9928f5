"""Condition each cell's history, a Gaussian vector over the dates, on the dates that it has.

Let Q be the precision matrix, M a cell's missing dates, and x its history with zeros at those. The missing
values have the mean -Q_MM^-1 Q_M. x and the covariance Q_MM^-1. An observed date t has, given the other
observed ones, the precision Q_tt - Q_tM Q_MM^-1 Q_Mt. One elimination on the rows Q_M. gives all three.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import (
    LANES,
    accumulate,
    aligned,
    kernel,
    lane_sum,
    load,
    spread,
    store,
)
from modis_warp.engine.threads import share_out


def condition_histories(
    precision: np.ndarray, values: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """For `values` (dates, cells), NaN where missing, three arrays of that shape.

    They are the values completed by their conditional means; the variance of each date given the cell's other
    observed dates; and a draw of the completion's error, made from the standard `normals` (dates, cells).
    """
    precision, values, normals = map(np.ascontiguousarray, (precision, values, normals))
    completed, variances, errors = np.empty((3, *values.shape))

    dates = len(precision)
    padded = np.pad(precision, [(0, 0), (0, -dates % LANES)])

    width = padded.shape[1] // LANES

    def work(start: int, stop: int) -> None:
        scratch = aligned(dates, width), aligned(5, width), np.empty(dates, np.uint32)
        scratch[1][:] = 0
        _condition(padded, values, normals, completed, variances, errors, *scratch, start, stop)

    share_out(work, values.shape[1], least=256)
    return completed, variances, errors


@kernel
def _condition(
    precision: np.ndarray,
    values: np.ndarray,
    normals: np.ndarray,
    completed: np.ndarray,
    variances: np.ndarray,
    errors: np.ndarray,
    rows: np.ndarray,
    vectors: np.ndarray,
    missing: np.ndarray,
    start: int,
    stop: int,
) -> None:
    """Here the lanes run along the dates, and a row is `width` of them long."""
    dates, width = len(precision), precision.shape[1] // LANES
    history, error, explained, reciprocals, factors = (
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
    )
    for cell in range(start, stop):
        count = 0
        for date in range(dates):
            absent = np.isnan(values[date, cell])
            history[date], error[date], explained[date] = 0.0 if absent else values[date, cell], 0.0, 0.0
            missing[count] = date
            count += absent

        # Q_MM = L D L'. The rows become L^-1 Q_M., and the zeros that this leaves make room for L^-1 itself.
        for i in range(count):
            for part in range(width):
                store(rows, i * width + part, load(precision, np.int64(missing[i]) * width + part))
            for k in range(i):
                factors[k] = rows[k, missing[i]] * reciprocals[k]
                rows[i, missing[k]] -= rows[k, missing[i]]
            for part in range(width):
                entries = load(rows, i * width + part)
                for k in range(i):
                    entries -= factors[k] * load(rows, k * width + part)
                store(rows, i * width + part, entries)
            reciprocals[i], rows[i, missing[i]] = 1.0 / rows[i, missing[i]], 1.0

        # Backwards, so that the places which hold L^-1 meet only entries that are still zero.
        for k in range(count - 1, -1, -1):
            pull = scatter = spread(0.0)
            for part in range(width):
                entries = load(rows, k * width + part)
                pull += entries * load(history, part)
                scatter += entries * load(error, part)
                accumulate(explained, part, reciprocals[k] * entries * entries)
            history[missing[k]] = -reciprocals[k] * lane_sum(pull)
            error[missing[k]] = np.sqrt(reciprocals[k]) * normals[missing[k], cell] - reciprocals[
                k
            ] * lane_sum(scatter)
            # The rows from here on hold this date's column of L^-1.
            factors[k] = explained[missing[k]]

        for date in range(dates):
            completed[date, cell], errors[date, cell] = history[date], error[date]
            variances[date, cell] = 1.0 / (precision[date, date] - explained[date])
        for k in range(count):
            variances[missing[k], cell] = factors[k]
