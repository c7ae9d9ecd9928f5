"""Condition each cell's history, a Gaussian vector over the dates, on the dates that it has.

Let Q be the precision matrix, M a cell's missing dates, and x its history with zeros at those. The missing
values have the mean -Q_MM^-1 Q_M. x and the covariance Q_MM^-1. An observed date t has, given the other
observed ones, the precision Q_tt - Q_tM Q_MM^-1 Q_Mt. One elimination on the rows Q_M. gives all three.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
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

    def work(start: int, stop: int) -> None:
        rows, vectors = np.empty(precision.shape), np.empty((5, len(precision)))
        missing = np.empty(len(precision), np.uint32)
        _condition(
            precision, values, normals, completed, variances, errors, rows, vectors, missing, start, stop
        )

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
    dates = len(precision)
    history, error, explained, pivots, inverse_diagonal = (
        vectors[0],
        vectors[1],
        vectors[2],
        vectors[3],
        vectors[4],
    )
    for cell in range(start, stop):
        count = 0
        for date in range(dates):
            history[date] = values[date, cell]
            error[date] = explained[date] = 0.0
            if np.isnan(history[date]):
                history[date] = inverse_diagonal[count] = 0.0
                missing[count] = date
                count += 1

        # Q_MM = L D L'. The rows become L^-1 Q_M., and the zeros that this leaves make room for L^-1 itself.
        for i in range(count):
            row, source = rows[i], precision[missing[i]]
            for date in range(dates):
                row[date] = source[date]
        for k in range(count):
            above = rows[k]
            pivots[k], above[missing[k]] = above[missing[k]], 1.0
            reciprocal = 1.0 / pivots[k]
            for i in range(k + 1, count):
                factor, rows[i, missing[k]] = rows[i, missing[k]] * reciprocal, 0.0
                for date in range(dates):
                    rows[i, date] -= factor * above[date]
            for date in range(dates):
                explained[date] += reciprocal * above[date] * above[date]
            for j in range(k + 1):
                inverse_diagonal[j] += reciprocal * above[missing[j]] * above[missing[j]]

        # Backwards, so that the places which hold L^-1 meet only entries that are still zero.
        for k in range(count - 1, -1, -1):
            pull, scatter = 0.0, np.sqrt(pivots[k]) * normals[missing[k], cell]
            for date in range(dates):
                pull -= rows[k, date] * history[date]
                scatter -= rows[k, date] * error[date]
            history[missing[k]], error[missing[k]] = pull / pivots[k], scatter / pivots[k]

        for date in range(dates):
            completed[date, cell], errors[date, cell] = history[date], error[date]
            variances[date, cell] = 1.0 / (precision[date, date] - explained[date])
        for j in range(count):
            variances[missing[j], cell] = inverse_diagonal[j]
