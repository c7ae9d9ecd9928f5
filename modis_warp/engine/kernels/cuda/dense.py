"""Dense algebra through cuSOLVER and cuBLAS. Nothing here waits for the device."""

import math
from typing import Any

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher

# Rounding moves the diagonal of L L' by about 1e-16 times the order.
_DIAGONAL_TOLERANCE = 1e-10
# The most rows in a block of `invert`. Smaller blocks would waste fewer operations, and take more calls.
_BLOCK = 256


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
    """The twin of `cpu.invert`, by blocks, for all the matrices at once.

    Going down, M = U'U is factorised a block of rows at a time. Less what the rows of U above them explain,
    the block's rows are [D, C]. With D = L L', X = L^-1 and H = X'X, its rows of U are [L', X C]; G = H C.
    Going up, the inverse Z of what lies below the block grows into [[H + G Z G', -G Z], [-Z G', Z]].

    cuBLAS does the products: 1.22 n^3 operations for n = 1,600, which tend to LAPACK's n^3 as n grows.
    """
    xp, (count, order, _) = launcher.xp, matrices.shape
    matrices, log_determinants = xp.ascontiguousarray(matrices), xp.empty(count)
    size = math.ceil(order / math.ceil(order / _BLOCK))
    # The rows of U so far, from the block's columns on, and the transpose of their part above the block.
    upper, head = xp.empty((count, 0, order)), xp.empty((count, size, 0))
    blocks = []
    for start in range(0, order, size):
        size = head.shape[1]
        stop, rest = start + size, order - start - size
        reduction, solvers = head @ upper, xp.empty((count, 2 * size, size))
        arguments: tuple[Any, ...] = matrices, reduction, solvers, log_determinants, order, start, size
        launcher.launch("invert_block", (size, 1, count), *arguments, block=size)
        if rest:
            solved = solvers @ (matrices[:, start:stop, stop:] - reduction[..., size:])
            shapes = (stop, rest), (min(size, rest), stop), (size, rest), (rest, size)
            laid_out = [xp.empty((count, *shape)) for shape in shapes]
            arguments = upper, solved, *laid_out, start, size, rest, min(size, rest)
            launcher.launch("extend_factor", (rest, stop + size, count), *arguments)
            upper, head, gain, transpose = laid_out
            blocks.append((solvers, gain, transpose))

    inverse = xp.ascontiguousarray(solvers[:, size:])
    for solvers, gain, transpose in reversed(blocks):
        size, rest = gain.shape[1:]
        border, grown = gain @ inverse, xp.empty((count, size + rest, size + rest))
        arguments = solvers, border @ transpose, border, inverse, grown, size, rest
        launcher.launch("extend_inverse", (size + rest, size + rest, count), *arguments)
        inverse = grown
    return inverse, log_determinants
