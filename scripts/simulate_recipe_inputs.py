"""Write simulated inputs for those of the manual's recipes that have no real test files.

    python scripts/simulate_recipe_inputs.py FOLDER

lst/ holds three years of 8-day temperatures, and districts.geojson two zones on their grid. terra/ and aqua/
hold 40 days of morning and afternoon temperatures, and stations.csv what five stations measured each morning.
S2/ holds a season of Sentinel-2's red, near infrared and scene classes, with haze that the classes miss.
"""

import argparse
import json
from collections.abc import Iterable, Iterator
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr
from affine import Affine
from simulated_fields import simulate_season
from simulated_series import dates as simulated_dates

import modis_warp as mw
from modis_warp.core.georeference import place

SIDE = 40
GRID = Affine(0.01, 0, -4, 0, -0.01, 40)
START = np.datetime64("2021-01-01")


def coarse_dates(count: int, seed: int) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    """Every sixth cell of a larger simulation, since its weather needs room."""
    return ((truth[::6, ::6], clouds[::6, ::6]) for truth, clouds in simulated_dates(count, 6 * SIDE, seed))


def write_dates(folder: Path, images: Iterable[np.ndarray], step: int = 1) -> None:
    folder.mkdir(parents=True)
    for date, values in enumerate(images):
        attributes = {"long_name": "simulated land surface temperature", "units": "K"}
        scene = place(xr.DataArray(values, dims=("y", "x"), attrs=attributes), GRID, "EPSG:4326")
        mw.write(scene, folder / f"simulated_{START + step * date}.tif")


def write_bulletin_inputs(folder: Path) -> None:
    composites = islice(coarse_dates(3 * 365, seed=0), 0, None, 8)
    write_dates(folder / "lst", (np.where(clouds, np.nan, truth) for truth, clouds in composites), step=8)
    features = []
    for name, left in (("West", 0), ("East", SIDE // 2)):
        ring = [GRID * (left + SIDE // 2 * x, SIDE * y) for x, y in ((0, 0), (1, 0), (1, 1), (0, 1), (0, 0))]
        shape = {"type": "Polygon", "coordinates": [ring]}
        features.append({"type": "Feature", "properties": {"name": name}, "geometry": shape})
    (folder / "districts.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": features}))


def write_terra_and_aqua(folder: Path, days: int = 40) -> None:
    rng = np.random.default_rng(0)
    morning, clouds = map(np.array, zip(*coarse_dates(days, seed=1), strict=True))
    # By the afternoon the ground is warmer, and the clouds have moved on.
    afternoon, moved = morning + 4 + rng.normal(0, 0.3, morning.shape), np.roll(clouds, SIDE // 3, axis=2)
    write_dates(folder / "terra", np.where(clouds, np.nan, morning))
    write_dates(folder / "aqua", np.where(moved, np.nan, afternoon))
    rows = [
        (f"Simulated {number}", *(GRID * (column + 0.5, row + 0.5)), START + day, morning[day, row, column])
        for number, (row, column) in enumerate(rng.integers(SIDE, size=(5, 2)), 1)
        for day in range(days)
    ]
    stations = pd.DataFrame(rows, columns=["station", "longitude", "latitude", "date", "lst"])
    stations["lst"] += rng.normal(0, 0.2, len(stations))
    stations.round({"longitude": 3, "latitude": 3, "lst": 2}).to_csv(folder / "stations.csv", index=False)


def write_sentinel2(folder: Path) -> None:
    (folder / "S2").mkdir(parents=True)
    season = simulate_season()
    for date in season["time"].to_numpy():
        for band in ("B04", "B08", "SCL"):
            name = f"simulated_S2_{date.astype('datetime64[D]')}_{band}.tif"
            mw.write(season[band].sel(time=date), folder / "S2" / name)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("folder", type=Path)
    target = parser.parse_args().folder
    write_bulletin_inputs(target)
    write_terra_and_aqua(target)
    write_sentinel2(target)
