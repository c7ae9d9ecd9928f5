import numpy as np
import pytest
import xarray as xr
from affine import Affine

from modis_warp.api.filling import fill, fit
from modis_warp.core.georeference import place
from modis_warp.gapfill.tiles.globe import circles_the_globe
from tests.gapfill.simulated import CHEAP

ROWS, COLUMNS = np.indices((24, 72))
TRUTH = np.sin(COLUMNS * np.pi / 12 - 0.4) * np.cos(ROWS / 6) + 0.02 * np.sin(ROWS * COLUMNS)
GAP = (ROWS > 2) & (ROWS < 21) & (COLUMNS < 4)


def on_grid(values, transform, crs="EPSG:4326"):
    return place(xr.DataArray(values, dims=("y", "x")), transform, crs)


@pytest.mark.parametrize(
    ("transform", "crs", "expected"),
    [
        (Affine(5, 0, -180, 0, -5, 60), "EPSG:4326", True),
        (Affine(-5, 0, 360, 0, 5, -60), "EPSG:4326", True),
        (Affine(360 / 71, 0, -182.5, 0, -5, 60), "EPSG:4326", True),
        (Affine(4.9, 0, -180, 0, -5, 60), "EPSG:4326", False),
        (Affine(5, 0, -180, 0, -5, 60), "EPSG:32633", False),
        (Affine(17367530.45 / 36, 0, -17367530.45, 0, -5e5, 6e6), "EPSG:6933", True),
        (Affine(20015109.35 / 36, 0, -20015109.35, 0, -5e5, 6e6), "+proj=sinu +R=6371007.181", False),
    ],
)
def test_only_rows_that_span_360_degrees_wrap(transform, crs, expected):
    assert circles_the_globe(on_grid(TRUTH, transform, crs)) == expected


@pytest.mark.parametrize("way", ["one tile", "tiles", "a fitted model"])
def test_a_gap_at_the_edge_of_the_globe_is_filled_from_both_sides(way):
    def error(width):
        scene = on_grid(np.where(GAP, np.nan, TRUTH), Affine(width, 0, -180, 0, -width, 12 * width))
        options = {"one tile": CHEAP, "tiles": CHEAP | {"tile_size": 36}}.get(way)
        result = fill(scene, **(options or {"model": fit(scene, **CHEAP)}))
        np.testing.assert_array_equal(result.status, GAP)
        return np.sqrt(np.mean((result.prediction.values - TRUTH)[GAP] ** 2))

    assert error(5) < 0.4 * error(4.8)
