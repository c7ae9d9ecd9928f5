"""Where the engine computes: an array module, and the kernels that go with it."""

import math
import sys
from collections.abc import Callable, Hashable, Iterator
from typing import Any, Self, TypeAlias

import numpy as np

from modis_warp.engine.threads import in_parallel

# A NumPy or a CuPy array, according to the backend in use. Host arrays are annotated `np.ndarray`.
Array: TypeAlias = Any


class Backend:
    """NumPy with the Numba kernels. All work on a backend happens inside ``with backend:``."""

    # That may work on it side by side, each with scratch space of its own.
    most_threads = sys.maxsize
    # For a cube that is worked on piece by piece: few enough to stay in the processor's cache.
    values_at_once = 2**17

    def __init__(self) -> None:
        from modis_warp.engine.kernels import cpu

        self.xp: Any = np
        self.kernels: Any = cpu
        self._constants: dict[Hashable, Array] = {}

    def __enter__(self) -> Self:
        # Freeing one large block teaches glibc's allocator to keep memory of that size. Otherwise each step's
        # temporary arrays go back to the system and fault in again, which costs a third of a fit.
        np.empty(31 * 2**20, dtype=np.uint8)
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._constants.clear()

    def to_device(self, array: np.ndarray) -> Array:
        return np.ascontiguousarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def cholesky(self, matrix: Array) -> Array:
        """The lower factor of one matrix, or all NaN if the matrix is not positive definite."""
        try:
            return np.linalg.cholesky(matrix)
        except np.linalg.LinAlgError:
            return np.full(matrix.shape, np.nan)

    def multiply(self, left: Array, right: Array) -> Array:
        """``left @ right`` for two stacks of large square matrices."""
        from modis_warp.engine.kernels.cpu import dense

        return dense.multiply(left, right)

    def each_piece(self, work: Callable[[slice], Any], shape: tuple[int, ...]) -> Iterator[Any]:
        """The results of `work`, in order, on slices along the first axis of an array of this `shape`.

        Whole cubes would each pass through main memory, and their temporary copies would fault in anew.
        """
        size = max(self.values_at_once // max(math.prod(shape[1:]), 1), 1)
        pieces = [slice(start, start + size) for start in range(0, shape[0], size)]
        return in_parallel(work, pieces, self.most_threads)

    def in_pieces(self, work: Callable[[slice], Any], shape: tuple[int, ...]) -> list[Any]:
        """`each_piece`, all done at once."""
        return list(self.each_piece(work, shape))

    def constant(self, build: Callable[..., np.ndarray], *arguments: Hashable) -> Array:
        """``build(*arguments)`` on the device, built and transferred only once."""
        key = (build, arguments)
        if key not in self._constants:
            self._constants[key] = self.to_device(build(*arguments))
        return self._constants[key]
