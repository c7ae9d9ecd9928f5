"""How much of a fill's time on the CPU is work that stays on the host when a GPU is used. It needs no GPU.

    python scripts/benchmark_host_share.py RASTER [--model auto] [--series] [--runs 5]

The fill runs on one core, with the CPU's own kernels, but every array that a GPU would hold is wrapped.
Kernels, and operations on wrapped arrays, count as the device's. All else counts as the host's: Python, Dask,
random numbers, and NumPy or SciPy on plain arrays. The raster is read beforehand, and nothing is written.
"""

import argparse
import logging
import operator
import statistics
import time
from functools import partial

import numpy as np

import modis_warp as mw
from modis_warp.engine import devices
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.threads import limit_threads


class Stopwatch:
    seconds = 0.0


def on_device(function, *arguments, **keywords):
    start = time.process_time()
    result = function(*map(unwrapped, arguments), **{key: unwrapped(item) for key, item in keywords.items()})
    result = wrapped(result)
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
    """An array or a module, all of whose operations are timed."""

    __array_ufunc__ = None

    def __init__(self, held):
        self.held = held

    def __len__(self):
        return len(self.held)

    def __getattr__(self, name):
        if name.startswith("_"):
            raise AttributeError(name)
        found = getattr(self.held, name)
        return partial(on_device, found) if callable(found) else wrapped(found)


def define(name, function):
    setattr(OnDevice, f"__{name}__", lambda *operands: on_device(function, *operands))


for name in ("getitem", "setitem", "neg", "abs", "invert", "lt", "le", "gt", "ge", "eq", "ne"):
    define(name, getattr(operator, name))
for name in (
    "add",
    "sub",
    "mul",
    "truediv",
    "floordiv",
    "mod",
    "pow",
    "matmul",
    "and",
    "or",
    "lshift",
    "rshift",
):
    forward = getattr(operator, f"__{name}__")
    define(name, forward)
    define(f"r{name}", lambda right, left, forward=forward: forward(left, right))
    define(f"i{name}", getattr(operator, f"__i{name}__"))


class TimedBackend(Backend):
    def __init__(self):
        super().__init__()
        plain = Backend()
        self.xp, self.kernels = OnDevice(plain.xp), OnDevice(plain.kernels)
        self.cholesky, self.multiply = partial(on_device, plain.cholesky), partial(on_device, plain.multiply)

    def to_device(self, array):
        return OnDevice(super().to_device(array))

    def to_host(self, array):
        return super().to_host(array.held)


def measure(scene, **options):
    """The seconds of one fill, and those of the host."""
    Stopwatch.seconds, start = 0.0, time.process_time()
    with limit_threads(1):
        mw.fill(scene, device="cpu", **options)
    total = time.process_time() - start
    return total, total - Stopwatch.seconds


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
