"""What is installed, which devices there are, and whether the GPU computes what the CPU does."""

import platform
import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from importlib import metadata

import numpy as np

from modis_warp.core.progress import Progress, silent
from modis_warp.engine.devices import auto_trial, select_backend
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cuda.driver import find_driver
from modis_warp.engine.kernels.cuda.probe import cupy_versions, probe
from modis_warp.engine.parity import Case, disagreement, kernel_cases
from modis_warp.engine.threads import available_cores
from modis_warp.engine.trial import record_path
from modis_warp.gapfill.models.cells import Layer
from modis_warp.gapfill.models.layer import LayerFill, fill_layer
from modis_warp.gapfill.settings import PRECISIONS, Settings
from modis_warp.version import __version__

_PACKAGES = (
    "numpy",
    "scipy",
    "numba",
    "xarray",
    "dask",
    "distributed",
    "rasterio",
    "pyproj",
    "pyhdf",
    "netCDF4",
    "h5py",
    "isal",
)
# The sizes at which the kernels are timed, near those of one step of a real fit.
_KERNEL_SIZES = {"points": 8192, "draws": 2, "per_axis": 40, "layers": 81}
_SCENE_SIDE = 100
_KERNEL_RUNS, _FILL_RUNS = 3, 2
# A root mean square, in standard errors. It leaves room for rounding to break a tie between neighbours.
_FIT_TOLERANCE = 0.02


@dataclass(frozen=True)
class Comparison:
    """One computation on both devices. The times include fetching the results, but not compiling."""

    name: str
    precision: str
    difference: float
    tolerance: float
    cpu_seconds: float
    gpu_seconds: float

    @property
    def agrees(self) -> bool:
        return self.difference <= self.tolerance

    @property
    def speed_up(self) -> float:
        return self.cpu_seconds / self.gpu_seconds


def versions() -> dict[str, str]:
    """Of this package, Python, and the libraries that matter in a bug report."""
    found = {"modis-warp": __version__, "Python": platform.python_version()}
    found |= {name: _version(name) or "not installed" for name in _PACKAGES}
    return found | (cupy_versions() or {"cupy": "not installed"})


def devices() -> dict[str, str]:
    """The processor, the NVIDIA driver and each card."""
    found = {"System": platform.platform(), "CPU": f"{platform.machine()}, {available_cores()} cores"}
    driver = find_driver()
    found["NVIDIA driver"] = "for CUDA {}.{}".format(*driver.cuda_version) if driver else "not found"
    for number, card in enumerate(driver.cards if driver else ()):
        capability = "{}.{}".format(*card.capability)
        found[f"GPU {number}"] = (
            f"{card.name}, compute capability {capability}, {card.memory / 2**30:.1f} GiB"
        )
    return found


def gpu_problem() -> str:
    """Why the GPU cannot be used, and the remedy; empty if it can."""
    return probe("float64").problem


def auto_choice() -> str:
    """Which device ``--device auto`` takes where the GPU can be used, and why."""
    trial = auto_trial("float64")
    assert trial is not None
    return (
        f"--device auto takes the {'GPU' if trial.gpu_is_faster else 'CPU'}: its trial took "
        f"{trial.gpu_seconds:.2f} s on the GPU and {trial.cpu_seconds:.2f} s on the CPU. "
        f"For a new trial, delete {record_path()}."
    )


def compare_devices(progress: Progress = silent) -> Iterator[Comparison]:
    """Run every kernel, and one small fill, on the CPU and on the GPU in each precision."""
    cases = kernel_cases(**_KERNEL_SIZES)
    for number, case in enumerate(cases):
        progress("Comparing the kernels", number / len(cases))
        expected, cpu_seconds = _time_kernel(case, select_backend("cpu"))
        for precision in PRECISIONS:
            results, seconds = _time_kernel(case, select_backend("cuda", precision))
            difference = disagreement(results, expected)
            yield Comparison(
                case.kernel, precision, difference, case.tolerance(precision), cpu_seconds, seconds
            )

    progress("Comparing a small fill", 0.0)
    layer, settings = _simulated_layer(), Settings(effort="fast", device="cpu")
    reference, cpu_seconds = _time_fill(layer, settings)
    for precision in PRECISIONS:
        filled, seconds = _time_fill(layer, replace(settings, device="cuda", precision=precision))
        errors = np.stack([filled.mean - reference.mean, filled.standard_error - reference.standard_error])
        difference = float(np.sqrt(((errors / reference.standard_error)[:, layer.wanted] ** 2).mean()))
        yield Comparison("a small fill", precision, difference, _FIT_TOLERANCE, cpu_seconds, seconds)


def _time_kernel(case: Case, backend: Backend) -> tuple[list[np.ndarray], float]:
    """The results, and the shortest of a few runs. The first also compiles."""
    times = []
    with backend:
        for _ in range(_KERNEL_RUNS):
            ready = case.uploaded(backend)
            start = time.perf_counter()
            results = ready.run(backend)
            times.append(time.perf_counter() - start)
    return results, min(times)


def _time_fill(layer: Layer, settings: Settings) -> tuple[LayerFill, float]:
    """As `_time_kernel`."""
    times = []
    for _ in range(_FILL_RUNS):
        start = time.perf_counter()
        filled = fill_layer(layer, settings)
        times.append(time.perf_counter() - start)
    return filled, min(times)


def _version(package: str) -> str | None:
    try:
        return metadata.version(package)
    except metadata.PackageNotFoundError:
        return None


def _simulated_layer() -> Layer:
    rng = np.random.default_rng(0)
    y, x = np.mgrid[:_SCENE_SIDE, :_SCENE_SIDE] / _SCENE_SIDE
    values = np.sin(9 * x * x) * np.cos(5 * y) + 0.1 * rng.normal(size=x.shape)
    gaps = (rng.random(x.shape) < 0.2) | (np.hypot(x - 0.6, y - 0.4) < 0.12)
    return Layer(np.where(gaps, np.nan, values), gaps)
