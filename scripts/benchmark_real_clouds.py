"""Score series under their own clouds, beside linear interpolation and a Whittaker smoother.

    MODIS_WARP_DATA=... python scripts/benchmark_real_clouds.py [--unmasked] [--only TEXT] [--no-clean]
        [--every 10d] [--recorded]
    MODIS_WARP_DATA=... python scripts/benchmark_real_clouds.py --summary

Each case has a reference for some cloudy dates, made from clear dates that were taken out of the series (see
data/README.md). By default the masked series is filled, and its gaps are scored. With --unmasked the clouds
are left in and cleaned, and every cell of the reference is scored. The ratio is our RMSE over the better
baseline's, band by band, and ratios are averaged geometrically. Coverage makes no allowance for the
reference's own error.

With --every the series is cleaned and given at that step, and scored by interpolating that to its own dates.
The last column counts, for the mean cell, the dates that lie over 0.2 below both their neighbours.

The baselines are computed in the same run. With --recorded, those of real_clouds/baselines.json are taken.
--summary prints the manual's table: the default, --unmasked and --no-clean side by side.
"""

import argparse
import logging
from pathlib import Path
from typing import NamedTuple

import numpy as np
import xarray as xr
from cases import data_folder
from reporting import TITLES, print_heading, print_row, recorded_baselines

import modis_warp as mw
from modis_warp.evaluation.baseline import by_band, fill_linearly
from modis_warp.evaluation.scores import coverage, gaussian_interval, rmspe
from modis_warp.evaluation.whittaker import best_whittaker
from modis_warp.gapfill.series.stretches import days_of


class Row(NamedTuple):
    ratio: float
    over_linear: float
    over_whittaker: float
    coverage: float
    dips: float


def score_case(folder: Path, *, unmasked: bool, recorded: bool, **choices: object) -> Row:
    masked, reference = (
        by_band(xr.load_dataset(folder / name)["value"].transpose("time", ...).values)
        for name in ("masked.nc", "reference.nc")
    )
    scored = np.isfinite(reference) & np.isfinite(masked).any(axis=0) & (unmasked | np.isnan(masked))
    series = mw.open_series(folder / ("unmasked.nc" if unmasked else "masked.nc")).compute()
    result = mw.fill(series, series=True, **choices)
    values = by_band(result.prediction.values)
    dips = (np.minimum(values[:-2], values[2:]) - values[1:-1] > 0.2).sum(axis=0)
    if choices["every"]:
        result = result[["prediction", "standard_error"]].interp(
            time=series.time, kwargs={"fill_value": "extrapolate"}
        )
    given, means, sds = (
        by_band(array.values) for array in (series, result.prediction, result.standard_error)
    )

    rows = []
    for band in range(given.shape[1]):
        cells = scored[:, band].any(axis=0)
        histories, truths, mean, sd, where = (
            a[:, band, cells] for a in (given, reference, means, sds, scored)
        )
        # The smoother is chosen on the reference itself, with an envelope on either side or none.
        smoother = best_whittaker(histories, days_of(series), np.where(where, truths, np.nan), 0)
        fills = (
            mean,
            fill_linearly(histories, series.time.values),
            smoother.smooth(histories, days_of(series)),
        )
        ours, linear, smoothed = (rmspe(truths[where], fill[where]) for fill in fills)
        if recorded:
            known = recorded_baselines("real_clouds")[folder.name]["unmasked" if unmasked else "masked"][band]
            linear, smoothed = known["linear"], known["whittaker"]
        # A cell that was kept as it was observed has no interval.
        predicted = where & (sd > 0)
        covered = coverage(truths[predicted], *gaussian_interval(mean[predicted], sd[predicted]))
        rows.append(
            Row(
                ours / min(linear, smoothed),
                ours / linear,
                ours / smoothed,
                covered,
                dips[band, cells].mean(),
            )
        )
    return mean_of(rows)


def mean_of(rows: list[Row]) -> Row:
    table = np.array(rows)
    return Row(*np.exp(np.log(table[:, :-2]).mean(axis=0)), *table[:, -2:].mean(axis=0))


def show(name: str, row: Row) -> None:
    print_row(name, *(f"{figure:.2f}" for figure in row))


def summarise(folders: list[Path], *, recorded: bool, effort: str) -> None:
    """Print the ratio and the coverage of three fills of each case. Some cases have no unmasked series."""

    def scored(folder: Path, unmasked: bool, clean: bool | None) -> Row | None:
        if unmasked and not (folder / "unmasked.nc").exists():
            return None
        return score_case(
            folder, unmasked=unmasked, recorded=recorded, clean=clean, effort=effort, every=None
        )

    def show_fills(name: str, fills: list[Row | None]) -> None:
        print_row(name, *(f"{row.ratio:.2f}, {row.coverage:.2f}" if row else "" for row in fills))

    print_heading("Series", "Default", "No mask, `--clean`", "`--no-clean`")
    table = []
    for folder in folders:
        table.append([scored(folder, False, None), scored(folder, True, True), scored(folder, False, False)])
        show_fills(TITLES.get(folder.name, folder.name), table[-1])
    columns = [list(filter(None, column)) for column in zip(*table, strict=True)]
    show_fills("**All**", [mean_of(rows) if rows else None for rows in columns])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--unmasked", action="store_true", help="leave the clouds in, and fill with --clean")
    parser.add_argument("--no-clean", action="store_true", help="believe every observed cell")
    parser.add_argument("--only", default="", help="take only the cases whose name holds this text")
    parser.add_argument("--every", help="score the cleaned series at this regular step")
    parser.add_argument("--effort", default="normal")
    parser.add_argument("--recorded", action="store_true", help="compare with the recorded baselines")
    parser.add_argument("--summary", action="store_true", help="score three kinds of fill side by side")
    arguments = parser.parse_args()
    if arguments.summary and (arguments.unmasked or arguments.no_clean or arguments.every):
        parser.error("--summary chooses its own fills: leave out --unmasked, --no-clean and --every")
    logging.disable(logging.WARNING)

    name = "unmasked.nc" if arguments.unmasked else "masked.nc"
    folders = [path.parent for path in sorted(data_folder().glob(f"real_clouds/*/{name}"))]
    if not (folders := [folder for folder in folders if arguments.only in folder.name]):
        raise SystemExit(f"No such case is in {data_folder() / 'real_clouds'}. See data/README.md.")
    if arguments.summary:
        summarise(folders, recorded=arguments.recorded, effort=arguments.effort)
        return
    clean = False if arguments.no_clean else bool(arguments.unmasked or arguments.every) or None
    print_heading(
        "Series", "RMSE over the better baseline's", "Over linear", "Over Whittaker", "Coverage", "Dips"
    )
    rows = []
    for folder in folders:
        rows.append(
            score_case(
                folder,
                unmasked=arguments.unmasked,
                recorded=arguments.recorded,
                clean=clean,
                effort=arguments.effort,
                every=arguments.every,
            )
        )
        show(folder.name, rows[-1])
    show("All", mean_of(rows))


if __name__ == "__main__":
    main()
