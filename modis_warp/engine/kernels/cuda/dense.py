"""Dense algebra through cuSOLVER and cuBLAS. Nothing here waits for the device."""

from typing import Any

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher

# Rounding moves the diagonal of L L' by about 1e-16 times the order.
_DIAGONAL_TOLERANCE = 1e-10


def cholesky(xp: Any, matrix: Array) -> Array:
    """The lower factor L of one matrix, or all NaN if the matrix is not positive definite.

    CuPy reports a failure only by waiting for the device, and otherwise leaves unspecified numbers in L.
    At a pivot that is not positive, no positive diagonal entry can give L L' the matrix's own diagonal.
    """
    factor, wanted = xp.linalg.cholesky(matrix), matrix.diagonal()
    error = xp.abs((factor * factor).sum(axis=1) - wanted)
    sound = (factor.diagonal() > 0) & (error < _DIAGONAL_TOLERANCE * wanted)
    return xp.where(sound.all(), factor, np.nan)


def invert(launcher: Launcher, matrices: Array) -> tuple[Array, Array]:
    """The twin of `cpu.invert`."""
    # Importing this loads cuBLAS.
    from cupyx.scipy.linalg import solve_triangular

    xp = launcher.xp
    identity, log_determinants = xp.eye(matrices.shape[1]), xp.empty(len(matrices))
    # One at a time: the batched routines are meant for many small matrices, and these are few and large.
    for index in range(len(matrices)):
        factor = cholesky(xp, matrices[index])
        log_determinants[index] = 2 * xp.log(factor.diagonal()).sum()
        root = solve_triangular(factor, identity, lower=True, check_finite=False)
        matrices[index] = root.T @ root
    return matrices, log_determinants
