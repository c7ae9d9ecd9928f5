"""The share of each cell that a polygon covers, against Shapely and against areas on the globe."""

import numpy as np
import pyproj
import pytest
import shapely
from affine import Affine
from hypothesis import given
from hypothesis import strategies as st

from modis_warp.grids.align import CellGeometry
from modis_warp.grids.coverage import Locator, Outline

DEGREES = pyproj.CRS("OGC:CRS84")


def covered(polygon, cells, crs=None, rows=None):
    rings = [np.array(ring.coords) for ring in (polygon.exterior, *polygon.interiors)]
    rows = rows or slice(0, cells.shape[0])
    down, across, shares = Outline([rings], Locator(cells, crs)).coverage(rows, slice(0, cells.shape[1]))
    grid = np.zeros((rows.stop - rows.start, cells.shape[1]))
    grid[down, across] = shares
    return grid


@given(st.integers(0, 10_000), st.sampled_from([0.2, 3, 12]), st.booleans())
def test_shares_are_those_of_an_exact_intersection(seed, size, on_lines):
    rng = np.random.default_rng(seed)
    angles = (np.arange(9) + rng.random(9)) * 2 * np.pi / 9
    spokes = size * rng.uniform(0.5, 1, (9, 1)) * np.column_stack([np.cos(angles), np.sin(angles)])
    centre = rng.uniform(-2, 10, 2)
    polygon = shapely.Polygon((centre + spokes)[:: rng.choice([-1, 1])], [centre + 0.3 * spokes])
    polygon = shapely.box(*np.floor(centre), *np.ceil(centre + size)) if on_lines else polygon
    rows, columns = np.indices((7, 9))
    expected = shapely.area(shapely.intersection(polygon, shapely.box(columns, rows, columns + 1, rows + 1)))
    cells = CellGeometry((7, 9), Affine.identity(), None)
    np.testing.assert_allclose(covered(polygon, cells), expected, atol=1e-9)
    np.testing.assert_allclose(covered(polygon, cells, rows=slice(2, 5)), expected[2:5], atol=1e-9)


@pytest.mark.parametrize(
    ("crs", "box"),
    [
        ("+proj=sinu +R=6371000", (20, 40, 35, 60)),
        ("+proj=laea +lon_0=180 +R=6371000", (170, -20, 195, -10)),
        ("+proj=laea +lon_0=180 +R=6371000", (-178, -20, -170, -10)),
        ("+proj=laea +lat_0=90 +R=6371000", (-180, 70, 180, 90)),
    ],
)
def test_a_box_of_degrees_keeps_its_area_on_an_equal_area_map(crs, box):
    cells = CellGeometry((140, 140), Affine(1e5, 0, -7e6, 0, -1e5, 7e6), pyproj.CRS(crs).to_wkt())
    west, south, east, north = np.radians(box)
    area = 6371**2 * (east - west) * (np.sin(north) - np.sin(south))
    assert covered(shapely.box(*box), cells, DEGREES).sum() * 100**2 == pytest.approx(area, rel=1e-3)


@pytest.mark.parametrize("shape", [(1, 1), (1, 30), (5, 6)])
def test_a_continent_covers_a_small_grid_whose_map_cannot_show_it(shape):
    cells = CellGeometry(shape, Affine(30, 0, 500_000, 0, -30, 5e6), pyproj.CRS(32633).to_wkt())
    np.testing.assert_allclose(covered(shapely.box(-100, -80, 170, 80), cells, DEGREES), 1)


@pytest.mark.parametrize("crs", [DEGREES, pyproj.CRS(4269), pyproj.CRS(3857)])
def test_a_zone_across_greenwich_lies_at_both_ends_of_a_grid_from_0_to_360(crs):
    cells = CellGeometry((18, 36), Affine(10, 0, 0, 0, -10, 90), pyproj.CRS(4326).to_wkt())
    (west, east), (south, north) = pyproj.Transformer.from_crs(DEGREES, crs, always_xy=True).transform(
        [-15, 10], [0, 10]
    )
    shares = covered(shapely.box(west, south, east, north), cells, crs)
    np.testing.assert_allclose([*shares[8, [0, 34, 35]], shares.sum()], [1, 0.5, 1, 2.5], atol=1e-4)
