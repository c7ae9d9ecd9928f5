"""Products with the sparse matrix A of bisquare values, which is never formed.

Row i of A is zero but for ``values[draw, i]`` in the columns ``columns[draw, i]``. Both arrays have shape
(draws, points, window); `columns` is int32.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.threads import share_out


def add_gram(columns: np.ndarray, values: np.ndarray, matrices: np.ndarray) -> None:
    """Add A'A to `matrices` (draws, basis, basis), in place."""

    def work(start: int, stop: int) -> None:
        for draw in range(start, stop):
            _add_gram(columns[draw], values[draw], matrices[draw])

    share_out(work, len(columns))


def column_sums(columns: np.ndarray, values: np.ndarray, basis: int) -> np.ndarray:
    """The sum of each column of A, (draws, basis)."""
    return np.stack([np.bincount(c.ravel(), v.ravel(), basis) for c, v in zip(columns, values, strict=True)])


def window_product(columns: np.ndarray, values: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """The entries of A M where A itself has entries, for symmetric M. Shaped like `values`."""
    product = np.empty(values.shape)

    def work(start: int, stop: int) -> None:
        for draw, matrix in enumerate(matrices):
            _window_product(
                columns[draw, start:stop], values[draw, start:stop], matrix, product[draw, start:stop]
            )

    share_out(work, columns.shape[1], least=1000)
    return product


@kernel
def _add_gram(columns: np.ndarray, values: np.ndarray, matrix: np.ndarray) -> None:
    for point in range(len(columns)):
        for i in range(columns.shape[1]):
            if values[point, i] != 0.0:
                for j in range(columns.shape[1]):
                    matrix[columns[point, i], columns[point, j]] += values[point, i] * values[point, j]


@kernel
def _window_product(columns: np.ndarray, values: np.ndarray, matrix: np.ndarray, product: np.ndarray) -> None:
    for point in range(len(columns)):
        for i in range(columns.shape[1]):
            total = 0.0
            for j in range(columns.shape[1]):
                total += matrix[columns[point, i], columns[point, j]] * values[point, j]
            product[point, i] = total
