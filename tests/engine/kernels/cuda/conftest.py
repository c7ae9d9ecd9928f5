import shutil
import sys

import platformdirs
import pytest
from threadpoolctl import threadpool_limits

from modis_warp.engine import devices, trial
from modis_warp.engine.kernels.cuda import probe
from modis_warp.engine.kernels.cuda.driver import Card, Driver

SIMULATED_DRIVER = Driver((12, 4), 0, (Card("Simulated card", (8, 6), 8 * 2**30),))


@pytest.fixture(autouse=True)
def forget_the_device(monkeypatch, tmp_path):
    """What is known of the card must not pass from one test to another, nor to the user's cache."""
    monkeypatch.setattr(platformdirs, "user_cache_path", lambda name, appauthor: tmp_path / "cache" / name)
    monkeypatch.setattr(trial, "_SIDE", 12)
    monkeypatch.setattr(trial, "_STEPS", 2)
    caches = probe._probe, devices._warn_once, devices._card_is_faster
    for cached in caches:
        cached.cache_clear()
    yield
    for cached in caches:
        cached.cache_clear()


@pytest.fixture(autouse=True, scope="module")
def one_blas_thread():
    """On matrices this small, more threads only wait for each other."""
    with threadpool_limits(1):
        yield


@pytest.fixture(scope="session")
def builds(tmp_path_factory):
    """The folder in which g++ keeps what it has built."""
    if sys.platform != "linux":
        pytest.skip("the host build of the kernels needs Linux")
    assert shutil.which("g++"), "the tests of the CUDA kernels need g++"
    return tmp_path_factory.mktemp("kernels")


@pytest.fixture
def stand_in(builds, monkeypatch):
    """A machine whose driver offers one card, and whose CuPy is the strict stand-in."""
    from tests.engine.kernels.cuda.strict_cupy import StrictCupy

    module = StrictCupy(builds)
    monkeypatch.setitem(sys.modules, "cupy", module)
    monkeypatch.setattr(probe, "find_driver", lambda: SIMULATED_DRIVER)
    return module


@pytest.fixture(params=["stand-in", pytest.param("real", marks=pytest.mark.gpu)])
def gpu(request):
    """Makes device="cuda" work: through the stand-in, and again on real CuPy wherever there is a card."""
    if request.param == "stand-in":
        request.getfixturevalue("stand_in")
    elif not (probe.cupy_is_installed() and probe.probe("float64").card_present):
        pytest.skip("there is no CUDA device")
