"""Two ways to the distance from an observation, against SciPy's."""

import dask.array as da
import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import distance_transform_edt

from modis_warp.core.nearness import within
from modis_warp.engine.kernels import cpu


@given(st.integers(0, 99), st.integers(1, 40), st.integers(1, 40), st.sampled_from([0.0, 0.01, 0.1, 0.9]))
def test_depths_and_reaches_are_those_of_the_distance_transform(seed, rows, columns, share):
    rng = np.random.default_rng(seed)
    observed = rng.random((rows, columns)) < share
    assert not within(np.zeros((1, rows, columns), bool), np.inf).any()
    observed[rng.integers(rows), rng.integers(columns)] = True
    expected = distance_transform_edt(~observed)
    np.testing.assert_allclose(cpu.gap_depths(observed), expected, rtol=1e-15)
    for distance in (0.5, 1, np.sqrt(13), 5, 30, np.inf):
        np.testing.assert_array_equal(within(observed[None], distance)[0], expected <= distance)


@given(st.integers(0, 99), st.floats(0.3, 3), st.floats(0.5, 30))
def test_oblong_cells_are_measured_on_the_ground_in_blocks_too(seed, width, distance):
    marked = np.random.default_rng(seed).random((17, 23)) < 0.02
    marked[3, 5] = True
    expected = distance_transform_edt(~marked, (2, width)) <= distance * (1 + 1e-9)
    for array in (marked, da.from_array(marked, 12)):
        np.testing.assert_array_equal(within(array, distance, 2, np.full(17, width)), expected)
