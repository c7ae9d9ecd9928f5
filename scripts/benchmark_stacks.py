"""Score series on cells that were hidden, against DINEOF and linear interpolation in time.

    MODIS_WARP_DATA=... python scripts/benchmark_stacks.py [--only TEXT] [--effort fast]

Each folder of stacks/ is filled twice: as by default, and with --no-clean, whose figures are in brackets. The
other methods' errors are those in stacks/baselines.json (see data/README.md). A cell that no date shows is
not scored. Ratios are averaged geometrically.
"""

import argparse
import logging
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from cases import data_folder
from reporting import TITLES, print_heading, print_row, recorded_baselines
from scipy.stats import gmean

import modis_warp as mw
from modis_warp.evaluation.scores import gaussian_scores


def score_fill(folder: Path, baselines: dict[str, Any], **choices: Any) -> np.ndarray:
    """Return the RMSE ratio and the coverage (columns) under cut-out clouds and on hidden dates (rows)."""
    series = mw.open_series(folder / "gapped.nc").compute()
    result = mw.fill(series, series=True, **choices)
    truth = xr.load_dataset(folder / "truth.nc")["value"].to_numpy()
    observed = series.notnull().to_numpy()
    withheld = np.isfinite(truth) & ~observed & observed.any(axis=0)
    partly_clear = observed.any(axis=(1, 2), keepdims=True)
    figures = []
    for cells, their_error in (
        (withheld & partly_clear, baselines["dineof"]["rmse"]),
        (withheld & ~partly_clear, baselines["linear"]["date_rmse"]),
    ):
        scores = gaussian_scores(
            truth[cells], result.prediction.values[cells], result.standard_error.values[cells]
        )
        figures.append((scores["rmspe"] / their_error, scores["coverage"]))
    return np.array(figures)


def show(name: str, default: np.ndarray, believed: np.ndarray) -> None:
    print_row(
        name,
        *(f"{first:.3f} ({second:.3f})" for first, second in zip(default.flat, believed.flat, strict=True)),
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="take only the stacks whose names hold this text")
    parser.add_argument("--effort", default="normal")
    arguments = parser.parse_args()
    logging.disable(logging.WARNING)

    stacks, rows = recorded_baselines("stacks", arguments.only), []
    print_heading(
        "Series", "RMSE over DINEOF's", "Coverage", "Whole dates: RMSE over linear", "Their coverage"
    )
    for name, baselines in stacks.items():
        folder = data_folder() / "stacks" / name
        rows.append(
            [score_fill(folder, baselines, clean=clean, effort=arguments.effort) for clean in (None, False)]
        )
        show(TITLES.get(name, name), *rows[-1])
    ratios, coverages = np.moveaxis(rows, -1, 0)
    show("**All**", *np.stack([gmean(ratios), coverages.mean(axis=0)], axis=-1))


if __name__ == "__main__":
    main()
