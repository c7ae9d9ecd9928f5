"""Choosing a device, and saying what is missing."""

import subprocess
import sys
from importlib import import_module

import pytest

from modis_warp.engine.devices import select_backend
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cuda import driver, probe
from modis_warp.engine.kernels.cuda.backend import CudaBackend
from modis_warp.engine.kernels.cuda.driver import Card, Driver
from modis_warp.errors import DeviceError, InputError

SIMULATED_LIBRARY = """
#include <string.h>
extern "C" {
int cuInit(unsigned) { return STATUS; }
int cuDriverGetVersion(int* version) { *version = 12040; return 0; }
int cuDeviceGetCount(int* count) { *count = 2; return 0; }
int cuDeviceGet(int* device, int ordinal) { *device = 10 + ordinal; return 0; }
int cuDeviceGetName(char* name, int, int device) { strcpy(name, device == 10 ? "One" : "Two"); return 0; }
int cuDeviceTotalMem_v2(size_t* bytes, int device) { *bytes = (size_t)device << 30; return 0; }
int cuDeviceGetUuid(char* uuid, int device) { memset(uuid, device, 16); return 0; }
int cuDeviceGetAttribute(int* value, int which, int) { *value = which == 75 ? 8 : 6; return 0; }
}
"""


def failing(error):
    def fail(*args, **kwargs):
        raise error

    return fail


def assert_refused_and_bypassed(message):
    with pytest.raises(DeviceError, match=message):
        select_backend("cuda")
    assert type(select_backend("auto")) is Backend


@pytest.mark.parametrize(
    ("status", "cards"),
    [(0, (Card("One", (8, 6), 10 << 30, "0a" * 16), Card("Two", (8, 6), 11 << 30, "0b" * 16))), (100, ())],
)
def test_the_driver_is_asked_for_its_cards(builds, monkeypatch, status, cards):
    library = builds / f"driver{status}.so"
    command = ["g++", "-shared", "-fPIC", f"-DSTATUS={status}", "-x", "c++", "-", "-o", library]
    subprocess.run(command, input=SIMULATED_LIBRARY, text=True, check=True)
    monkeypatch.setattr(driver, "LIBRARY", str(library))
    assert driver.find_driver() == Driver((12, 4), status, cards)


def test_without_a_driver_cupy_is_never_imported(monkeypatch, tmp_path, caplog):
    monkeypatch.setattr(driver, "LIBRARY", str(tmp_path / "absent.so"))
    monkeypatch.setattr(probe, "import_module", failing(pytest.fail.Exception("CuPy was imported")))
    assert_refused_and_bypassed("No NVIDIA driver was found")
    assert not caplog.records


def test_without_cupy_auto_does_not_even_look_for_a_driver(monkeypatch):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(probe, "find_driver", failing(AssertionError("the driver was sought")))
    assert type(select_backend("auto")) is Backend


@pytest.mark.parametrize(
    ("found", "message"),
    [
        (Driver((12, 4), 100, ()), "offers no device .status 100.*CUDA_VISIBLE_DEVICES"),
        (Driver((11, 8), 0, (Card("Old", (7, 5), 1),)), "supports CUDA 11.8.*Update the driver"),
        (Driver((12, 4), 0, (Card("New", (8, 9), 1),)), r"CuPy is not installed.*modis-warp\[cuda12\]"),
        (Driver((13, 0), 0, (Card("New", (8, 9), 1),)), r"CuPy is not installed.*modis-warp\[cuda13\]"),
        (Driver((13, 0), 0, (Card("Old", (7, 0), 1),)), r"CuPy is not installed.*modis-warp\[cuda12\]"),
    ],
)
def test_the_remedy_suits_the_driver_and_the_card(monkeypatch, found, message):
    monkeypatch.setitem(sys.modules, "cupy", None)
    monkeypatch.setattr(probe, "find_driver", lambda: found)
    assert_refused_and_bypassed(message)


@pytest.mark.parametrize("missing", ["NVRTC", "CUB", "cuBLAS", "cuSOLVER"])
def test_a_missing_library_is_named_and_auto_warns_once(stand_in, monkeypatch, caplog, missing):
    owner, name = {
        "NVRTC": (stand_in, "RawModule"),
        "CUB": (stand_in, "nansum"),
        "cuBLAS": (stand_in.ndarray, "__matmul__"),
        "cuSOLVER": (stand_in.linalg, "cholesky"),
    }[missing]
    monkeypatch.setattr(owner, name, failing(ImportError("\n-----\nlibrary.so not found\nand much more")))
    assert_refused_and_bypassed(rf"{missing}.* does not work \(library.so not found\).*pip install")
    select_backend("auto")
    assert caplog.text.count("Using the CPU, because") == 1


def test_a_device_that_computes_wrongly_is_not_used(stand_in, monkeypatch):
    monkeypatch.setattr(stand_in.ndarray, "__matmul__", lambda left, right: left * right)
    assert_refused_and_bypassed("cuBLAS does not work .a trial gave the wrong answer")


def test_real_cupy_without_a_device_behind_the_driver_is_explained(monkeypatch):
    pytest.importorskip("cupy")
    if driver.find_driver():
        pytest.skip("this machine has a driver")
    monkeypatch.setattr(probe, "find_driver", lambda: Driver((12, 4), 0, (Card("Absent", (8, 6), 1),)))
    assert_refused_and_bypassed("CuPy cannot use the device .cudaError")


def test_a_working_device_is_probed_once(stand_in):
    assert type(select_backend("cpu")) is Backend
    assert not stand_in.counts
    assert type(select_backend("cuda")) is CudaBackend
    after_probe = stand_in.counts.copy()
    assert type(select_backend("cuda")) is CudaBackend
    assert stand_in.counts == after_probe


def test_float32_on_the_cpu_says_that_it_changes_nothing(caplog):
    assert type(select_backend("cpu", "float32")) is Backend
    assert "The CPU computes in float64" in caplog.text


@pytest.mark.parametrize("choice", [("gpu", "float64"), ("cpu", "float16")])
def test_an_unknown_device_or_precision_is_refused(choice):
    with pytest.raises(InputError, match="Choose auto, cpu or cuda"):
        select_backend(*choice)


@pytest.mark.parametrize(
    ("status", "message"), [(2, "ran out of memory"), (700, "cudaErrorIllegalAddress.*doctor")]
)
def test_errors_of_the_cuda_runtime_become_plain_messages(stand_in, status, message):
    from cupy_backends.cuda.api.runtime import CUDARuntimeError

    with pytest.raises(DeviceError, match=message), select_backend("cuda"):
        raise CUDARuntimeError(status)


def test_the_host_running_out_of_memory_is_not_blamed_on_the_gpu(stand_in):
    with pytest.raises(MemoryError), select_backend("cuda"):
        raise MemoryError


def test_cupy_is_hidden_only_while_it_has_no_driver(monkeypatch):
    monkeypatch.delitem(sys.modules, "cupy", raising=False)
    monkeypatch.setattr(driver, "LIBRARY", "no-such-driver")
    with driver.hiding_idle_cupy(), pytest.raises(ImportError):
        import_module("cupy")
    assert "cupy" not in sys.modules
    monkeypatch.setattr(driver.ctypes, "CDLL", lambda name: None)
    with driver.hiding_idle_cupy():
        assert "cupy" not in sys.modules
