"""Choose the device that the engine computes on."""

import logging
from functools import cache

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cuda.backend import CudaBackend
from modis_warp.engine.kernels.cuda.probe import cupy_is_installed, probe
from modis_warp.errors import DeviceError, InputError

_log = logging.getLogger(__name__)


def select_backend(device: str = "auto", precision: str = "float64") -> Backend:
    """A new backend for ``"cpu"``, ``"cuda"``, or ``"auto"``, which is the GPU if it can be used.

    ``"float32"`` lets the GPU's radial warp and Vecchia gradient round to single precision. Arrays,
    factorisations and sums over points are float64 all the same, and so is everything on the CPU.
    """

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
