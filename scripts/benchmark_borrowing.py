"""Score stacks of real layers with cut-out gaps, filled with and without borrowing.

    MODIS_WARP_DATA=... python scripts/benchmark_borrowing.py [--only TEXT]

Where clouds are cut out, every layer loses different cells, so the layers borrowed from have gaps too.
Ratios are borrowing over filling alone, as geometric means over the layers with gaps; lower is better.
"""

import argparse
import os
from collections.abc import Callable
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.evaluation.scores import gaussian_scores

# A stack, and the cells (layers, rows, columns) to hide.
Case = tuple[xr.DataArray, np.ndarray]


def with_clouds(data: Path, stack: xr.DataArray) -> Case:
    """Hide the shapes of real clouds, moved and mirrored for each layer."""
    clouds = np.isnan(open_scene(data / "scenes/aqua_cloud/clouds.tif").values)
    rows, columns = stack.shape[1:]
    sheet = np.pad(clouds, [(0, rows + 41 * len(stack)), (0, columns + 67 * len(stack))], mode="symmetric")
    return stack, np.stack([sheet[41 * n :, 67 * n :][:rows, :columns] for n in range(len(stack))])


def seven_bands(data: Path) -> xr.DataArray:
    return open_scene(next(data.glob("products/MOD09A1*")), band=[f"sur_refl_b0{n}" for n in range(1, 8)])


def dead_detectors(data: Path) -> Case:
    """Aqua's band 6 has lost most of its 20 detectors. Terra's has not, so hide 14 rows in every 20 of it."""
    stack = seven_bands(data)
    hidden = np.zeros(stack.shape, bool)
    hidden[5, ~np.isin(np.arange(stack.shape[1]) % 20, (0, 2, 6, 7, 8, 10))] = True
    return stack, hidden


def two_bands(data: Path) -> Case:
    bands = [open_scene(data / "scenes/california_cloud" / name) for name in ("truth.tif", "band4.tif")]
    return with_clouds(data, xr.concat(bands, "band"))


def four_days(data: Path) -> Case:
    paths = sorted(data.glob("l1b_regridded_by_nasa/*.tif"))
    return with_clouds(
        data, xr.concat([open_scene(p, nodata=65535, resolution="3km") for p in paths], "time")
    )


CASES: dict[str, Callable[[Path], Case]] = {
    "MOD09A1, 7 bands; band 6 loses 14 rows in 20": dead_detectors,
    "MOD09A1, 7 bands; clouds": lambda data: with_clouds(data, seven_bands(data)),
    "Aqua bands 3 and 4; clouds": two_bands,
    "Aqua band 4 on 4 days, at 3 km; clouds": four_days,
}


def layer_scores(stack: xr.DataArray, hidden: np.ndarray, **settings) -> list[dict[str, float]]:
    # The stack's own gaps have no truth, and are not filled.
    known = stack.notnull().any(stack.dims[0]).values
    result = fill(stack.where(~hidden), region=known, **settings)
    scored = hidden & stack.notnull().values
    layers = zip(scored, stack.values, result.prediction.values, result.standard_error.values, strict=True)
    return [gaussian_scores(truth[at], mean[at], sd[at]) for at, truth, mean, sd in layers if at.any()]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--only", default="", help="run the cases whose names hold this text")
    parser.add_argument("--model", default="auto")
    parser.add_argument("--effort", default="normal")
    arguments = parser.parse_args()
    if "MODIS_WARP_DATA" not in os.environ:
        parser.error("set MODIS_WARP_DATA to the folder that data/README.md describes")

    print("| Stack | RMSE ratio | CRPS ratio | Worst layer's | Coverage alone | With borrowing |")
    print("|---" * 6 + "|")
    for name, load in CASES.items():
        if arguments.only not in name:
            continue
        case = load(Path(os.environ["MODIS_WARP_DATA"]))
        alone, borrowed = (
            layer_scores(*case, borrow=borrow, model=arguments.model, effort=arguments.effort)
            for borrow in (False, True)
        )
        ratios = np.array(
            [[b[key] / a[key] for key in ("rmspe", "crps")] for a, b in zip(alone, borrowed, strict=True)]
        )
        rmse, crps = np.exp(np.log(ratios).mean(axis=0))
        coverages = " | ".join(
            f"{np.mean([row['coverage'] for row in rows]):.3f}" for rows in (alone, borrowed)
        )
        print(f"| {name} | {rmse:.3f} | {crps:.3f} | {ratios[:, 1].max():.3f} | {coverages} |", flush=True)


if __name__ == "__main__":
    main()
