"""Measure what adding one date to a simulated archive costs, as a share of the whole run.

    python scripts/benchmark_update.py [--dates 500] [--side 64] [--step 1]

Both are whole commands, with their start. Fails if a share is a fifth or more. Needs Linux or macOS.
"""

import argparse
import resource
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import rasterio
from rasterio.transform import from_origin
from simulated_series import dates as simulated_dates

TARGET = 0.2


def write_dates(folder: Path, count: int, side: int, step: int) -> list[Path]:
    folder.mkdir()
    profile = {"height": side, "width": side, "count": 1, "dtype": "float32", "nodata": np.nan}
    place = {"crs": "EPSG:32633", "transform": from_origin(500_000, 5_000_000, 1000, 1000)}
    paths = [folder / f"simulated_{np.datetime64('2001-01-01') + step * date}.tif" for date in range(count)]
    for path, (truth, clouds) in zip(paths, simulated_dates(count, side), strict=True):
        with rasterio.open(path, "w", **profile, **place) as file:
            file.write(np.where(clouds, np.nan, truth), 1)
    return paths


def time_fill(*arguments: object) -> np.ndarray:
    """Return the CPU seconds and the wall seconds of one command."""

    def clocks() -> np.ndarray:
        usage = resource.getrusage(resource.RUSAGE_CHILDREN)
        return np.array([usage.ru_utime + usage.ru_stime, time.perf_counter()])

    start = clocks()
    subprocess.run(
        [sys.executable, "-m", "modis_warp", "fill", *map(str, arguments), "--series", "-q"], check=True
    )
    return clocks() - start


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--dates", type=int, default=500)
    parser.add_argument("--side", type=int, default=64)
    parser.add_argument("--step", type=int, default=1, help="days between dates")
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        days, archive = Path(scratch, "days"), Path(scratch, "archive")
        *old, new = write_dates(days, options.dates + 1, options.side, options.step)
        waiting = new.rename(Path(scratch, new.name))
        # The kernels are compiled now, so that the whole run does not pay for that.
        time_fill(*old[:64], "-o", Path(scratch, "first.nc"))
        whole = time_fill(days, "-o", f"{archive}/")
        before = {path: path.read_bytes() for path in archive.glob("*.tif")}
        waiting.rename(new)
        update = time_fill(days, "--update", "-o", f"{archive}/")
        kept = all(path.read_bytes() == contents for path, contents in before.items())
        if not kept or len(list(archive.glob("*.tif"))) != options.dates + 1:
            raise SystemExit("The update did not add just one file.")
    print(f"{options.dates} simulated dates of {options.side} x {options.side} cells, step {options.step}d")
    print("| Seconds | Whole run | One more date | Share |\n|---|---|---|---|")
    for name, all_dates, one in zip(("CPU", "Wall"), whole, update, strict=True):
        print(f"| {name} | {all_dates:.1f} | {one:.1f} | {one / all_dates:.2f} |")
    if (update >= TARGET * whole).any():
        raise SystemExit(f"The update took {TARGET} of the whole run or more.")


if __name__ == "__main__":
    main()
