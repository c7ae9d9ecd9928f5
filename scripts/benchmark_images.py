"""Score single images on cells that were hidden, against stationary kriging.

    MODIS_WARP_DATA=... python scripts/benchmark_images.py [--only TEXT] [--each] [--model NAME]

Kriging's scores are those in scenes/baselines.json and dates/baselines.json (see data/README.md). RMSE, CRPS
and the interval score are given as ratios to kriging's, which are averaged geometrically.
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
from cases import data_folder
from reporting import print_heading, print_row, recorded_baselines
from scipy.stats import gmean

import modis_warp as mw

# Our names for the scores, and theirs in the files of baselines.
SCORES = {"rmspe": "rmse", "crps": "crps", "interval_score": "interval"}


def group_of(collection: str, case: str) -> str:
    scene, mask = case.split("/")
    if collection == "dates":
        return "Single dates of the series"
    if scene == "lst":
        return "Temperatures of Heaton et al."
    return "Radiance, 4,000 cells kept" if mask == "sparse" else "Radiance, clouds cut out"


def score_image(gapped: Path, kriging: dict[str, float], **choices: Any) -> list[float]:
    """Return the three ratios and the coverage."""
    scores = mw.score(mw.fill(mw.open_scene(gapped), **choices), mw.open_scene(gapped.with_name("truth.tif")))
    return [*(scores[ours] / kriging[theirs] for ours, theirs in SCORES.items()), scores["coverage"]]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="take only the cases whose names hold this text")
    parser.add_argument("--each", action="store_true", help="give each image a row of its own")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--effort", default="normal")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    groups: dict[str, list[list[float]]] = {}
    for collection in ("scenes", "dates"):
        for case, baselines in recorded_baselines(collection).items():
            if arguments.only in case:
                gapped = data_folder() / collection / f"{case}.tif"
                row = score_image(
                    gapped, baselines["kriging"], model=arguments.model, effort=arguments.effort
                )
                groups.setdefault(case if arguments.each else group_of(collection, case), []).append(row)
    if not groups:
        raise SystemExit(f"No case has {arguments.only!r} in its name.")

    print_heading("Images", "RMSE", "Worst RMSE", "CRPS", "Interval", "Coverage", "Lowest coverage")
    for name, rows in groups.items():
        rmse, crps, interval, coverage = np.transpose(rows)
        figures = gmean(rmse), rmse.max(), gmean(crps), gmean(interval), coverage.mean(), coverage.min()
        print_row(f"{name} ({len(rows)})", *(f"{figure:.3f}" for figure in figures))


if __name__ == "__main__":
    main()
