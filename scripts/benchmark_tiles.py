"""Score a scene filled in small tiles against the same scene filled whole, and look for seams.

    MODIS_WARP_DATA=... python scripts/benchmark_tiles.py [--scenes lst] [--sizes 100 128 160 256]

A step is the difference between two filled neighbours. The step ratios are the mean step across tile borders
over the mean step along the lines within three cells of them, which cross the same gaps. The untiled fill is
measured on the same lines, and shows what such a ratio is without any seam. The last column is the mean step
wherever tiles are blended, over the untiled fill's there.
"""

import argparse
import os
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.evaluation.scores import gaussian_scores
from modis_warp.gapfill.tiles.tiling import Tiling


def scores(result: xr.Dataset, truth: np.ndarray) -> dict[str, float]:
    hidden = (result.status.values == 1) & np.isfinite(truth)
    return gaussian_scores(
        truth[hidden], result.prediction.values[hidden], result.standard_error.values[hidden]
    )


def mean_step(result: xr.Dataset, name: str, tiling: Tiling, offsets: list[int]) -> float:
    """The mean step across the lines that lie `offsets` cells from a border."""
    filled = result[name].where(result.status == 1).values
    steps = [
        np.abs(np.diff(filled, axis=axis)).take(
            np.add.outer(np.cumsum(sizes[:-1], dtype=int) - 1, offsets), axis
        )
        for axis, sizes in enumerate((tiling.heights, tiling.widths))
    ]
    return float(np.nanmean(np.concatenate([step.ravel() for step in steps])))


def step_ratios(tiled: xr.Dataset, whole: xr.Dataset, name: str, tiling: Tiling) -> str:
    ours, untiled = (
        mean_step(result, name, tiling, [0]) / mean_step(result, name, tiling, [-3, -2, -1, 1, 2, 3])
        for result in (tiled, whole)
    )
    return f"{ours:.2f} ({untiled:.2f})"


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--scenes", nargs="+", default=["lst"])
    parser.add_argument("--sizes", type=int, nargs="+", default=[100, 128, 160, 256])
    parser.add_argument("--model", default="auto")
    parser.add_argument("--effort", default="normal")
    arguments = parser.parse_args()
    if "MODIS_WARP_DATA" not in os.environ:
        parser.error("set MODIS_WARP_DATA to the folder that data/README.md describes")
    settings = {"model": arguments.model, "effort": arguments.effort}

    print(
        "| Scene | Tile size | Tiles | RMSE | CRPS | CRPS over untiled | Coverage "
        "| Step ratio, prediction (untiled) | Step ratio, error (untiled) | Blend over untiled |"
    )
    print("|---" * 10 + "|")
    for name in arguments.scenes:
        folder = Path(os.environ["MODIS_WARP_DATA"], "scenes", name)
        scene, truth = open_scene(folder / "clouds.tif"), open_scene(folder / "truth.tif").values
        whole = fill(scene, **settings)
        base = scores(whole, truth)
        print("| {} | none | 1 | {rmspe:.4g} | {crps:.4g} | | {coverage:.3f} | | | |".format(name, **base))
        for size in arguments.sizes:
            if (tiling := Tiling.of(scene.shape, size)).count == 1:
                continue
            tiled = fill(scene, tile_size=size, **settings)
            ours = scores(tiled, truth)
            seams = " | ".join(
                step_ratios(tiled, whole, part, tiling) for part in ("prediction", "standard_error")
            )
            blend = list(range(-tiling.halo, tiling.halo + 1))
            roughness = np.divide(
                *(mean_step(result, "prediction", tiling, blend) for result in (tiled, whole))
            )
            print(
                f"| {name} | {size} | {tiling.count} | {ours['rmspe']:.4g} | {ours['crps']:.4g} "
                f"| {ours['crps'] / base['crps']:.3f} | {ours['coverage']:.3f} | {seams} | {roughness:.2f} |",
                flush=True,
            )


if __name__ == "__main__":
    main()
