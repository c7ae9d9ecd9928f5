"""Measure how often the 95% intervals of zones' means hold, on the hidden cells of the real stacks.

    MODIS_WARP_DATA=... python scripts/benchmark_zones.py [--effort fast] [--samples 50] [--no-clean]

Each grid is cut into 8 x 8, 3 x 3 and one zone, and `mw.table` averages the hidden cells of each.
"""

import argparse
import json
import logging
import os
import tempfile
from itertools import pairwise, product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from affine import Affine

import modis_warp as mw
from modis_warp.core.georeference import place

CUTS = (8, 3, 1)
KINDS = ("Dates with observations", "Dates hidden whole", "Seasons")
LEAST_CELLS = 10
# Only the cells matter here, and some stacks have no map.
GRID = Affine(1000, 0, 0, 0, -1000, 0)


def write_zones(path: Path, shape: tuple[int, ...], cuts: int) -> None:
    rows, columns = (np.linspace(0, size, cuts + 1).astype(int).tolist() for size in shape)
    rings = [
        [
            GRID * corner
            for corner in ((left, top), (right, top), (right, bottom), (left, bottom), (left, top))
        ]
        for (top, bottom), (left, right) in product(pairwise(rows), pairwise(columns))
    ]
    features = [{"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}} for ring in rings]
    crs = {"type": "name", "properties": {"name": "EPSG:3857"}}
    path.write_text(json.dumps({"type": "FeatureCollection", "crs": crs, "features": features}))


def errors_of(
    result: xr.Dataset, truth: np.ndarray, hidden: np.ndarray, zones: Path, over: str | None
) -> np.ndarray:
    """The errors of the means of the `hidden` cells, in standard errors."""

    def means(values: np.ndarray, period: str | None = over) -> np.ndarray:
        plain = result.drop_vars("samples").assign(prediction=(result.prediction.dims, values))
        return mw.table(plain, zones=zones, over=period)["mean"].to_numpy()

    table = mw.table(result.assign(prediction=result.prediction.where(hidden)), zones=zones, over=over)
    error = (table["mean"] - means(np.where(hidden, truth, np.nan))) / table["standard_error"]
    cells = means(hidden.astype(float)) * hidden[0].size / len(json.loads(zones.read_text())["features"])
    return error[cells * (table["dates"] if over else 1) > LEAST_CELLS].to_numpy()


def coverages(folder: Path, zones: Path, **choices: Any) -> np.ndarray:
    """(kinds, cuts): the share of intervals that hold."""
    truth, gapped = (xr.load_dataset(folder / f"{name}.nc")["value"] for name in ("truth", "gapped"))
    result = mw.fill(gapped, series=True, **choices)
    layers = {name: (("sample", "time", "y", "x")[-v.ndim :], v.to_numpy()) for name, v in result.items()}
    result = place(xr.Dataset(layers, {"time": gapped["time"].to_numpy()}), GRID, "EPSG:3857")
    seen = np.isfinite(gapped.to_numpy())
    hidden = np.isfinite(truth.to_numpy()) & ~seen & seen.any(axis=0)
    shown = seen.any(axis=(1, 2), keepdims=True)
    kinds = (hidden & shown, None), (hidden & ~shown, None), (hidden, "season")
    shares = np.full((len(KINDS), len(CUTS)), np.nan)
    for column, cuts in enumerate(CUTS):
        write_zones(zones, hidden.shape[1:], cuts)
        for row, (cells, over) in enumerate(kinds):
            if (errors := errors_of(result, truth.to_numpy(), cells, zones, over)).size:
                shares[row, column] = np.mean(np.abs(errors) <= 1.96)
    return shares


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--effort", default="fast")
    parser.add_argument("--samples", type=int, default=50)
    parser.add_argument("--only", default="", help="the stacks whose names hold this text")
    parser.add_argument("--no-clean", dest="clean", action="store_const", const=False, help="as for fill")
    options = parser.parse_args()
    choices = {name: getattr(options, name) for name in ("effort", "samples", "clean")}
    logging.disable(logging.WARNING)

    def show(name: str, shares: np.ndarray) -> None:
        print(
            f"| {name} |", *(" / ".join(f"{share:.2f}" for share in row) + " |" for row in shares), flush=True
        )

    print(f"| Stack | {' | '.join(KINDS)} |\n|---|---|---|---|")
    stacks, found = Path(os.environ["MODIS_WARP_DATA"], "stacks"), []
    with tempfile.TemporaryDirectory() as scratch:
        for file in sorted(stacks.glob(f"*{options.only}*/gapped.nc")):
            found.append(coverages(file.parent, Path(scratch, "zones.geojson"), **choices))
            show(file.parent.name, found[-1])
    show("Mean", np.nanmean(found, axis=0))


if __name__ == "__main__":
    main()
