"""Time reading and regridding one band of a simulated 500 m granule, beside pyhdf with pyresample.

    python scripts/benchmark_ingest.py [--scans 203] [--repeats 3]

Each run is a fresh process. Seconds leave out imports; peak memory includes them. The peer is handed our
grid, and is run in two ways: with positions interpolated by python-geotiepoints, which is the same job as
ours, and with each 1 km position simply repeated, which is less exact and quicker. The exit status is 1 if
we are slower than either, or need 1 GiB.
"""

import argparse
import multiprocessing
import resource
import statistics
import sys
import tempfile
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path
from typing import Any

import numpy as np

BAND = "3"
MEMORY_LIMIT_MIB = 1024


def write_granule(path: Path, scans: int) -> None:
    from modis_warp.sample.l1b import Granule, encode
    from modis_warp.sample.orbit import Overpass
    from modis_warp.sample.scenery import look_up, paint_radiance

    granule = Granule(Overpass(scans=scans), "MYD02HKM")
    radiance = look_up(paint_radiance(np.random.default_rng(0)), *granule.overpass.distances(2))
    granule.write(path, dict.fromkeys(granule.bands, encode(BAND, radiance)))


def run_ours(path: Path) -> dict[str, Any]:
    from modis_warp.api.reading import open_scene

    start = time.perf_counter()
    scene = open_scene(path, band=BAND)
    return measured(start, scene.values) | {"crs": scene.rio.crs.to_wkt(), "bounds": scene.rio.bounds()}


def run_peer(path: Path, ours: dict[str, Any], interpolate: bool) -> dict[str, Any]:
    import dask.array as da
    from geotiepoints.simple_modis_interpolator import modis_1km_to_500m
    from pyhdf.SD import SD
    from pyresample import create_area_def
    from pyresample.bucket import BucketResampler

    start = time.perf_counter()
    file = SD(str(path))
    field = file.select("EV_500_RefSB")
    attributes = field.attributes()
    plane = attributes["band_names"].split(",").index(BAND)
    scaled = field[plane, :, :]
    radiance = attributes["radiance_scales"][plane] * (
        scaled.astype(np.float32) - attributes["radiance_offsets"][plane]
    )
    radiance[scaled > 32767] = np.nan
    positions = [da.from_array(file.select(name).get(), (260, -1)) for name in ("Longitude", "Latitude")]
    file.end()
    if interpolate:
        positions = modis_1km_to_500m(*positions)
    else:
        positions = [
            array.map_blocks(doubled, chunks=[[2 * n for n in axis] for axis in array.chunks])
            for array in positions
        ]
    area = create_area_def("grid", ours["crs"], shape=ours["values"].shape, area_extent=ours["bounds"])
    average = BucketResampler(area, *positions).get_average(da.from_array(radiance, positions[0].chunks))
    return measured(start, average.compute())


def doubled(array: np.ndarray) -> np.ndarray:
    return array.repeat(2, axis=0).repeat(2, axis=1)


def measured(start: float, values: np.ndarray) -> dict[str, Any]:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss  # bytes on macOS, KiB on Linux
    mib = peak / (2**20 if sys.platform == "darwin" else 2**10)
    return {"seconds": time.perf_counter() - start, "mib": mib, "values": values}


def in_fresh_process(function: Callable, *arguments: Any) -> Any:
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def main() -> int:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("--scans", type=int, default=203, help="203 make a full granule")
    parser.add_argument("--repeats", type=int, default=3)
    options = parser.parse_args()

    peers = {"pyresample, interpolated positions": True, "pyresample, repeated positions": False}
    runs: dict[str, list] = {name: [] for name in ("modis-warp", *peers)}
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "simulated.hdf"
        in_fresh_process(write_granule, path, options.scans)
        for _ in range(options.repeats):
            ours = in_fresh_process(run_ours, path)
            runs["modis-warp"].append(ours)
            for name, interpolate in peers.items():
                runs[name].append(in_fresh_process(run_peer, path, ours, interpolate))

    seconds = {name: statistics.median(run["seconds"] for run in repeats) for name, repeats in runs.items()}
    peaks = {name: max(run["mib"] for run in repeats) for name, repeats in runs.items()}
    rows, columns = ours["values"].shape
    print(f"Simulated {20 * options.scans} x 2708 pixels to {rows} x {columns} cells, {options.repeats} runs")
    print(f"{'':36}{'seconds':>9}{'ours / it':>11}{'peak MiB':>10}{'mean difference':>17}")
    for name, repeats in runs.items():
        difference = np.nanmean(np.abs(repeats[0]["values"] / ours["values"] - 1))
        ratio = seconds["modis-warp"] / seconds[name]
        print(f"{name:36}{seconds[name]:9.2f}{ratio:11.2f}{peaks[name]:10.0f}{difference:17.3%}")
    passed = seconds["modis-warp"] <= min(seconds.values()) and peaks["modis-warp"] < MEMORY_LIMIT_MIB
    return 0 if passed else 1


if __name__ == "__main__":
    sys.exit(main())
