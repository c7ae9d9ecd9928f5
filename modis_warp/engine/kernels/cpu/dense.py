"""Dense algebra on stacks of positive definite matrices, through LAPACK."""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel

_TILE = 32


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert contiguous `matrices` (count, order, order), using them up. Also gives their log determinants.

    A matrix that is not positive definite gets NaN as its log determinant.
    """
    from scipy.linalg import lapack

    log_determinants = np.full(len(matrices), np.nan)
    for index, matrix in enumerate(matrices):
        # The transpose is in Fortran order, so LAPACK works in place.
        factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
        if not failed:
            log_determinants[index] = 2 * np.log(factor.diagonal()).sum()
            lapack.dpotri(factor, lower=True, overwrite_c=True)
            _mirror_upper(matrix)
    return matrices, log_determinants


@kernel
def _mirror_upper(matrix: np.ndarray) -> None:
    # In tiles, because a plain transpose misses the cache on every element.
    for top in range(0, len(matrix), _TILE):
        for left in range(0, top + 1, _TILE):
            for row in range(top, min(top + _TILE, len(matrix))):
                for column in range(left, min(left + _TILE, row)):
                    matrix[row, column] = matrix[column, row]
