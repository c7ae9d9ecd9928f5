"""Show what each part of the series' model earns, and what it costs, by changing one at a time.

    MODIS_WARP_DATA=... python scripts/benchmark_effort.py [--only TEXT]

Each row gives changes from `--effort normal`. The hidden cells of stacks/ are filled with --no-clean, so that
they judge the model alone, and the masked series of real_clouds/ as by default. The time is the processor's,
for `mw.fill` on one thread, on 30 dates of 372 x 744 cells that are mirrored from a real series.
"""

import argparse
import logging
import time
from dataclasses import replace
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


def measure(block: xr.DataArray, **choices: Any) -> np.ndarray:
    """The RMSE and the CRPS of hidden cells, the RMSE under real clouds, the seconds, and the coverage."""
    rmse, crps, coverage = np.array(
        [on_hidden_cells(name, **choices) for name in recorded_baselines("stacks")]
    ).T
    under_clouds = [
        score_case(
            data_folder() / "real_clouds" / name, unmasked=False, recorded=True, every=None, **choices
        ).ratio
        for name in recorded_baselines("real_clouds")
    ]
    start = time.process_time()
    with limit_threads(1):
        mw.fill(block, series=True, **choices)
    return np.array(
        [gmean(rmse), gmean(crps), gmean(under_clouds), time.process_time() - start, coverage.mean()]
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="take only the rows whose names hold this text")
    only = parser.parse_args().only
    logging.disable(logging.WARNING)

    block = mirrored_stack("ndvi_alaska_16day", 30, 744)[:, :372].copy()
    usual = measure(block)
    print_heading("Change", "Hidden cells: RMSE", "CRPS", "Real clouds: RMSE", "Time", "Coverage")
    print_row("None", "", "", "", f"{usual[3]:.1f} s", f"{usual[4]:.3f}")
    for name, (changes, choices) in VARIANTS.items():
        if only in name:
            with patch.dict(EFFORTS, normal=replace(NORMAL, **changes)):
                own = measure(block, **choices)
            *scores, seconds, _ = own / usual - 1
            print_row(name, *(f"{score:+.1%}" for score in scores), f"{seconds:+.0%}", f"{own[4]:.3f}")


if __name__ == "__main__":
    main()
