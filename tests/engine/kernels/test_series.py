"""The kernels of a series, against plain dense computations."""

import numpy as np
import pytest
from scipy.ndimage import correlate1d, map_coordinates
from scipy.spatial.distance import cdist

from modis_warp.engine.kernels import cpu
from modis_warp.engine.kernels.layout import LIKENESS_DIMENSIONS, NO_NEIGHBOUR
from modis_warp.engine.series.squares import stencil


def simulated_covariance(rng, dates):
    roots = rng.normal(size=(dates, dates))
    return roots @ roots.T + np.eye(dates)


@pytest.mark.parametrize("dates", [7, 19])
def test_means_and_variances_are_those_of_plain_conditioning(dates):
    rng = np.random.default_rng(0)
    covariance, values = simulated_covariance(rng, dates), rng.standard_normal((dates, 80), np.float32)
    # From no gaps to nothing else, and each pattern in two cells running.
    values[(rng.random((dates, 40)) < np.linspace(0, 1, 40)).repeat(2, axis=1)] = np.nan
    precision = np.linalg.inv(covariance)
    means, variances = cpu.leave_out(precision, covariance, values)
    completed, _ = cpu.complete_histories(precision, values.astype(float), np.zeros(values.shape))
    for date, cell in np.ndindex(values.shape):
        others = np.isfinite(values[:, cell]) & (np.arange(dates) != date)
        weights = np.linalg.solve(covariance[np.ix_(others, others)], covariance[others, date])
        mean, own = weights @ values[others, cell], values[date, cell]
        assert completed[date, cell] == pytest.approx(mean if np.isnan(own) else own, abs=1e-10)
        # These are computed in double precision, and then rounded once.
        np.testing.assert_allclose(
            [means[date, cell], variances[date, cell]],
            [mean, covariance[date, date] - weights @ covariance[others, date]],
            rtol=6e-8,
            atol=1e-10,
        )


def test_errors_have_the_conditional_covariance():
    precision = np.linalg.inv(simulated_covariance(np.random.default_rng(1), 7))
    missing = np.arange(7) % 2 == 0
    values = np.where(missing[:, None], np.nan, np.ones((7, 7)))
    # With unit vectors for normals, the errors are a square root of their covariance.
    errors = cpu.complete_histories(precision, values, np.eye(7))[1]
    assert not errors[~missing].any()
    expected = np.linalg.inv(precision[np.ix_(missing, missing)])
    np.testing.assert_allclose(errors[missing] @ errors[missing].T, expected, atol=1e-10)


@pytest.mark.parametrize("shape", [(1, 1), (3, 70), (41, 5), (30, 131)])
@pytest.mark.parametrize(("size", "step"), [(1, 1), (11, 1), (19, 2), (47, 3), (5, 8)])
def test_window_sums_are_scipys_at_nodes_that_reach_over_the_image(shape, size, step):
    images = np.random.default_rng(0).standard_normal((2, *shape), np.float32)
    images[images > 1] = np.nan
    taps = np.hanning(size + 2)[1:-1].astype(np.float32) / size
    expected = np.pad(np.nan_to_num(images), [(0, 0), (0, step - 1), (0, step - 1)]).astype(float)
    for axis in (1, 2):
        expected = correlate1d(expected, taps, axis, mode="constant")
    np.testing.assert_allclose(cpu.window_sums(images, taps, step), expected[:, ::step, ::step], atol=1e-6)


@pytest.mark.parametrize("nodes", [(1, 1), (1, 6), (5, 9)])
@pytest.mark.parametrize(("step", "offset"), [(2, 0.5), (3, 0.0), (16, 0.0)])
def test_enlarging_is_scipys_linear_interpolation(nodes, step, offset):
    coarse = np.random.default_rng(0).standard_normal((2, *nodes), np.float32)
    places = (np.indices((11, 20)) - offset) / step
    expected = [map_coordinates(image, places, order=1, mode="nearest") for image in coarse]
    np.testing.assert_allclose(cpu.enlarge(coarse, step, offset, 11, 20), expected, atol=1e-6)


@pytest.mark.parametrize("cells", [5, 50])
def test_sums_of_likeness_are_those_of_the_whole_matrix(cells):
    rng = np.random.default_rng(0)
    # Far from the origin, and with one cell beyond the reach of the others.
    space = 100 + rng.standard_normal((LIKENESS_DIMENSIONS, cells), np.float32) / 3
    space[:, 1] += 5
    knots, coefficients = (
        100 + rng.standard_normal((LIKENESS_DIMENSIONS, 21), np.float32) / 3,
        rng.random(21, "f4"),
    )
    dense = np.maximum(1 - cdist(space.T, knots.T) / 8, 0) ** 8
    np.testing.assert_allclose(cpu.knot_sums(space, knots, coefficients), dense @ coefficients, atol=1e-5)
    sets, factors = rng.integers(-1, cells, (9, 4), np.int32), rng.random((9, 4), np.float32)
    expected = np.einsum("sm,smk->sk", factors * (sets != NO_NEIGHBOUR), dense[sets])
    np.testing.assert_allclose(cpu.set_sums(space, knots, sets, factors), expected, atol=1e-5)


@pytest.mark.parametrize("aspect", [1.0, 2.5])
def test_a_stencil_finds_the_nearest_that_are_allowed_and_keeps_what_a_set_had(aspect):
    rng, shape = np.random.default_rng(0), (9, 12)
    numbers = rng.permutation(108).reshape(shape).astype(np.int32) - 30
    places, limits = np.indices(shape, np.int32).reshape(2, -1), rng.integers(0, 78, 108, np.int32)
    sets = np.full((108, 7), NO_NEIGHBOUR, np.int32)
    sets[:, 0], sets[:, 6] = 500, 600
    cpu.fill_from_stencil(sets, numbers, places, limits, stencil(3.0, aspect), 6)
    assert (sets[:, [0, 6]] == [500, 600]).all()
    distances = cdist(*[places.T * [aspect**0.5, aspect**-0.5]] * 2)
    for own, apart, limit in zip(sets[:, 1:6], distances, limits, strict=True):
        allowed = (numbers.ravel() >= 0) & (numbers.ravel() < limit) & (apart < 3 + 1e-9)
        found = np.isin(numbers.ravel(), own[own != NO_NEIGHBOUR])
        assert allowed[found].all()
        np.testing.assert_allclose(np.sort(apart[found]), np.sort(apart[allowed])[:5])


def test_weighted_sums_leave_out_the_target_and_absent_neighbours():
    rng = np.random.default_rng(0)
    values, sets, weights = (
        rng.random((2, 9), np.float32),
        rng.integers(-1, 9, (20, 4), np.int32),
        rng.random((20, 4)),
    )
    expected = (values[:, sets] * weights * (sets != NO_NEIGHBOUR))[..., :-1].sum(axis=2)
    np.testing.assert_allclose(cpu.weighted_sums(values, sets, weights), expected, rtol=1e-7)
