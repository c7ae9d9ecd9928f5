"""Where the engine computes: an array module, and the kernels that go with it."""

import sys
from collections.abc import Callable, Hashable
from typing import Any, Self, TypeAlias

import numpy as np

# A NumPy or a CuPy array, according to the backend in use. Host arrays are annotated `np.ndarray`.
Array: TypeAlias = Any


class Backend:
    """NumPy with the Numba kernels. All work on a backend happens inside ``with backend:``."""

    # That may work on it side by side, each with scratch space of its own.
    most_threads = sys.maxsize
    # For a table that is made and used piece by piece: few enough to stay in the processor's cache.
    rows_at_once = 1024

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

    def constant(self, build: Callable[..., np.ndarray], *arguments: Hashable) -> Array:
        """``build(*arguments)`` on the device, built and transferred only once."""
        key = (build, arguments)
        if key not in self._constants:
            self._constants[key] = self.to_device(build(*arguments))
        return self._constants[key]
