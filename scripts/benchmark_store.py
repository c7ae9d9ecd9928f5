"""Fill a usual cube, and two of ten times its size, into Zarr on two workers, and watch the memory.

    python scripts/benchmark_store.py [--side 96] [--dates 192]

The cubes are simulated daily temperatures, a GeoTIFF for each date. The second has ten times the dates, and
the third ten times the area. They are read lazily whatever their size, as a series of over 16 million values
always is.
"""

import argparse
import math
import tempfile
import threading
import time
from concurrent.futures import ProcessPoolExecutor
from multiprocessing import get_context
from pathlib import Path

import numpy as np
import psutil
import rasterio
from affine import Affine
from distributed import Client, LocalCluster
from simulated_series import dates

import modis_warp as mw


def save_series(folder: Path, count: int, side: int) -> None:
    profile = {
        "crs": "EPSG:32633",
        "transform": Affine(1000, 0, 400_000, 0, -1000, 5_300_000),
        "nodata": np.nan,
    }
    for day, (truth, clouds) in enumerate(dates(count, side)):
        path = folder / f"lst_{np.datetime64('2015-01-01') + day}.tif"
        with rasterio.open(path, "w", "GTiff", side, side, 1, dtype="float32", **profile) as file:
            file.write(np.where(clouds, np.nan, truth), 1)


def measure(folder: Path) -> list[float]:
    """Return the peak MiB of this process, which holds the scheduler too, and of each worker."""
    local = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "threads_per_worker": 1}
    with LocalCluster(n_workers=2, **local) as cluster, Client(cluster):
        processes = [psutil.Process(), *(psutil.Process(worker.pid) for worker in cluster.workers.values())]
        peaks, finished = np.zeros(len(processes)), threading.Event()

        def watch() -> None:
            while not finished.wait(0.05):
                np.maximum(peaks, [process.memory_info().rss / 2**20 for process in processes], out=peaks)

        watcher = threading.Thread(target=watch)
        watcher.start()
        try:
            result = mw.fill(mw.open_series(folder, chunks="auto"), series=True, effort="fast")
            mw.write(result, folder / "filled.zarr")
        finally:
            finished.set()
            watcher.join()
    return peaks.tolist()


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--side", type=int, default=96)
    parser.add_argument("--dates", type=int, default=192)
    given = parser.parse_args()
    print("| Cube | Result, MiB | Caller, MiB | Workers, MiB | Seconds |\n|---|---|---|---|---|")
    wider = round(given.side * math.sqrt(10))
    for count, side in ((given.dates, given.side), (10 * given.dates, given.side), (given.dates, wider)):
        # Each cube has a caller of its own, since a process seldom gives memory back.
        with tempfile.TemporaryDirectory() as name, ProcessPoolExecutor(1, get_context("spawn")) as process:
            save_series(Path(name), count, side)
            start = time.perf_counter()
            caller, *workers = process.submit(measure, Path(name)).result()
            seconds = time.perf_counter() - start
            size = mw.open_result(Path(name, "filled.zarr")).nbytes / 2**20
        shape, peaks = f"{count:,} x {side} x {side}", " and ".join(f"{each:.0f}" for each in workers)
        print(f"| {shape} | {size:.0f} | {caller:.0f} | {peaks} | {seconds:.0f} |", flush=True)


if __name__ == "__main__":
    main()
