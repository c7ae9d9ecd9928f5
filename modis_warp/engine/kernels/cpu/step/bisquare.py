"""Products with the sparse matrix A of bisquare values, which is never formed.

Row i of A is zero but for ``values[draw, i]`` in the columns ``columns[draw, i]``. Both arrays have shape
(draws, points, window); `columns` is int32.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import inner, kernel
from modis_warp.engine.kernels.tables import MAX_APERTURE
from modis_warp.engine.threads import share_out


def bisquare_design(
    points: np.ndarray, numbers: np.ndarray, per_axis: int, first: float, spacing: float, aperture: float
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A at `points` (draws, dimensions, count): its columns, its values, and their derivatives in the point.

    The functions' centres lie `spacing` apart from `first` on, along each axis, and their radius is
    `aperture` spacings. `numbers` gives their columns, with x running fastest. The derivatives have shape
    (draws, dimensions, points, window).
    """
    draws, dimensions, count = points.shape
    shape = draws, count, (2 * MAX_APERTURE) ** dimensions
    design = np.empty(shape, np.int32), np.empty(shape), np.empty((draws, dimensions, *shape[1:]))
    positions, numbers = np.ascontiguousarray((points - first) / spacing), np.ascontiguousarray(numbers)
    for draw in range(draws):
        _design(positions[draw], numbers, per_axis, spacing, aperture, *(part[draw] for part in design))
    return design


def gram(columns: np.ndarray, values: np.ndarray, basis: int) -> np.ndarray:
    """A'A, (draws, basis, basis)."""
    matrices = np.zeros((len(columns), basis, basis))

    def work(start: int, stop: int) -> None:
        for draw in range(start, stop):
            _add_gram(columns[draw], values[draw], matrices[draw])

    share_out(work, len(columns))
    return matrices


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


@inner
def _window_start(position: float, per_axis: int) -> int:
    # In this order, max keeps the window on the grid even for a position that is NaN.
    return int(min(max(0.0, position - (MAX_APERTURE - 1)), per_axis - 2.0 * MAX_APERTURE))


@kernel
def _design(
    positions: np.ndarray,
    numbers: np.ndarray,
    per_axis: int,
    spacing: float,
    aperture: float,
    columns: np.ndarray,
    values: np.ndarray,
    slopes: np.ndarray,
) -> None:
    in_plane = len(positions) == 2
    down = 2 * MAX_APERTURE if in_plane else 1
    for point in range(positions.shape[1]):
        x, y = positions[0, point], positions[1, point] if in_plane else 0.0
        left, top = _window_start(x, per_axis), _window_start(y, per_axis)
        for i in range(2 * MAX_APERTURE):
            for j in range(down):
                dx, dy = (x - (left + i)) / aperture, (y - (top + j)) / aperture
                root, entry = max(1 - dx * dx - dy * dy, 0.0), i * down + j
                columns[point, entry] = numbers[(top + j) * per_axis + left + i]
                values[point, entry] = root * root
                slopes[0, point, entry] = -4 / (aperture * spacing) * root * dx
                if in_plane:
                    slopes[1, point, entry] = -4 / (aperture * spacing) * root * dy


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
