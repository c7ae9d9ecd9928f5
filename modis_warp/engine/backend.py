"""Where the engine computes: an array module, and the kernels that go with it."""

import logging
from collections.abc import Callable, Hashable
from functools import cache
from typing import Any, Self, TypeAlias

import numpy as np

from modis_warp.errors import DeviceError, InputError

_log = logging.getLogger(__name__)

# A NumPy or a CuPy array, according to the backend in use. Host arrays are annotated `np.ndarray`.
Array: TypeAlias = Any


class Backend:
    """NumPy with the Numba kernels. All work on a backend happens inside ``with backend:``."""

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
        """``left @ right`` for two stacks of large matrices, through SciPy's BLAS, which has the threads."""
        from scipy.linalg.blas import dgemm

        # Transposes are in Fortran order, so nothing is copied on the way in.
        return np.stack([dgemm(1.0, b.T, a.T).T for a, b in zip(left, right, strict=True)])

    def constant(self, build: Callable[..., np.ndarray], *arguments: Hashable) -> Array:
        """``build(*arguments)`` on the device, built and transferred only once."""
        key = (build, arguments)
        if key not in self._constants:
            self._constants[key] = self.to_device(build(*arguments))
        return self._constants[key]


def select_backend(device: str = "auto", precision: str = "float64") -> Backend:
    """A new backend for ``"cpu"``, ``"cuda"``, or ``"auto"``, which is the GPU if it can be used.

    ``"float32"`` lets the GPU's radial warp and Vecchia gradient round to single precision. Arrays,
    factorisations and sums over points are float64 all the same, and so is everything on the CPU.
    """
    from modis_warp.engine.kernels.cuda.backend import CudaBackend
    from modis_warp.engine.kernels.cuda.probe import cupy_is_installed, probe

    if device not in ("auto", "cpu", "cuda") or precision not in ("float64", "float32"):
        raise InputError(
            f"There is no device {device!r} with precision {precision!r}. "
            "Choose auto, cpu or cuda, and float64 or float32."
        )
    if device == "cuda" or (device == "auto" and cupy_is_installed()):
        verdict = probe(precision)
        if verdict.launcher is not None:
            return CudaBackend(verdict.launcher)
        if device == "cuda":
            raise DeviceError(f"The GPU cannot be used. {verdict.problem} Or use --device cpu.")
        if verdict.card_present:
            _warn_once(f"Using the CPU, because the GPU cannot be used. {verdict.problem}")
    if precision == "float32":
        _warn_once("The precision float32 applies to a GPU only. The CPU computes in float64.")
    return Backend()


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)
