"""Measure `fill --series`: on real series beside pydineof, and on simulated ones of growing length.

    MODIS_WARP_DATA=... python scripts/benchmark_series.py real [--only TEXT] [--earlier CHECKOUT]
    python scripts/benchmark_series.py scale [--side 600] [--dates 92 920]

Times are those of the whole command, and of pydineof's fit alone. --earlier also times `fill --borrow` from
another checkout of this project. Needs Linux or macOS, and the `benchmark` extra.
"""

import argparse
import contextlib
import io
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import netCDF4
import numpy as np
import xarray as xr
from simulated_series import dates as simulated_dates

from modis_warp.evaluation.scores import coverage, gaussian_interval, rmspe

MAXRSS_PER_GIB = 2**30 if sys.platform == "darwin" else 2**20
MOST_MODES = 20


def time_fill(
    source: Path, output: Path, flag: str = "--series", checkout: Path | None = None
) -> tuple[float, float]:
    """Return the seconds and the peak GiB of one command."""
    command = [sys.executable, "-m", "modis_warp", "fill", source, flag, "-o", output, "--overwrite", "-q"]
    start = time.perf_counter()
    # `python -m` prefers the package in the folder where it starts.
    with subprocess.Popen(command, cwd=checkout) as process:
        _, status, usage = os.wait4(process.pid, 0)
        process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        raise SystemExit(f"The fill of {source} failed.")
    return time.perf_counter() - start, usage.ru_maxrss / MAXRSS_PER_GIB


def write_simulated(path: Path, count: int, side: int) -> Path:
    """Date by date, since a child's peak memory starts from its parent's."""
    with netCDF4.Dataset(path, "w") as file:
        file.title = "A simulated series"
        for name, units, values in (
            ("time", "days since 2001-01-01", np.arange(count)),
            ("lat", "degrees_north", 5 - 0.01 * np.arange(side)),
            ("lon", "degrees_east", 0.01 * np.arange(side)),
        ):
            file.createDimension(name, len(values))
            file.createVariable(name, "f8", (name,))[:] = values
            file[name].units = units
        cube = file.createVariable("temperature", "f4", ("time", "lat", "lon"), fill_value=np.nan)
        cube.units = "K"
        for date, (truth, clouds) in enumerate(simulated_dates(count, side)):
            cube[date] = np.where(clouds, np.nan, truth)
    return path


def warm_up(scratch: Path, flag: str = "--series", checkout: Path | None = None) -> None:
    """The first run compiles the kernels, and is not counted."""
    time_fill(write_simulated(scratch / "small.nc", 6, 48), scratch / "filled.nc", flag, checkout)


def scale(scratch: Path, side: int, counts: list[int]) -> None:
    print(
        "| Dates | Gaps | Seconds | Peak GiB | Time ratio | Memory ratio | RMSE | Coverage |\n"
        + "|---" * 8
        + "|"
    )
    costs = []
    for count in counts:
        costs.append(time_fill(write_simulated(scratch / "cube.nc", count, side), scratch / "filled.nc"))
        totals = np.zeros(3)
        with netCDF4.Dataset(scratch / "filled.nc") as filled:
            filled.set_auto_mask(False)
            for date, (truth, clouds) in enumerate(simulated_dates(count, side)):
                errors = (filled["prediction"][date] - truth)[clouds]
                covered = np.abs(errors) < 1.96 * filled["standard_error"][date][clouds]
                totals += errors.size, np.sum(errors**2, dtype=float), covered.sum()
        (seconds, memory), ratios = costs[-1], np.divide(costs[-1], costs[0])
        cells, squares, covered = totals
        print(
            f"| {count} of {side} x {side} | {cells / count / side**2:.0%} | {seconds:.0f} | {memory:.2f} |",
            f"{ratios[0]:.1f} | {ratios[1]:.2f} | {np.sqrt(squares / cells):.3f} | {covered / cells:.3f} |",
            flush=True,
        )


def dineof(stack: xr.DataArray) -> tuple[np.ndarray, float]:
    """pydineof's fill of the dates that have observations, without its time filter, and its seconds."""
    import pydineof

    known = stack.notnull().any(stack.dims[1:]).values
    given = stack[known].rename(dict(zip(stack.dims[1:], ("lat", "lon"), strict=True))).astype(float)
    # It needs six more vectors than modes, and more dates than vectors.
    modes = max(1, min(MOST_MODES, len(given) - 7))
    start = time.perf_counter()
    with contextlib.redirect_stdout(io.StringIO()):
        filled = pydineof.run_2D(given, given.notnull().any("time"), modes, modes + 6, alpha=0, seed=0)
    seconds, values = time.perf_counter() - start, np.full(stack.shape, np.nan)
    values[known] = filled.reindex_like(given).transpose(*given.dims).values
    return values, seconds


def real(scratch: Path, only: str, earlier: Path | None) -> None:
    print(
        "| Series | RMSE over pydineof's | Coverage | Seconds | pydineof's | The earlier --borrow's |\n"
        + "|---" * 6
        + "|"
    )
    for folder in sorted(Path(os.environ["MODIS_WARP_DATA"]).resolve().glob(f"stacks/*{only}*/")):
        gapped, truth = (xr.load_dataset(folder / f"{name}.nc").value for name in ("gapped", "truth"))
        seconds, _ = time_fill(folder / "gapped.nc", scratch / "filled.nc")
        result = xr.load_dataset(scratch / "filled.nc")
        theirs, their_seconds = dineof(gapped)
        scored = (gapped.isnull() & truth.notnull()).values & np.isfinite(theirs)
        true, mean, spread = (
            array.values[scored] for array in (truth, result.prediction, result.standard_error)
        )
        before = (
            f"{time_fill(folder / 'gapped.nc', scratch / 'filled.nc', '--borrow', earlier)[0]:.0f}"
            if earlier
            else ""
        )
        ratio, covered = (
            rmspe(true, mean) / rmspe(true, theirs[scored]),
            coverage(true, *gaussian_interval(mean, spread)),
        )
        times = f"{seconds:.1f} | {their_seconds:.1f} | {before}"
        print(f"| {folder.name} | {ratio:.3f} | {covered:.3f} | {times} |", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("part", choices=("real", "scale"))
    parser.add_argument("--only", default="", help="run the series whose names hold this text")
    parser.add_argument("--earlier", type=Path)
    parser.add_argument("--side", type=int, default=600)
    parser.add_argument("--dates", type=int, nargs="+", default=[92, 920])
    arguments = parser.parse_args()
    if arguments.part == "real" and "MODIS_WARP_DATA" not in os.environ:
        parser.error("set MODIS_WARP_DATA to the folder that data/README.md describes")
    with tempfile.TemporaryDirectory() as name:
        warm_up(Path(name))
        if arguments.earlier:
            warm_up(Path(name), "--borrow", arguments.earlier)
        if arguments.part == "real":
            real(Path(name), arguments.only, arguments.earlier)
        else:
            scale(Path(name), arguments.side, arguments.dates)


if __name__ == "__main__":
    main()
