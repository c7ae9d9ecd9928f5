"""Time a scene, a tile and a series on the CPU and on the GPU. All three are simulated, so no data is needed.

    python scripts/benchmark_gpu.py [--cases scene tile series] [--model auto] [--precision float64]

Times are wall-clock, of `fill` on an array in memory, the best of the runs. The CPU uses all its cores. A
small fill on each device comes first, and compiles the kernels. The difference between the devices'
predictions is a root mean square, in standard errors.
"""

import argparse
import logging
import sys
import time

import numpy as np
import simulated_series
import xarray as xr

import modis_warp as mw
from modis_warp.errors import ModisWarpError
from modis_warp.gapfill.settings import PRECISIONS
from modis_warp.jobs import doctor

# Dates, and cells along a side. The tile is one of MODIS's, at 1 km.
CASES = {"scene": (1, 400), "tile": (1, 1200), "series": (30, 300)}
SMALLEST_SIDE = 20


def simulated(dates: int, side: int) -> xr.DataArray:
    images = [np.where(clouds, np.nan, truth) for truth, clouds in simulated_series.dates(dates, side)]
    days = np.datetime64("2020-01-01", "ns") + np.arange(dates).astype("m8[D]")
    stack = xr.DataArray(np.array(images), {"time": days}, ("time", "y", "x"))
    return stack if dates > 1 else stack.isel(time=0, drop=True)


def timed(scene: xr.DataArray, runs: int, **options: str) -> tuple[xr.Dataset, float]:
    mw.fill(scene[..., : 4 * SMALLEST_SIDE, : 4 * SMALLEST_SIDE], borrow=scene.ndim > 2, **options)
    times = []
    for _ in range(runs):
        start = time.perf_counter()
        result = mw.fill(scene, borrow=scene.ndim > 2, **options)
        times.append(time.perf_counter() - start)
    return result, min(times)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--cases", nargs="+", choices=CASES, default=list(CASES))
    parser.add_argument("--model", default="auto")
    parser.add_argument("--precision", choices=PRECISIONS, default="float64")
    parser.add_argument("--runs", type=int, choices=range(1, 10), default=2)
    parser.add_argument("--scale", type=float, default=1.0, help="multiplies the cells along a side")
    given = parser.parse_args()
    if problem := doctor.gpu_problem():
        sys.exit(f"There is no GPU to time. {problem}")
    logging.disable(logging.WARNING)
    for name, text in (doctor.versions() | doctor.devices()).items():
        print(f"{name}: {text}")

    print("\n| Case | Size | CPU, s | GPU, s | Speed-up | Difference |\n" + "| --- " * 6 + "|")
    for name in given.cases:
        dates, side = CASES[name]
        scene = simulated(dates, max(round(given.scale * side), SMALLEST_SIDE))
        expected, cpu = timed(scene, given.runs, model=given.model, device="cpu")
        found, gpu = timed(scene, given.runs, model=given.model, device="cuda", precision=given.precision)
        moved = ((found.prediction - expected.prediction) / expected.standard_error).where(scene.isnull())
        size, difference = " x ".join(map(str, scene.shape)), np.sqrt(float((moved**2).mean()))
        print(f"| {name} | {size} | {cpu:.2f} | {gpu:.2f} | {cpu / gpu:.2f} | {difference:.0e} |", flush=True)


if __name__ == "__main__":
    try:
        main()
    except ModisWarpError as error:
        sys.exit(str(error))
