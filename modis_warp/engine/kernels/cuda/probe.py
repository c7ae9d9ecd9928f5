"""Find out, once per process, whether the GPU can be used, and if not, what is missing."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from importlib import import_module
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from modis_warp.engine.kernels.cuda.backend import CudaBackend, first_line
from modis_warp.engine.kernels.cuda.driver import Driver, find_driver
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.errors import DeviceError

_log = logging.getLogger(__name__)
_lock = threading.Lock()

_OLDEST_CUDA = 12
# CUDA 13 compiles for nothing older.
_OLDEST_FOR_CUDA_13 = (7, 5)


class Verdict(NamedTuple):
    launcher: Launcher | None  # None if the GPU cannot be used
    problem: str = ""  # why not, and the remedy
    card_present: bool = False


def cupy_is_installed() -> bool:
    return find_spec("cupy") is not None


def probe(precision: str) -> Verdict:
    """Try the driver, CuPy, its libraries and our kernels in turn. The answer is remembered."""
    with _lock:
        return _probe(precision)


@cache
def _probe(precision: str) -> Verdict:
    driver = find_driver()
    if driver is None:
        also = "" if cupy_is_installed() else f", and then CuPy: {_install_command(None)}"
        return Verdict(None, f"No NVIDIA driver was found. With an NVIDIA card, install its driver{also}.")
    if not driver.cards:
        return Verdict(
            None,
            f"The NVIDIA driver offers no device (status {driver.status}). "
            "Check nvidia-smi and CUDA_VISIBLE_DEVICES.",
        )
    try:
        return Verdict(_start(driver, precision), card_present=True)
    except DeviceError as error:
        return Verdict(None, str(error), card_present=True)


def _install_command(driver: Driver | None) -> str:
    modern = driver and driver.cuda_version[0] >= 13 and driver.cards[0].capability >= _OLDEST_FOR_CUDA_13
    return f'pip install "modis-warp[cuda{13 if modern else 12}]"'


def _start(driver: Driver, precision: str) -> Launcher:
    """Raises `DeviceError` at the first thing that does not work."""
    if driver.cuda_version[0] < _OLDEST_CUDA:
        major, minor = driver.cuda_version
        raise DeviceError(
            f"The NVIDIA driver supports CUDA {major}.{minor}, and CuPy needs {_OLDEST_CUDA}. "
            "Update the driver."
        )
    if not cupy_is_installed():
        raise DeviceError(f"CuPy is not installed. Run: {_install_command(driver)}.")
    remedy = f"Uninstall any other CuPy, and run: {_install_command(driver)}."
    with _explained("CuPy cannot be imported", remedy):
        cupy = import_module("cupy")
    with _explained(
        "CuPy cannot use the device", f"If the card is not busy, CuPy does not suit it. {remedy}"
    ):
        matrix = np.array([[4.0, 1.0], [1.0, 3.0]])
        on_device = cupy.asarray(matrix)
    _log.info(f"Starting the GPU, {driver.cards[0].name}. The first run on it also compiles kernels.")
    with _explained("NVRTC, the CUDA compiler, does not work", remedy):
        _expect(cupy, on_device + on_device, 2 * matrix)
        launcher = Launcher(cupy, precision)
        kernels, centre = CudaBackend(launcher).kernels, cupy.zeros((2, 1))
        _expect(cupy, kernels.interpolate(on_device[None, None], centre), matrix.mean())
    with _explained("cuBLAS does not work", remedy):
        _expect(cupy, on_device @ on_device, matrix @ matrix)
    with _explained("cuSOLVER does not work", remedy):
        _expect(cupy, kernels.invert(on_device[None])[0], np.linalg.inv(matrix))
    return launcher


@contextmanager
def _explained(what: str, remedy: str) -> Iterator[None]:
    try:
        yield
    except Exception as error:  # CuPy's failures have no common class
        raise DeviceError(f"{what} ({first_line(error)}). {remedy}") from error


def _expect(cupy: Any, result: Any, expected: Any) -> None:
    if not np.allclose(cupy.asnumpy(result), expected):
        raise ArithmeticError("a trial gave the wrong answer")
