"""Gaps that grow, and a reach in kilometres."""

import numpy as np
import pytest
from affine import Affine

from modis_warp.errors import InputError
from modis_warp.ingest.overlays import Overlays, align_overlays, split_distance
from tests.ingest.series.simulated import days
from tests.makers import scene_of


@pytest.mark.parametrize("lazy", [False, True])
def test_gaps_and_dated_masks_grow_but_a_coast_does_not(lazy):
    values, clouds = np.ones((2, 9, 12), "float32"), np.zeros((2, 9, 12), bool)
    values[0, 4, 5] = values[:, :, 10:] = np.nan
    clouds[1, 2, 2] = True
    stack = scene_of(values, dims=("time",), time=days(2).astype("datetime64[ns]"))
    mask, stack = stack.copy(data=clouds), stack.assign_coords(in_domain=(("y", "x"), values[1] == 1))
    aligned = align_overlays(Overlays(mask=mask, grow_gaps=1), stack.chunk(5) if lazy else stack)
    expected = np.zeros(values.shape, bool)
    expected[0, 3:6, 4:7] = expected[1, 1:4, 1:4] = True
    np.testing.assert_array_equal(aligned.masked, expected)


@pytest.mark.parametrize("lazy", [False, True])
def test_a_reach_is_measured_on_the_ground(lazy):
    values = np.full((21, 21), np.nan, "float32")
    values[10, 10] = 1
    # At 60 degrees north these cells are 11.1 km high and half as wide.
    scene = scene_of(values, Affine(0.1, 0, 0, 0, -0.1, 61.05), "EPSG:4326")
    region = np.asarray(align_overlays(Overlays(reach="25km"), scene.chunk(8) if lazy else scene).region)
    assert (region[:, 10].sum(), region[10].sum()) == (5, 9)


def test_distances_as_people_type_them():
    assert [split_distance(text) for text in ("2,5 KM", "2,5", 3)] == [
        (None, "2,5 KM"),
        (2.5, None),
        (3, None),
    ]
    with pytest.raises(InputError, match="20km"):
        split_distance("20 miles")
