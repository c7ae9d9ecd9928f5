"""Dense algebra on stacks of large matrices, in tiles that `share_out` gives to a serial BLAS.

A threaded BLAS waits for its threads by spinning, which takes many times longer once other programs want the
cores. Ours sleep. The tiles are the same for any number of threads, and so are the results.
"""

import ctypes
from collections.abc import Callable
from functools import cache
from itertools import combinations_with_replacement, product

import numpy as np
from numba.extending import get_cython_function_address

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.threads import share_out

# The side of a thread's tile, and how many rows are swept at once.
_TILE, _PIVOTS = 400, 128
_CACHE_TILE = 32


def multiply(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    """``left @ right`` for two stacks of square matrices."""
    result = np.empty(left.shape)
    tasks = list(product(range(len(left)), _strips(left.shape[1], _TILE)))

    def work(start: int, stop: int) -> None:
        for index, rows in tasks[start:stop]:
            np.matmul(left[index, rows], right[index], out=result[index, rows])

    share_out(work, len(tasks))
    return result


def invert(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Invert `matrices` (count, order, order), using them up. Also gives their log determinants.

    A matrix that is not positive definite gets NaN as its log determinant.
    """
    matrices = np.ascontiguousarray(matrices, dtype=float)
    method = _invert_whole if matrices.shape[1] <= _TILE else _invert_by_sweeps
    log_determinants = np.array([method(matrix) for matrix in matrices])
    for matrix in matrices:
        _mirror_upper(matrix)
    return matrices, log_determinants


def _invert_whole(matrix: np.ndarray) -> float:
    """Put the inverse in the upper triangle, and return the log determinant."""
    from scipy.linalg import lapack

    # The transpose is in Fortran order, so LAPACK works in place.
    factor, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True, clean=False)
    if failed:
        return np.nan
    log_determinant = 2 * np.log(factor.diagonal()).sum()
    lapack.dpotri(factor, lower=True, overwrite_c=True)
    return log_determinant


def _invert_by_sweeps(matrix: np.ndarray) -> float:
    """As `_invert_whole`, and in as many operations, by symmetric Gauss-Jordan elimination.

    A sweep on the block P = L L' turns [[P, C'], [C, D]] into [[-P^-1, P^-1 C'], [C P^-1, D - C P^-1 C']],
    which is [[0, 0], [0, D]] - V V' for V = [-I; C] L'^-1. Sweeping every block leaves minus the inverse.
    """
    from scipy.linalg import blas, lapack

    log_determinant = 0.0
    for pivots in _strips(len(matrix), _PIVOTS):
        factor, failed = lapack.dpotrf(matrix[pivots, pivots].T, lower=True)
        if failed:
            return np.nan
        log_determinant += 2 * np.log(factor.diagonal()).sum()
        above, beside = matrix[: pivots.start, pivots], matrix[pivots, pivots.start :]
        panel = np.empty((len(matrix), len(factor)))
        panel[: pivots.start], panel[pivots.start :] = above, beside.T
        panel[pivots] = -np.eye(len(factor))
        above[:] = beside[:] = 0
        inverse_factor, _ = lapack.dtrtri(factor, lower=True)
        _subtract_square(matrix, blas.dtrmm(1.0, inverse_factor, panel.T, lower=True, overwrite_b=True).T)
    np.negative(matrix, out=matrix)
    return log_determinant


def _subtract_square(matrix: np.ndarray, panel: np.ndarray) -> None:
    """Take ``panel @ panel.T`` from the upper triangle of `matrix`. Both are in C order."""
    order, depth = panel.shape
    tiles = list(combinations_with_replacement(_strips(order, _TILE), 2))

    def work(start: int, stop: int) -> None:
        for rows, columns in tiles[start:stop]:
            # Fortran sees every array transposed. Each is followed by the length of its rows.
            tile, left, right = matrix[rows, columns], (panel[columns], depth), (panel[rows], depth)
            if rows == columns:
                _call_blas("dsyrk", b"L", b"T", len(tile), depth, -1.0, *left, 1.0, tile, order)
            else:
                _call_blas("dgemm", b"T", b"N", *tile.T.shape, depth, -1.0, *left, *right, 1.0, tile, order)

    share_out(work, len(tiles))


def _strips(size: int, width: int) -> list[slice]:
    return [slice(start, start + width) for start in range(0, size, width)]


def _call_blas(name: str, *arguments: bytes | int | float | np.ndarray) -> None:
    """SciPy's own wrappers would copy a tile, and hold the GIL."""
    _routine(name, len(arguments))(*map(_by_reference, arguments))


@cache
def _routine(name: str, arguments: int) -> Callable[..., None]:
    address = get_cython_function_address("scipy.linalg.cython_blas", name)
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


def _by_reference(argument: bytes | int | float | np.ndarray) -> object:
    if isinstance(argument, np.ndarray):
        return argument.ctypes.data
    if isinstance(argument, bytes):
        return argument
    return ctypes.byref(ctypes.c_int(argument) if isinstance(argument, int) else ctypes.c_double(argument))


@kernel
def _mirror_upper(matrix: np.ndarray) -> None:
    # In tiles, because a plain transpose misses the cache on every element.
    for top in range(0, len(matrix), _CACHE_TILE):
        for left in range(0, top + 1, _CACHE_TILE):
            for row in range(top, min(top + _CACHE_TILE, len(matrix))):
                for column in range(left, min(left + _CACHE_TILE, row)):
                    matrix[row, column] = matrix[column, row]
