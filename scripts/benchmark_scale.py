"""Time the whole `fill` command on large rasters, against GPBoost's kriging of a small one in the same run.

    MODIS_WARP_DATA=... python scripts/benchmark_scale.py [--sides 1000 3200] [--no-peer] [-- FILL OPTIONS]

The large rasters are mirrored copies of scenes/lst/clouds.tif, of which 30% is missing. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio

MAXRSS_PER_GIB = 2**30 if sys.platform == "darwin" else 2**20


def write_like(original: Path, values: np.ndarray, path: Path) -> Path:
    with rasterio.open(original) as source:
        grid = {"crs": source.crs, "transform": source.transform}
    height, width = values.shape
    with rasterio.open(
        path, "w", "GTiff", width, height, 1, dtype="float32", nodata=np.nan, **grid
    ) as target:
        target.write(values, 1)
    return path


def mirrored(values: np.ndarray, side: int) -> np.ndarray:
    padding = [(0, max(side - size, 0)) for size in values.shape]
    return np.pad(values, padding, mode="symmetric")[:side, :side]


def time_fill(source: Path, output: Path, options: list[str]) -> tuple[float, float]:
    """Return the seconds and the peak GiB of one command."""
    command = [
        sys.executable,
        "-m",
        "modis_warp",
        "fill",
        source,
        "-o",
        output,
        "--overwrite",
        "-q",
        *options,
    ]
    start = time.perf_counter()
    with subprocess.Popen(command) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    seconds = time.perf_counter() - start
    if process.returncode:
        raise SystemExit(f"The fill of {source} failed.")
    with rasterio.open(output) as filled:
        if not np.isfinite(filled.read(1)).all():
            raise SystemExit(f"The fill of {source} left holes.")
    return seconds, usage.ru_maxrss / MAXRSS_PER_GIB


def time_gpboost(values: np.ndarray) -> float:
    from peers import gpboost_kriging

    start = time.perf_counter()
    gpboost_kriging(values.astype(float))
    return time.perf_counter() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sides", type=int, nargs="+", default=[1000, 3200])
    parser.add_argument("--no-peer", action="store_true", help="leave out GPBoost, which takes minutes")
    parser.add_argument("options", nargs="*", help="passed on to modis-warp fill")
    arguments = parser.parse_args()
    if "MODIS_WARP_DATA" not in os.environ:
        parser.error("set MODIS_WARP_DATA to the folder that data/README.md describes")
    original = Path(os.environ["MODIS_WARP_DATA"], "scenes", "lst", "clouds.tif")
    with rasterio.open(original) as source:
        values = source.read(1, masked=True).filled(np.nan)

    runs = []
    with tempfile.TemporaryDirectory() as name:
        scene, filled = Path(name, "scene.tif"), Path(name, "filled.tif")
        # The first run compiles the kernels, and is not counted.
        time_fill(write_like(original, values[-80:, -80:], scene), filled, arguments.options)
        for cells in (values, *(mirrored(values, side) for side in arguments.sides)):
            cost = time_fill(write_like(original, cells, scene), filled, arguments.options)
            runs.append((" x ".join(map(str, cells.shape)), np.isnan(cells).mean(), *cost))
            print(f"{runs[-1][0]}: {cost[0]:.1f} s", file=sys.stderr)
    # Last, because a child's peak memory starts from its parent's.
    peer = None if arguments.no_peer else time_gpboost(values)

    print(
        f"| Raster | Gaps | Seconds | Peak GiB | Time over GPBoost's on {runs[0][0]} |\n|---|---|---|---|---|"
    )
    for size, gaps, seconds, memory in runs:
        ratio = f"{seconds / peer:.3f}" if peer else "not run"
        print(f"| {size} | {gaps:.0%} | {seconds:.1f} | {memory:.2f} | {ratio} |")
    print()
    if peer:
        print(
            f"GPBoost took {peer:.1f} s, {peer / runs[0][2]:.1f} times as long as `fill` on the same raster."
        )
    if len(runs) > 2:
        print(f"{runs[-1][0]} took {runs[-1][2] / runs[1][2]:.1f} times as long as {runs[1][0]}.")


if __name__ == "__main__":
    main()
