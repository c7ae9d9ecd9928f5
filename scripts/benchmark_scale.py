"""Time the whole `fill` command on rasters of several sizes, and `fill` itself against other tools.

    MODIS_WARP_DATA=... python scripts/benchmark_scale.py [--sides 1600] [--against FOLDER] [-- FILL OPTIONS]

The large rasters are mirrored copies of scenes/lst/clouds.tif, of which 30% is missing. FOLDER holds another
checkout of this project, which is timed in the same run. Needs Linux or macOS.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np
import rasterio
from rasterio.fill import fillnodata

THIS_CHECKOUT = Path(__file__).resolve().parents[1]
MAXRSS_PER_GIB = 2**30 if sys.platform == "darwin" else 2**20
# A short command's time varies by a fifth from run to run, so a median needs many.
RUNS = 11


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


def time_command(checkout: Path, *words: object) -> tuple[float, float]:
    """Return the seconds and the peak GiB of one command."""
    command = [sys.executable, "-m", "modis_warp", *map(str, words)]
    # An installed package has its bytecode ready.
    environment = {name: value for name, value in os.environ.items() if name != "PYTHONDONTWRITEBYTECODE"}
    start = time.perf_counter()
    with subprocess.Popen(command, cwd=checkout, env=environment, stdout=subprocess.DEVNULL) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"{' '.join(command)} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / MAXRSS_PER_GIB


def compare_commands(original: Path, sides: list[int], checkouts: list[Path], options: list[str]) -> None:
    with rasterio.open(original) as source:
        values = source.read(1, masked=True).filled(np.nan)

    def report(task: str, *words: object, runs: int) -> None:
        costs = np.median(
            [[time_command(checkout, *words) for checkout in checkouts] for _ in range(runs)], axis=0
        )
        cells = [f"{seconds:.2f} s, {memory:.2f} GiB" for seconds, memory in costs]
        speed_up = [f"{costs[1, 0] / costs[0, 0]:.2f}"] if len(costs) > 1 else []
        print("|", " | ".join([task, *cells, *speed_up]), "|", flush=True)

    headings = ["Command", "This checkout", *["The other", "Times faster"] * (len(checkouts) - 1)]
    print("|", " | ".join(headings), "|\n" + "|---" * len(headings) + "|")
    with tempfile.TemporaryDirectory() as name:
        scene, filled = Path(name, "scene.tif"), Path(name, "filled.tif")
        fill = ("fill", scene, "-o", filled, "--overwrite", "-q", *options)
        # The first run compiles the kernels, and is not counted.
        write_like(original, values[-80:, -80:], scene)
        for checkout in checkouts:
            time_command(checkout, *fill)
        report("`info`", "info", original, runs=RUNS)
        for cells in (values, *(mirrored(values, side) for side in sides)):
            write_like(original, cells, scene)
            report(f"`fill`, {cells.shape[0]} x {cells.shape[1]}", *fill, runs=RUNS if cells is values else 1)


def seconds_of(work: Callable[..., object], *arguments: object) -> float:
    start = time.perf_counter()
    work(*arguments)
    return time.perf_counter() - start


def gdal_fill(values: np.ndarray) -> np.ndarray:
    return fillnodata(values.copy(), np.isfinite(values), max_search_distance=max(values.shape))


def compare_with_peers(scenes: Path) -> None:
    from peers import gpboost_kriging

    import modis_warp as mw

    mw.fill(mw.open_scene(scenes / "lst/clouds.tif")[-80:, -80:])
    print("\n| Scene | `mw.fill` | Peer | Its time | Ours over its |\n|---|---|---|---|---|")
    for name, peer, work in (
        ("lst/clouds", "GDAL", gdal_fill),
        ("aqua_cloud/sparse", "GPBoost", gpboost_kriging),
    ):
        scene = mw.open_scene(scenes / f"{name}.tif")
        ours, theirs = seconds_of(mw.fill, scene), seconds_of(work, scene.values)
        print(f"| `{name}` | {ours:.2f} s | {peer} | {theirs:.3g} s | {ours / theirs:.3g} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--sides", type=int, nargs="*", default=[1600])
    parser.add_argument("--against", type=Path, metavar="FOLDER")
    parser.add_argument("--no-peer", action="store_true", help="leave out GDAL and GPBoost")
    parser.add_argument("options", nargs="*", help="passed on to modis-warp fill")
    arguments = parser.parse_args()
    if "MODIS_WARP_DATA" not in os.environ:
        parser.error("set MODIS_WARP_DATA to the folder that data/README.md describes")
    scenes = Path(os.environ["MODIS_WARP_DATA"], "scenes").resolve()
    checkouts = [THIS_CHECKOUT, *filter(None, [arguments.against])]
    compare_commands(scenes / "lst/clouds.tif", arguments.sides, checkouts, arguments.options)
    # Last, because a child's peak memory starts from its parent's.
    if not arguments.no_peer:
        compare_with_peers(scenes)


if __name__ == "__main__":
    main()
