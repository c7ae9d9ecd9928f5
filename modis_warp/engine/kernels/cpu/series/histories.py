"""Condition each cell's history, a Gaussian vector over the dates, on the dates that it has.

Let Q be the precision matrix, M a cell's missing dates, and x its history with zeros at those. The missing
values have the mean -Q_MM^-1 Q_M. x and the covariance Q_MM^-1. An observed date t has, given the other
observed ones, the precision Q_tt - Q_tM Q_MM^-1 Q_Mt. One elimination on the rows Q_M. gives all three.

The same elimination on the covariance's rows of the observed dates gives the same results, with the roles of
the two kinds of date exchanged. A cell takes whichever has fewer rows.

Here the lanes run along the dates, and a row is `width` of them long.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import LANES, accumulate, aligned, inner, kernel, load, spread, store
from modis_warp.engine.threads import share_out


def leave_out(
    precision: np.ndarray, covariance: np.ndarray, values: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The mean and the variance of each of the `values` (dates, cells), given the cell's other observed ones.

    All three are in single precision, and the `values` are NaN where missing.
    """
    means, variances = np.empty((2, *values.shape), np.float32)
    matrices, values = _padded(np.stack([precision, covariance])), np.ascontiguousarray(values)

    def work(start: int, stop: int) -> None:
        _leave_out(matrices, values, means, variances, *_scratch(len(values)), start, stop)

    share_out(work, values.shape[1], least=256)
    return means, variances


def complete_histories(
    precision: np.ndarray, values: np.ndarray, normals: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The `values` (dates, cells) with conditional means in place of their NaN, and a draw of the error.

    That is made from the standard `normals` (dates, cells), and is zero where a value was observed.
    """
    completed, errors = np.empty((2, *values.shape))
    given = _padded(precision), *map(np.ascontiguousarray, (values, normals))

    def work(start: int, stop: int) -> None:
        _complete(*given, completed, errors, *_scratch(len(values)), start, stop)

    share_out(work, values.shape[1], least=256)
    return completed, errors


def _padded(matrices: np.ndarray) -> np.ndarray:
    padded = np.zeros((*matrices.shape[:-1], -(-matrices.shape[-1] // LANES) * LANES))
    padded[..., : matrices.shape[-1]] = matrices
    return padded


def _scratch(dates: int) -> tuple[np.ndarray, ...]:
    width = -(-dates // LANES)
    return aligned(dates, width), np.empty((dates, dates)), aligned(5, width), np.zeros((2, dates), np.uint32)


@inner
def _eliminate(matrix: np.ndarray, chosen: np.ndarray, rows: np.ndarray, factors: np.ndarray) -> None:
    """With C the `chosen` dates, A_CC = L D L'. The `factors` get L, with D^-1 on its diagonal.

    The `rows` become L^-1 A_C., and the zeros that this leaves in the columns C make room for L^-1 itself.
    """
    width = matrix.shape[1] // LANES
    for i in range(len(chosen)):
        own = chosen[i]
        for part in range(width):
            store(rows, i * width + part, load(matrix, np.int64(own) * width + part))
        for k in range(i):
            factors[i, k] = rows[k, own] * factors[k, k]
            rows[i, chosen[k]] -= rows[k, own]
        for part in range(width):
            entries = load(rows, i * width + part)
            for k in range(i):
                entries -= factors[i, k] * load(rows, k * width + part)
            store(rows, i * width + part, entries)
        factors[i, i], rows[i, own] = 1.0 / rows[i, own], 1.0


@inner
def _times(matrix: np.ndarray, vector: np.ndarray, product: np.ndarray) -> None:
    """Of a symmetric matrix."""
    width = matrix.shape[1] // LANES
    for part in range(width):
        total = spread(0.0)
        for date in range(len(matrix)):
            total += vector[date] * load(matrix, date * width + part)
        store(product, part, total)


@inner
def _forward(factors: np.ndarray, chosen: np.ndarray, vector: np.ndarray, solved: np.ndarray) -> None:
    """L^-1 times the `chosen` entries of the `vector`."""
    for i in range(len(chosen)):
        entry = vector[chosen[i]]
        for k in range(i):
            entry -= factors[i, k] * solved[k]
        solved[i] = entry


@kernel
def _leave_out(
    matrices: np.ndarray,
    values: np.ndarray,
    means: np.ndarray,
    variances: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    vectors: np.ndarray,
    kinds: np.ndarray,
    start: int,
    stop: int,
) -> None:
    dates, width = len(values), rows.shape[1] // LANES
    history, pull, solved, sums, squares = vectors[0], vectors[1], vectors[2], vectors[3], vectors[4]
    missing, observed, diagonals = kinds[0], kinds[1], np.empty((2, dates))
    for date in range(dates):
        diagonals[0, date], diagonals[1, date] = matrices[0, date, date], matrices[1, date, date]
    for cell in range(start, stop):
        count, changed = 0, cell == start
        for date in range(dates):
            absent = np.isnan(values[date, cell])
            history[date] = 0.0 if absent else values[date, cell]
            changed |= absent != np.isnan(values[date, max(cell - 1, 0)])
            missing[np.uint32(count)] = observed[np.uint32(date - count)] = date
            count += absent
        by_precision = 2 * count <= dates
        chosen, others = missing[:count], observed[: dates - count]
        if by_precision:
            _times(matrices[0], history, pull)
        else:
            chosen, others = others, chosen
        # Adjacent cells often have the same gaps.
        if changed:
            _eliminate(matrices[0 if by_precision else 1], chosen, rows, factors)
        _forward(factors, chosen, pull if by_precision else history, solved)

        for part in range(width):
            store(sums, part, spread(0.0))
            store(squares, part, spread(0.0))
        # Backwards, since only the rows from a date's own onwards hold its column of L^-1.
        for k in range(len(chosen) - 1, -1, -1):
            for part in range(width):
                entries = load(rows, k * width + part)
                accumulate(sums, part, factors[k, k] * solved[k] * entries)
                accumulate(squares, part, factors[k, k] * entries * entries)
            own = chosen[k]
            if by_precision:
                means[own, cell], variances[own, cell] = -sums[own], squares[own]
            else:
                means[own, cell], variances[own, cell] = (
                    history[own] - sums[own] / squares[own],
                    1 / squares[own],
                )
        for own in others:
            if by_precision:
                variance = 1.0 / (diagonals[0, own] - squares[own])
                means[own, cell], variances[own, cell] = (
                    history[own] - variance * (pull[own] - sums[own]),
                    variance,
                )
            else:
                means[own, cell], variances[own, cell] = sums[own], diagonals[1, own] - squares[own]


@kernel
def _complete(
    precision: np.ndarray,
    values: np.ndarray,
    normals: np.ndarray,
    completed: np.ndarray,
    errors: np.ndarray,
    rows: np.ndarray,
    factors: np.ndarray,
    vectors: np.ndarray,
    kinds: np.ndarray,
    start: int,
    stop: int,
) -> None:
    dates, missing = len(values), kinds[0]
    history, pull, solved, drawn = vectors[0], vectors[1], vectors[2], vectors[3]
    for cell in range(start, stop):
        count = 0
        for date in range(dates):
            absent = np.isnan(values[date, cell])
            history[date] = 0.0 if absent else values[date, cell]
            completed[date, cell], errors[date, cell], missing[np.uint32(count)] = history[date], 0.0, date
            count += absent
        _times(precision, history, pull)
        _eliminate(precision, missing[:count], rows, factors)
        _forward(factors, missing[:count], pull, solved)
        for k in range(count - 1, -1, -1):
            mean, error = -factors[k, k] * solved[k], np.sqrt(factors[k, k]) * normals[missing[k], cell]
            for i in range(k + 1, count):
                mean -= factors[i, k] * solved[i]
                error -= factors[i, k] * drawn[i]
            solved[k] = completed[missing[k], cell] = mean
            drawn[k] = errors[missing[k], cell] = error
