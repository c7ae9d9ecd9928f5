"""The tiled algebra against NumPy's."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist

from modis_warp.engine.kernels.cpu import dense
from modis_warp.engine.threads import limit_threads


@pytest.fixture(autouse=True)
def small_tiles(monkeypatch):
    monkeypatch.setattr(dense, "_TILE", 20)
    monkeypatch.setattr(dense, "_PIVOTS", 8)


def covariances(order, lengths=(0.1, 3.0)):
    points = np.random.default_rng(0).random((order, 2))
    return np.stack([np.exp(-cdist(points, points) / length) for length in lengths])


@pytest.mark.parametrize("order", [1, 20, 21, 40, 65])
def test_inverses_and_determinants_are_numpys(order):
    matrices = covariances(order)
    inverses, log_determinants = dense.invert(matrices.copy())
    np.testing.assert_allclose(inverses, np.linalg.inv(matrices), atol=1e-9)
    np.testing.assert_allclose(log_determinants, np.linalg.slogdet(matrices)[1], atol=1e-9)


@pytest.mark.parametrize("order", [10, 50])
def test_an_indefinite_matrix_spoils_only_its_own_result(order):
    matrices = covariances(order)
    matrices[0, -1, -1] = -1
    inverses, log_determinants = dense.invert(matrices.copy())
    assert np.isnan(log_determinants).tolist() == [True, False]
    np.testing.assert_allclose(inverses[1], np.linalg.inv(matrices[1]), atol=1e-9)


def test_products_are_numpys():
    left, right = np.random.default_rng(0).normal(size=(2, 3, 45, 45))
    np.testing.assert_allclose(dense.multiply(left, right), left @ right, atol=1e-12)


def test_the_number_of_threads_changes_no_digit():
    def inverses(threads):
        with limit_threads(threads):
            return dense.invert(covariances(65))[0]

    np.testing.assert_array_equal(inverses(1), inverses(3))
