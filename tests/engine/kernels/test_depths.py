"""Two ways to the distance from an observation, against SciPy's."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st
from scipy.ndimage import distance_transform_edt

from modis_warp.engine.kernels import cpu
from modis_warp.gapfill.cell_counts import within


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
