"""Show what each part of the series' model earns, and what it costs, by changing one at a time.

    MODIS_WARP_DATA=... python scripts/benchmark_effort.py [--only TEXT] [--times]

Each row gives changes from `--effort normal`. The hidden cells of stacks/ are filled with --no-clean, so that
they judge the model alone, and the masked series of real_clouds/ as by default. The time is the lesser of two
runs of `mw.fill` on one thread, on 30 dates of 372 x 744 cells that are mirrored from a real series.
"""

import argparse
import logging
import time
from collections.abc import Callable, Iterator
from dataclasses import replace
from functools import partial
from typing import Any
from unittest.mock import patch

import numpy as np
import xarray as xr
from benchmark_real_clouds import score_case
from cases import data_folder, mirrored_stack
from reporting import print_heading, print_row, recorded_baselines
from scipy.stats import gmean

import modis_warp as mw
from modis_warp.engine.threads import limit_threads
from modis_warp.evaluation.scores import gaussian_scores
from modis_warp.gapfill.series.presets import EFFORTS

NORMAL, FAST = EFFORTS["normal"], EFFORTS["fast"]


def as_at_fast(*names: str) -> dict[str, Any]:
    return {name: getattr(FAST, name) for name in names}


# Changes to the effort, and keywords of the fill.
VARIANTS: dict[str, tuple[dict[str, Any], dict[str, Any]]] = {
    "None": ({}, {}),
    "Another seed": ({}, {"seed": 1}),
    "Without likeness": ({"knots": 0}, {}),
    "Without the calibration": ({"cut_dates": 0}, {}),
    "The screening of `fast`": (
        as_at_fast("screening_rounds", "contrast_rounds", "most_stride", "lookback"),
        {},
    ),
    "The background of `fast`": (
        as_at_fast("pattern_rounds", "middle_step", "outlying_cells", "history_rounds", "history_cells"),
        {},
    ),
    "The steps and neighbours of `fast`": (as_at_fast("steps", "neighbours", "kriging_neighbours"), {}),
    "With the warp": ({"warp": True}, {}),
    "With the fields": ({"fields": True}, {}),
    "With a background of whole images": ({"whole_images": True}, {}),
    "Kriging every cell of a gap": ({"kriged_depth": 64}, {}),
    "`--effort fast`": ({}, {"effort": "fast"}),
    "`--effort thorough`": ({}, {"effort": "thorough"}),
}


def on_hidden_cells(name: str, **choices: Any) -> list[float]:
    """The RMSE, the CRPS and the coverage under the cut-out clouds of one stack."""
    folder = data_folder() / "stacks" / name
    series, truth = mw.open_series(folder / "gapped.nc").compute(), xr.load_dataset(folder / "truth.nc").value
    result, observed = mw.fill(series, series=True, clean=False, **choices), series.notnull().to_numpy()
    cut = truth.notnull().values & ~observed & observed.any(axis=0) & observed.any(axis=(1, 2), keepdims=True)
    scores = gaussian_scores(
        truth.values[cut], result.prediction.values[cut], result.standard_error.values[cut]
    )
    return [scores["rmspe"], scores["crps"], scores["coverage"]]


def scores(**choices: Any) -> np.ndarray:
    """The RMSE and the CRPS of hidden cells, the RMSE under real clouds, and the hidden cells' coverage."""
    rmse, crps, coverage = np.array(
        [on_hidden_cells(name, **choices) for name in recorded_baselines("stacks")]
    ).T
    under_clouds = [
        score_case(
            data_folder() / "real_clouds" / name, unmasked=False, recorded=True, every=None, **choices
        ).ratio
        for name in recorded_baselines("real_clouds")
    ]
    return np.array([gmean(rmse), gmean(crps), gmean(under_clouds), coverage.mean()])


def seconds(block: xr.DataArray, **choices: Any) -> float:
    start = time.process_time()
    with limit_threads(1):
        mw.fill(block, series=True, **choices)
    return time.process_time() - start


def of_each(measure: Callable[..., Any], names: list[str]) -> Iterator[Any]:
    for name in names:
        changes, choices = VARIANTS[name]
        with patch.dict(EFFORTS, normal=replace(NORMAL, **changes)):
            measured = measure(**choices)
        yield measured


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="take only the rows whose names hold this text")
    parser.add_argument("--times", action="store_true", help="measure only the times")
    given = parser.parse_args()
    logging.disable(logging.WARNING)

    names = [name for name in VARIANTS if given.only in name or name == "None"]
    block = mirrored_stack("ndvi_alaska_16day", 30, 744)[:, :372].copy()
    least = np.min([list(of_each(partial(seconds, block), names)) for _ in range(2)], axis=0)
    times = [f"{least[0]:.1f} s", *(f"{own / least[0] - 1:+.0%}" for own in least[1:])]
    if given.times:
        print_heading("Change", "Time")
        for row in zip(names, times, strict=True):
            print_row(*row)
        return
    print_heading("Change", "Hidden cells: RMSE", "CRPS", "Coverage", "Real clouds: RMSE", "Time")
    usual = None
    for name, own, taken in zip(names, of_each(scores, names), times, strict=True):
        usual = own if usual is None else usual
        rmse, crps, under_clouds, _ = ("" if own is usual else f"{each:+.1%}" for each in own / usual - 1)
        print_row(name, rmse, crps, f"{own[3]:.3f}", under_clouds, taken)


if __name__ == "__main__":
    main()
