import numpy as np
import pytest

import modis_warp as mw

HEADER = "ncols 3\nnrows 2\nxllcorner 10.5\nyllcorner 45\ncellsize 0.25\n"
GRID = HEADER + "NODATA_value -99\n1.5 -99 -3\n4 5 1006.5\n"


@pytest.mark.parametrize(
    "text",
    [
        GRID,
        GRID.replace("5 -99", "5 NA"),
        GRID.replace("-99", "NaN"),
        HEADER + "1.5 nan -3\n4 5 1006.5",
        GRID.replace("-", "\N{MINUS SIGN}"),
        GRID.replace(" ", "\N{NO-BREAK SPACE}"),
        GRID.replace("\n", "\n "),
        GRID.replace("2\n", "2\n  \n"),
        GRID.replace(".", ",").upper(),
        GRID.replace("-3\n", "-3 ") + "\x1a",
    ],
)
def test_a_grid_as_people_write_it(tmp_path, text):
    (tmp_path / "a.asc").write_text(text, "utf-8")
    scene = mw.open_scene(tmp_path / "a.asc")
    np.testing.assert_array_equal(scene, [[1.5, np.nan, -3], [4, 5, 1006.5]])
    assert scene.rio.bounds() == (10.5, 45, 11.25, 45.5)


@pytest.mark.parametrize(
    ("before", "after", "message"),
    [
        ("4 5", "4 cloud", "line 8: 'cloud' is not a number"),
        ("1006.5", "1,006.5", "points and commas"),
        ("4 5", "4", "has 5 values.*2 rows of 3"),
        ("4 5", "4 4 5", "has 7 values"),
    ],
)
def test_what_gdal_would_misread_is_refused(tmp_path, before, after, message):
    (tmp_path / "a.asc").write_text(GRID.replace(before, after))
    with pytest.raises(mw.ModisWarpError, match=message):
        mw.open_scene(tmp_path / "a.asc")
