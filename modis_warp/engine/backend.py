"""Where the engine computes: an array module, and the kernels that go with it."""

from collections.abc import Callable, Hashable
from typing import Any, Self, TypeAlias

import numpy as np

from modis_warp.errors import DeviceError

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
        return self

    def __exit__(self, kind: object, error: BaseException | None, traceback: object) -> None:
        self._constants.clear()

    def to_device(self, array: np.ndarray) -> Array:
        return np.ascontiguousarray(array)

    def to_host(self, array: Array) -> np.ndarray:
        return np.asarray(array)

    def constant(self, build: Callable[..., np.ndarray], *arguments: Hashable) -> Array:
        """``build(*arguments)`` on the device, built and transferred only once."""
        key = (build, arguments)
        if key not in self._constants:
            self._constants[key] = self.to_device(build(*arguments))
        return self._constants[key]


def select_backend(device: str = "auto", precision: str = "float64") -> Backend:
    """The backend for ``"auto"``, ``"cpu"`` or ``"cuda"``."""
    if device == "cuda":
        raise DeviceError("This release has no GPU engine. Use --device cpu.")
    return Backend()
