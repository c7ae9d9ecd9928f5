"""How much of a fill's time on the CPU is work that stays on the host when a GPU is used. It needs no GPU.

    python scripts/benchmark_host_share.py RASTER [--model auto] [--series] [--runs 5]

The fill runs on one core, with the CPU's own kernels, but every array that a GPU would hold is wrapped.
Kernels, and operations on wrapped arrays, count as the device's. All else counts as the host's: Python, Dask,
random numbers, and NumPy or SciPy on plain arrays. The raster is read beforehand, and nothing is written.
The cost of the wrapping itself, found on calls that do nothing, is taken from both sides.
"""

import argparse
import logging
import operator
import statistics
import time
from functools import partial
from types import SimpleNamespace

import numpy as np

import modis_warp as mw
from modis_warp.engine import devices
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.threads import limit_threads


class Stopwatch:
    seconds, calls = 0.0, 0


def on_device(function, *arguments, **keywords):
    start = time.process_time()
    result = function(*map(unwrapped, arguments), **{key: unwrapped(item) for key, item in keywords.items()})
    result = wrapped(result)
    Stopwatch.calls += 1
    Stopwatch.seconds += time.process_time() - start
    return result


def converted(item, kinds, convert):
    """`item`, with whatever is of these `kinds` converted, within tuples and lists too."""
    if isinstance(item, tuple | list):
        parts = [converted(part, kinds, convert) for part in item]
        return type(item)(*parts) if hasattr(item, "_fields") else type(item)(parts)
    return convert(item) if isinstance(item, kinds) else item


def wrapped(item):
    return converted(item, np.ndarray | np.generic, OnDevice)


def unwrapped(item):
    return converted(item, OnDevice, operator.attrgetter("held"))


class OnDevice:
    """An array, all of whose operations are timed."""

    __array_ufunc__ = None

    def __init__(self, held):
        self.held = held
        self.shape, self.ndim, self.size, self.dtype = held.shape, held.ndim, held.size, held.dtype

    def __len__(self):
        return self.shape[0]

    T = property(lambda self: on_device(np.transpose, self))


def define(name, function):
    setattr(OnDevice, name, lambda *arguments, **keywords: on_device(function, *arguments, **keywords))


for name in dir(np.ndarray):
    if not name.startswith("_") and callable(getattr(np.ndarray, name)):
        define(name, lambda array, *rest, name=name, **keywords: getattr(array, name)(*rest, **keywords))
for name in ("getitem", "setitem", "neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    define(f"__{name}__", getattr(operator, name))
for name in "add sub mul truediv floordiv mod pow matmul and or lshift rshift".split():  # noqa: SIM905
    forward = getattr(operator, f"__{name}__")
    define(f"__{name}__", forward)
    define(f"__r{name}__", lambda right, left, forward=forward: forward(left, right))
    define(f"__i{name}__", getattr(operator, f"__i{name}__"))


def timed_functions(module):
    found = {name: item for name, item in vars(module).items() if callable(item)}
    return SimpleNamespace(**{name: partial(on_device, item) for name, item in found.items()})


class TimedBackend(Backend):
    plain = Backend()
    modules = timed_functions(plain.xp), timed_functions(plain.kernels)

    def __init__(self):
        super().__init__()
        self.xp, self.kernels = self.modules
        self.cholesky = partial(on_device, self.plain.cholesky)
        self.multiply = partial(on_device, self.plain.multiply)

    def to_device(self, array):
        return OnDevice(super().to_device(array))

    def to_host(self, array):
        return super().to_host(array.held)


def clocked(work):
    """The seconds of the host and of the device, and the calls to the device."""
    Stopwatch.seconds, Stopwatch.calls, start = 0.0, 0, time.process_time()
    work()
    return np.array([time.process_time() - start - Stopwatch.seconds, Stopwatch.seconds]), Stopwatch.calls


def measure(scene, **options):
    """The seconds of one fill, and those of the host."""
    with limit_threads(1):
        seconds, calls = clocked(lambda: mw.fill(scene, device="cpu", **options))
    tiny = OnDevice(np.zeros(1))
    wrapping = clocked(lambda: [tiny[:] for _ in range(calls)])[0]
    host, device = seconds - wrapping
    return host + device, host


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("raster")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--series", action="store_true", help="fill all its layers together")
    parser.add_argument("--runs", type=int, default=5, help="after one that loads the kernels")
    given = parser.parse_args()
    logging.disable(logging.WARNING)
    scene = (mw.open_series if given.series else mw.open_scene)(given.raster).load()
    devices.Backend = TimedBackend
    runs = [measure(scene, model=given.model, borrow=given.series) for _ in range(1 + given.runs)][1:]
    shares = [host / total for total, host in runs]
    total, host = map(statistics.median, zip(*runs, strict=True))
    print(
        f"{host:.2f} of {total:.2f} CPU seconds stay on the host: "
        f"{statistics.median(shares):.1%} ({min(shares):.1%} to {max(shares):.1%} in {given.runs} runs)"
    )


if __name__ == "__main__":
    main()
