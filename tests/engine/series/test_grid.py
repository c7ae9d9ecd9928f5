"""Conditioning on a grid, against a dense Gaussian process."""

from types import SimpleNamespace

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from modis_warp.engine.kernels import layout, tables
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.series.conditionals import ConditionalSampler
from modis_warp.engine.series.grid_kriging import GridKriging
from modis_warp.engine.series.residual_process import ResidualProcess

SHAPE, RANGE, NOISE = (40, 45), 8.0, 0.02
PLACES = np.indices(SHAPE).reshape(2, -1)
COVARIANCE = np.exp(-cdist(PLACES.T, PLACES.T) / RANGE)
ROWS, COLUMNS = np.indices(SHAPE)
GAPS = {
    "cloud": np.hypot(ROWS - 22, COLUMNS - 19) < 13,
    "edge": ROWS + COLUMNS > 45,
    "stripes": (ROWS + COLUMNS // 8) % 9 < 3,
    "sparse": np.random.default_rng(0).random(SHAPE) > 0.04,
}


def process():
    """The exponential covariance above, as the kernels take it."""
    features, shared = np.zeros((layout.FEATURES, *SHAPE)), np.zeros(layout.SHARED)
    features[[layout.WARPED_Y, layout.PLAIN_Y]], features[[layout.WARPED_X, layout.PLAIN_X]] = ROWS, COLUMNS
    features[[layout.SHAPE_XX, layout.SHAPE_YY]] = RANGE**2 / 2
    features[layout.AMPLITUDE], features[layout.NOISE] = RANGE, NOISE
    effects = np.zeros((tables.EFFECTS, 1))
    return ResidualProcess(Backend(), features, (1.0, 1.0), shared, effects, np.zeros(1), 1.0)


def kriging(values, gaps):
    guess = SimpleNamespace(
        backend=Backend(),
        observed=~gaps[None],
        band=SimpleNamespace(aspect=1.0),
        excess_noise=lambda date, cells: np.zeros(len(cells)),
    )
    return GridKriging(guess, process(), 0, np.where(gaps, 0, values).astype(np.float32)[None], 1.0, 12)


def dense(gaps):
    """The weights of exact kriging, and the covariance of its errors."""
    known, wanted = ~gaps.ravel(), gaps.ravel()
    across = COVARIANCE[np.ix_(known, wanted)]
    weights = np.linalg.solve(COVARIANCE[np.ix_(known, known)] + NOISE * np.eye(known.sum()), across).T
    return weights, COVARIANCE[np.ix_(wanted, wanted)] - weights @ across


@pytest.fixture(scope="module")
def fields():
    normals = np.random.default_rng(0).normal(size=(len(COVARIANCE), 6))
    return (np.linalg.cholesky(COVARIANCE + NOISE * np.eye(len(COVARIANCE))) @ normals).T.reshape(-1, *SHAPE)


@pytest.mark.parametrize("kind", GAPS)
def test_kriging_on_the_grid_is_nearly_exact(fields, kind):
    gaps = GAPS[kind]
    weights, errors = dense(gaps)
    found = np.array([kriging(field, gaps).predict(gaps, 2)[:, gaps] for field in fields])
    # The mean squared error exceeds the least that is possible by this share.
    excess = np.mean((found[:, 0] - fields[:, ~gaps] @ weights.T) ** 2) / np.diag(errors).mean()
    assert excess < 0.04
    ratios = found[0, 1] / np.diag(errors)
    assert np.median(ratios) == pytest.approx(1, abs=0.1)
    assert np.std(np.log(ratios)) < 0.12


@pytest.mark.parametrize("kind", GAPS)
def test_simulated_errors_are_correlated_as_exact_ones_are(fields, kind):
    gaps = GAPS[kind]
    errors = dense(gaps)[1]
    exact = errors / np.sqrt(np.outer(np.diag(errors), np.diag(errors)))
    draws = kriging(fields[0], gaps).simulate(gaps, 6000, np.random.default_rng(0))
    found, apart = draws.T @ draws / len(draws), cdist(*[np.argwhere(gaps)] * 2)
    for distance in (0, 1, 3, 8):
        assert found[apart == distance].mean() == pytest.approx(exact[apart == distance].mean(), abs=0.06)


def test_a_cell_is_predicted_alike_whichever_others_are_wanted(fields):
    gaps = GAPS["cloud"]
    some = gaps & (ROWS % 7 == 1) & (COLUMNS % 5 == 0)
    of_all, of_some = (kriging(fields[0], gaps).predict(wanted, 2)[0, some] for wanted in (gaps, some))
    np.testing.assert_allclose(of_some, of_all, atol=1e-5)


@pytest.mark.parametrize("kind", GAPS)
def test_conditionals_look_at_near_and_earlier_observations(kind):
    observed, rng = ~GAPS[kind], np.random.default_rng(0)
    cells, sets = ConditionalSampler(Backend(), SHAPE, 1.0, 5000, 8, rng).draw(observed, rng)
    np.testing.assert_array_equal(np.sort(cells[sets[:, -1]]), np.flatnonzero(observed))
    # The cells come in their random order, so an earlier one has a lower index.
    assert (sets[:, :-1] < sets[:, -1:]).all()
    apart = cdist(*[PLACES.T[cells]] * 2)
    late = sets[sets[:, -1] >= 30]
    assert (late != layout.NO_NEIGHBOUR).mean() > 0.95
    found = [apart[own[-1], own[:-1][own[:-1] >= 0]].min() for own in late]
    nearest = [apart[own[-1], : own[-1]].min() for own in late]
    assert np.mean(np.divide(found, nearest)) < 1.2
