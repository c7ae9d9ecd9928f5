"""CuPy with the CUDA kernels."""

import re
from functools import partial
from types import SimpleNamespace

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.cuda import (
    bisquare,
    dense,
    histories,
    lattice,
    radial,
    runs,
    search,
    sequence,
    vecchia,
)
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.errors import DeviceError

_TWINS = (
    bisquare.add_gram,
    bisquare.column_sums,
    bisquare.window_product,
    dense.invert,
    histories.condition_histories,
    lattice.deposit,
    lattice.interpolate,
    radial.radial_backward,
    radial.radial_forward,
    runs.average_runs,
    runs.join_sets,
    runs.least_in_runs,
    runs.stable_order,
    search.nearest_of_lower_rank,
    sequence.carry,
    vecchia.vecchia_gradient,
    vecchia.vecchia_weights,
)
# How the runtime, the driver, and cuBLAS or cuSOLVER say that memory ran out.
_NO_MEMORY = re.compile("cudaErrorMemoryAllocation|OUT_OF_MEMORY|ALLOC_FAILED")


class CudaBackend(Backend):
    """Computes on CuPy's current device. Leaving ``with backend:`` turns CuPy's errors into `DeviceError`."""

    def __init__(self, launcher: Launcher) -> None:
        self.xp = launcher.xp
        self.kernels = SimpleNamespace(**{twin.__name__: partial(twin, launcher) for twin in _TWINS})
        self._constants = {}

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        super().__exit__(kind, error, traceback)
        if error is None or not type(error).__module__.startswith("cupy"):
            return
        if isinstance(error, MemoryError) or _NO_MEMORY.search(str(error)):
            raise DeviceError(
                "The GPU ran out of memory. Close other programs that use it, "
                "or use a smaller --tile-size, or --device cpu."
            ) from error
        raise DeviceError(
            f"The GPU failed ({first_line(error)}). Run `modis-warp doctor` to check it, or use --device cpu."
        ) from error

    def to_device(self, array: np.ndarray) -> Array:
        return self.xp.asarray(np.ascontiguousarray(array))

    def to_host(self, array: Array) -> np.ndarray:
        return self.xp.asnumpy(array)

    def flatnonzero(self, mask: Array) -> Array:
        if not len(mask):
            return self.xp.arange(0)
        running = mask.cumsum()
        return self.xp.searchsorted(running, self.xp.arange(1, int(self.to_host(running[-1])) + 1))

    def multiply(self, left: Array, right: Array) -> Array:
        return left @ right

    def cholesky(self, matrix: Array) -> Array:
        return dense.cholesky(self.xp, matrix)


def first_line(error: BaseException) -> str:
    """The gist of one of CuPy's errors, which can run to pages."""
    lines = (line.strip() for line in str(error).splitlines())
    return next((line for line in lines if any(map(str.isalpha, line))), type(error).__name__).rstrip(".")
