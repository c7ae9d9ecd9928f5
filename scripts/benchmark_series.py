"""Time the whole command `fill --series` on large series that are mirrored from a real one.

    MODIS_WARP_DATA=... python scripts/benchmark_series.py speed --earlier CHECKOUT [--stack NAME] [--runs 3]
    MODIS_WARP_DATA=... python scripts/benchmark_series.py tile [--stack NAME] [--efforts normal fast]

`speed` fills 30 dates of 744 x 744 cells at each effort, in turns with the default of another checkout of
this project, and gives the medians. `tile` fills 46 dates of 2400 x 2400 cells, from a folder of GeoTIFFs to
another. It then times whittaker-eilers and pydineof on a corner of that tile, without reading or writing.
Needs Linux or macOS, and the `benchmark` extra.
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
import xarray as xr
from affine import Affine
from cases import mirrored_stack
from peers import dineof_seconds, whittaker_seconds
from reporting import print_heading, print_row

MAXRSS_PER_GIB = 2**30 if sys.platform == "darwin" else 2**20
PEER_SIDE = 120


def time_fill(source: Path, output: Path, *options: str, checkout: Path | None = None) -> tuple[float, float]:
    """Return the seconds and the peak GiB of one command."""
    command = [sys.executable, "-m", "modis_warp", "fill", source, "--series", "-o", output, *options]
    start = time.perf_counter()
    # `python -m` prefers the package in the folder where it starts.
    with subprocess.Popen([*command, "--overwrite", "--quiet"], cwd=checkout) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"The fill of {source} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / MAXRSS_PER_GIB


def warm_up(scratch: Path, stack: str, checkout: Path | None = None) -> None:
    """The first run compiles the kernels, and is not counted."""
    mirrored_stack(stack, 30, 64).to_netcdf(scratch / "small.nc")
    time_fill(scratch / "small.nc", scratch / "filled.nc", checkout=checkout)


def speed(scratch: Path, stack: str, efforts: list[str], earlier: Path, runs: int) -> None:
    warm_up(scratch, stack, earlier)
    mirrored_stack(stack, 30, 744).to_netcdf(scratch / "cube.nc")
    paths = scratch / "cube.nc", scratch / "filled.nc"
    costs = [
        [time_fill(*paths, checkout=earlier), *(time_fill(*paths, "--effort", effort) for effort in efforts)]
        for _ in range(runs)
    ]
    medians = np.median(costs, axis=0)
    print_heading("Fill", "Seconds", "Times faster", "Peak GiB")
    for name, (seconds, memory) in zip(["The other checkout", *efforts], medians, strict=True):
        print_row(name, f"{seconds:.1f}", f"{medians[0, 0] / seconds:.1f}", f"{memory:.1f}")


def save_dates(folder: Path, stack: xr.DataArray, side: int) -> None:
    """Mirror date by date, since a child's peak memory starts from its parent's."""
    folder.mkdir()
    profile = {"crs": "EPSG:32633", "transform": Affine(463, 0, 0, 0, -463, 6e6), "nodata": np.nan}
    for image in stack:
        path = folder / f"values_{image.time.dt.strftime('%Y-%m-%dT%H%M').item()}.tif"
        with rasterio.open(
            path, "w", "GTiff", side, side, 1, dtype="float32", compress="deflate", **profile
        ) as file:
            file.write(np.pad(image, [(0, side - size) for size in image.shape], "symmetric"), 1)
            file.set_band_description(1, stack.long_name)
            file.set_band_unit(1, stack.units)


def tile(scratch: Path, stack: str, efforts: list[str], side: int) -> None:
    corner = mirrored_stack(stack, 46, PEER_SIDE)
    save_dates(scratch / "dates", corner, side)
    print_heading("Method", "Cells a side", "Seconds", "Million values a second", "Peak GiB")

    def show(name: str, own_side: int, seconds: float, memory: str = "") -> None:
        rate = len(corner) * own_side**2 / seconds / 1e6
        print_row(name, str(own_side), f"{seconds:.1f}", f"{rate:.2f}", memory)

    for effort in efforts:
        (output := scratch / effort).mkdir()
        seconds, memory = time_fill(scratch / "dates", output, "--effort", effort)
        show(f"`--effort {effort}`", side, seconds, f"{memory:.1f}")
    show("whittaker-eilers", PEER_SIDE, whittaker_seconds(corner))
    show("pydineof", PEER_SIDE, dineof_seconds(corner))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("speed", "tile"))
    parser.add_argument("--stack", default="ndvi_alaska_16day", help="a folder of stacks/")
    parser.add_argument("--efforts", nargs="+", default=["normal", "fast"])
    parser.add_argument("--earlier", type=Path, help="another checkout, for `speed`")
    parser.add_argument("--runs", type=int, default=3)
    parser.add_argument("--side", type=int, default=2400, help="of the tile")
    given = parser.parse_args()
    if given.part == "speed" and not given.earlier:
        parser.error("name another checkout of this project with --earlier")
    with tempfile.TemporaryDirectory() as name:
        warm_up(Path(name), given.stack)
        if given.part == "speed":
            speed(Path(name), given.stack, given.efforts, given.earlier, given.runs)
        else:
            tile(Path(name), given.stack, given.efforts, given.side)


if __name__ == "__main__":
    main()
