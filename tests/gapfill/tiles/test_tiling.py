import math

from hypothesis import given
from hypothesis import strategies as st

from modis_warp.gapfill.tiles.tiling import Tiling


@given(st.integers(1, 6000), st.integers(1, 6000), st.integers(32**2, 640**2))
def test_cores_of_an_area_cover_the_grid_and_are_no_more_than_square_ones(rows, columns, cells):
    tiling = Tiling.of_area((rows, columns), cells, 16)
    assert (sum(tiling.heights), sum(tiling.widths)) == (rows, columns)
    assert max(tiling.heights) * max(tiling.widths) <= cells
    assert tiling.count <= Tiling.of((rows, columns), math.isqrt(cells)).count
    for sizes in (tiling.heights, tiling.widths):
        assert len(sizes) == 1 or min(sizes) >= tiling.halo > 0
