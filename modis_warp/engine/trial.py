"""Time a small fit and prediction on the CPU and on the card, once, and remember the times."""

import json
import logging
import math
import time
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from modis_warp.core.files import replacing
from modis_warp.core.progress import silent
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.domain import Domain
from modis_warp.engine.forecast import Forecast, Learned
from modis_warp.engine.inference import VariationalBayes
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cuda.turns import cache_folder
from modis_warp.engine.objective import Objective, Observations
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.threads import available_cores, limit_threads
from modis_warp.engine.trend import Trend
from modis_warp.engine.warps import SRRBF, Axial, Warp
from modis_warp.errors import OutputError

_log = logging.getLogger(__name__)

_FORMAT_VERSION = 1
# About a quarter of a default fill of 400 x 400 cells, in its steps and in its cells.
_SIDE, _STEPS = 200, 20
# The first run compiles.
_RUNS = 2


class TrialTimes(NamedTuple):
    cpu_seconds: float
    gpu_seconds: float

    @property
    def gpu_is_faster(self) -> bool:
        return self.gpu_seconds < self.cpu_seconds


def record_path() -> Path:
    return cache_folder() / "devices.json"


def recall(machine: str) -> TrialTimes | None:
    """The trial that was made on this `machine`, a description of all that its times depend on."""
    with suppress(KeyError, TypeError):
        trial = TrialTimes(**_read_record()[machine])
        if all(0 < seconds < math.inf for seconds in trial):
            return trial
    return None


def hold_trial(machine: str, card: Backend) -> TrialTimes:
    """Time both devices, unless another thread or process did while this one waited for the `card`."""
    with card, limit_threads(available_cores()), serial_blas():
        if trial := recall(machine):
            return trial
        _log.info("Timing the GPU against the CPU. This is done once.")
        with Backend() as cpu:
            trial = TrialTimes(gpu_seconds=_seconds(card), cpu_seconds=_seconds(cpu))
        record = {"format_version": _FORMAT_VERSION, "trials": _read_record() | {machine: trial._asdict()}}
        with suppress(OSError, OutputError), replacing(record_path(), overwrite=True) as temporary:
            temporary.write_text(json.dumps(record, indent=1), encoding="utf-8")
    return trial


def _read_record() -> dict[str, Any]:
    """The trials by machine. A record that is missing, damaged or of another version holds none."""
    with suppress(OSError, ValueError, KeyError, TypeError):
        record = json.loads(record_path().read_text(encoding="utf-8"))
        if record["format_version"] == _FORMAT_VERSION:
            return dict(record["trials"])
    return {}


def _seconds(backend: Backend) -> float:
    times = []
    for _ in range(_RUNS):
        start = time.perf_counter()
        _fit_and_predict(backend)
        times.append(time.perf_counter() - start)
    return min(times)


def _fit_and_predict(backend: Backend) -> None:
    """A simulated scene, with a model like the default one."""
    rng, cells = np.random.default_rng(0), np.argwhere(np.ones((_SIDE, _SIDE))) / _SIDE
    y, x = cells.T
    observed = np.sin(25 * x) * np.sin(19 * y) < 0.3
    values = (np.sin(9 * x * x) * np.cos(5 * y) + 0.1 * rng.normal(size=len(cells)))[observed]
    domain, none = Domain.around(cells), np.empty((len(cells), 0))
    trend = Trend.estimate(backend, cells[observed], values, none[observed])
    data = Observations(
        domain.to_square(cells[observed]),
        trend.standardise(values, none[observed]),
        np.ones((1, len(values))),
    )
    warp, lattice = Warp(backend, (Axial(0, 12), Axial(1, 12), SRRBF(1, 0.3), SRRBF(2, 0.15)), 2), 25
    process = Vecchia(10, 20, 2048, finest=64)
    likelihood = process.likelihood(backend, data.points, domain.sides, rng)
    objective = Objective(warp, trend.block, likelihood, data, lattice)
    posterior = VariationalBayes(_STEPS, components=0).run(objective, rng, silent)
    model = Learned(warp, process, domain, trend, posterior, lattice)
    Forecast(model, data, cells[~observed], none[~observed]).predict(silent, noise=True)
