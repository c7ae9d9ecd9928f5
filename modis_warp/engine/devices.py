"""Choose the device that the engine computes on."""

import logging
from functools import cache

from modis_warp.core.wording import Message
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cuda.backend import CudaBackend
from modis_warp.engine.kernels.cuda.probe import cupy_is_installed, describe_installation, probe
from modis_warp.engine.threads import available_cores
from modis_warp.engine.trial import TrialTimes, hold_trial, recall
from modis_warp.errors import DeviceError, FitError, InputError
from modis_warp.version import __version__

_log = logging.getLogger(__name__)


def select_backend(device: str = "auto", precision: str = "float64") -> Backend:
    """A new backend for ``"cpu"``, ``"cuda"``, or ``"auto"``, which is the GPU if it is faster.

    ``"float32"`` lets the GPU's radial warp and Vecchia gradient round to single precision. Arrays,
    factorisations and sums over points are float64 all the same, and so is everything on the CPU.
    """

    if device not in ("auto", "cpu", "cuda") or precision not in ("float64", "float32"):
        raise InputError(
            f"There is no device {device!r} with precision {precision!r}. "
            "Choose auto, cpu or cuda, and float64 or float32."
        )
    if device == "cuda":
        try:
            return _card(precision)
        except DeviceError as error:
            raise DeviceError(
                Message("The GPU cannot be used. {error} Or use {--device cpu}.", error=error)
            ) from None
    if device == "auto" and cupy_is_installed() and _card_is_faster(precision):
        return _card(precision)
    if precision == "float32":
        _warn_once("The precision float32 applies to a GPU only. The CPU computes in float64.")
    return Backend()


def auto_trial(precision: str) -> TrialTimes | None:
    """The trial by which ``"auto"`` chooses, or None without a card. A faulty card raises."""
    if not (installation := describe_installation()):
        return None
    machine = f"modis-warp {__version__}, {precision}, {available_cores()} cores, {installation}"
    return recall(machine) or hold_trial(machine, _card(precision))


def _card(precision: str) -> Backend:
    verdict = probe(precision)
    if verdict.launcher is None:
        raise DeviceError(verdict.problem)
    return CudaBackend(verdict.launcher, verdict.card)


@cache
def _card_is_faster(precision: str) -> bool:
    """If it is remembered to be slower, CuPy is not even imported."""
    try:
        trial = auto_trial(precision)
        return trial is not None and trial.gpu_is_faster and bool(_card(precision))
    except (DeviceError, FitError) as error:
        _warn_once(f"Using the CPU, because the GPU cannot be used. {error}")
        return False


@cache
def _warn_once(message: str) -> None:
    _log.warning(message)
