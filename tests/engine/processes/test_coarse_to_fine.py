import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.spatial.distance import cdist

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.kernels.cpu.sequence import carry
from modis_warp.engine.processes.coarse_to_fine import CoarseToFine
from modis_warp.engine.processes.neighbours import nearest_ranked
from modis_warp.engine.processes.process import State
from modis_warp.engine.processes.strays import clip_strays
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.processes.vecchia_covariance import Covariance
from tests.engine.checks import random_theta

CELLS = np.argwhere(np.ones((36, 36))) / 35 - 0.5
IN_GAP = np.hypot(*CELLS.T) < 0.37
POINTS, OBSERVATIONS = np.vstack([CELLS[~IN_GAP], CELLS[IN_GAP]]), (~IN_GAP).sum()


@given(
    st.integers(0, 99),
    st.integers(1, 300),
    st.integers(1, 40),
    st.sampled_from(["scattered", "on a grid", "on a line", "in one place", "with a far one"]),
)
def test_the_search_finds_what_brute_force_does(seed, sources, count, layout):
    rng = np.random.default_rng(seed)
    points, ranks = rng.random((sources + 20, 2)), rng.integers(0, 5, sources + 20)
    points = {
        "scattered": points,
        "on a grid": np.round(8 * points),
        "on a line": points * [1, 0],
        "in one place": 0 * points,
        "with a far one": np.vstack([[1e4, -1e4], points[1:-1], [-300, 5]]),
    }[layout]
    numbers = np.arange(len(points))
    found = nearest_ranked(Backend(), points.T, np.int32(ranks), numbers[:sources], numbers[sources:], count)
    allowed = np.where(
        ranks[:sources] < ranks[sources:, None], cdist(points[sources:], points[:sources]), np.inf
    )
    allowed = np.pad(allowed, [(0, 0), (0, count)], constant_values=np.inf)
    distances = np.sort(allowed)[:, :count]
    np.testing.assert_allclose(np.take_along_axis(allowed, found, 1), distances, rtol=1e-5, atol=1e-9)
    assert all(len(set(row[row >= 0])) == (row >= 0).sum() for row in found)


def test_every_target_is_visited_once_after_its_neighbours_and_the_deepest_first():
    plan = CoarseToFine(Backend(), POINTS.T, OBSERVATIONS, 12)
    visited = set(range(-1, plan.known))
    for *neighbours, own in (row for level in plan.sets for row in level):
        assert own not in visited
        assert visited.issuperset(neighbours)
        visited.add(own)
    assert len(visited) == 1 + plan.known + IN_GAP.sum()
    assert np.hypot(*CELLS[IN_GAP][plan.sets[0][:, -1] - plan.known].T).max() < 0.3


def test_a_block_is_the_mean_of_the_observations_in_a_square():
    plan = CoarseToFine(Backend(), POINTS.T, OBSERVATIONS, 12, spacing=0.03)
    shares = plan.with_blocks(np.eye(OBSERVATIONS))[:, OBSERVATIONS : plan.known].T
    places = ((POINTS[:OBSERVATIONS] + 0.5) / 0.03).astype(int)
    squares = {
        tuple(np.flatnonzero((places >> level == square).all(axis=1)))
        for level in range(1, len(plan.sets))
        for square in np.unique(places >> level, axis=0)
    }
    assert {tuple(np.flatnonzero(row)) for row in shares} == {square for square in squares if len(square) > 1}
    np.testing.assert_allclose(shares, (shares > 0) / (shares > 0).sum(axis=1, keepdims=True))


def test_a_large_gap_comes_out_nearly_as_by_dense_kriging():
    rng, process, sides = np.random.default_rng(0), Vecchia.stationary(10, 20), np.ones(2)
    theta = random_theta(Covariance(Backend(), process, sides, OBSERVATIONS).blocks, rng, spread=0)
    dense = np.exp(-cdist(POINTS, POINTS) / 0.1) + 0.04 / np.sqrt(OBSERVATIONS) * 10 * np.eye(len(POINTS))
    values = np.linalg.cholesky(dense[:OBSERVATIONS, :OBSERVATIONS]) @ rng.standard_normal(OBSERVATIONS)
    gain = np.linalg.solve(dense[:OBSERVATIONS, :OBSERVATIONS], dense[:OBSERVATIONS, OBSERVATIONS:]).T
    sd = np.sqrt(
        (dense[OBSERVATIONS:, OBSERVATIONS:] - gain @ dense[:OBSERVATIONS, OBSERVATIONS:]).diagonal()
    )

    state = State(POINTS.T[None], values[None], theta)
    moments = process.predictor(Backend(), POINTS.T, OBSERVATIONS, sides, state).moments(state)
    assert np.sqrt(np.mean(((moments.mean[0] - gain @ values) / sd) ** 2)) < 0.06
    np.testing.assert_allclose(np.sqrt(moments.variance + moments.noise_variance)[0], sd, rtol=0.05)


def test_the_carried_scatter_is_that_of_the_observations_behind_the_mean():
    # Point 3 averages points 0 and 1, and point 4 averages points 2 and 3.
    values, scatter = np.array([[1.0, 5.0, 11.0, 3.0, 7.0]]), np.zeros((1, 5))
    sets, errors = np.array([[0, 1, 3], [2, 3, 4]], np.int32), (np.zeros(2), np.zeros((2, 4), np.float32))
    carry(sets, np.full((2, 3), 0.5), 3, 0, values, scatter, *errors)
    assert scatter[0, 4] == pytest.approx(np.average((values[0, :3] - 7) ** 2, weights=[1, 1, 2]))


def test_a_stray_value_is_held_in_check_and_an_edge_is_not():
    values = 10.0 * (CELLS[:, 0] > 0) + 0.1 * np.sin(np.arange(len(CELLS)))
    with_stray = np.where(np.arange(len(CELLS)) == 200, 50, values)
    held = clip_strays(Backend(), with_stray, CELLS.T, np.arange(len(CELLS)))
    assert held[200] < 4
    np.testing.assert_array_equal(np.delete(held, 200), np.delete(values, 200))
