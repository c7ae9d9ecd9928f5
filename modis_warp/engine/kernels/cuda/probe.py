"""Find out, once per process, whether the GPU can be used, and if not, what is missing."""

import logging
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from functools import cache
from importlib import import_module, metadata
from importlib.util import find_spec
from typing import Any, NamedTuple

import numpy as np

from modis_warp.engine.kernels.cuda.backend import CudaBackend, first_line
from modis_warp.engine.kernels.cuda.driver import Driver, find_driver
from modis_warp.engine.kernels.cuda.launch import Launcher
from modis_warp.errors import DeviceError

_log = logging.getLogger(__name__)
_lock = threading.Lock()

_CUPY_BUILDS = ("cupy-cuda12x", "cupy-cuda13x", "cupy")
_OLDEST_CUDA = 12
# CUDA 13 compiles for nothing older.
_OLDEST_FOR_CUDA_13 = (7, 5)
_LONG_SUM = 2**16


class Verdict(NamedTuple):
    launcher: Launcher | None  # None if the GPU cannot be used
    problem: str = ""  # why not, and the remedy
    card_present: bool = False
    card: str = ""  # its UUID


def cupy_is_installed() -> bool:
    return find_spec("cupy") is not None


def cupy_versions() -> dict[str, str]:
    """Of each installed build, without importing it."""
    found = {}
    for build in _CUPY_BUILDS:
        with suppress(metadata.PackageNotFoundError):
            found[build] = metadata.version(build)
    return found


def describe_installation() -> str:
    """The card, its driver and CuPy, or nothing without a card. None of them is started."""
    driver = find_driver()
    if driver is None or not driver.cards:
        return ""
    builds = [f"{build} {version}" for build, version in cupy_versions().items()]
    return ", ".join([driver.cards[0].name, "driver for CUDA {}.{}".format(*driver.cuda_version), *builds])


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
        return Verdict(_start(driver, precision), card_present=True, card=driver.cards[0].uuid)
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
        backend, centre = CudaBackend(launcher), cupy.zeros((2, 1))
        _expect(cupy, backend.kernels.interpolate(on_device[None, None], centre), matrix.mean())
    with _explained("CUB, which CuPy compiles for long sums, does not work", remedy):
        ones = cupy.ones((2, _LONG_SUM))
        _expect(cupy, ones.sum(axis=1), _LONG_SUM)
        # CuPy brings plain sums compiled. Any other reduction needs CUB's headers.
        _expect(cupy, cupy.nansum(ones, axis=1), _LONG_SUM)
    with _explained("cuBLAS does not work", remedy):
        _expect(cupy, on_device @ on_device, matrix @ matrix)
    with _explained("cuSOLVER does not work", remedy):
        _expect(cupy, backend.cholesky(on_device), np.linalg.cholesky(matrix))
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
