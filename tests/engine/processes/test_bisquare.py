import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import multivariate_normal

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.processes.bisquare import Bisquare
from modis_warp.engine.processes.process import State
from tests.engine.checks import PAPER_UNITS, assert_gradient, block_parts, random_theta, small_objective

THETA = np.log([[0.7, 0.3, 0.2]] * 2)
# Even counts use the mirror symmetries; odd ones cannot.
GRIDS = [(8, 2, 2), (8, 2, 1.45), (7, 2, 2), (12, 1, 2), (11, 1, 2), (11, 1, 1)]


def dense_covariance(per_axis, points, aperture=2):
    """The covariance of the noise-free process at `points` (dimensions, count), written out in full."""
    ticks = np.linspace(-0.5 - 1 / per_axis, 0.5 + 1 / per_axis, per_axis)
    centres = np.stack(np.meshgrid(*[ticks] * len(points)), axis=-1).reshape(-1, len(points))
    design = np.maximum(1 - (cdist(points.T, centres) / (aperture * (ticks[1] - ticks[0]))) ** 2, 0) ** 2
    return design @ (0.7**2 * np.exp(-cdist(centres, centres) / 0.3)) @ design.T


@pytest.mark.parametrize(("per_axis", "dimensions", "aperture"), GRIDS)
def test_likelihood_equals_the_dense_gaussian_density(per_axis, dimensions, aperture):
    rng = np.random.default_rng(0)
    points, values = rng.uniform(-0.7, 0.7, (2, dimensions, 50)), rng.normal(size=(2, 50))
    likelihood = Bisquare(per_axis, None, aperture).likelihood(Backend(), points[0], np.ones(dimensions), rng)
    expected = [
        multivariate_normal(cov=dense_covariance(per_axis, p, aperture) + 0.2**2 * np.eye(50)).logpdf(z)
        for p, z in zip(points, values, strict=True)
    ]
    np.testing.assert_allclose(likelihood.evaluate(points, values, THETA).value, expected, rtol=1e-10)


@pytest.mark.parametrize(("per_axis", "dimensions", "aperture"), GRIDS)
def test_likelihood_gradients(per_axis, dimensions, aperture):
    rng = np.random.default_rng(0)
    points, values = rng.uniform(-0.5, 0.5, (2, dimensions, 50)), rng.normal(size=(2, 50))
    evaluate = (
        Bisquare(per_axis, None, aperture).likelihood(Backend(), points[0], np.ones(dimensions), rng).evaluate
    )
    result = evaluate(points, values, THETA)
    assert_gradient(lambda p: evaluate(p, values, THETA).value.sum(), points, result.to_points)
    assert_gradient(lambda z: evaluate(points, z, THETA).value.sum(), values, result.to_residuals)
    total = result.to_theta.sum(axis=0)
    assert_gradient(
        lambda t: evaluate(points, values, np.stack([t, t])).value.sum(), THETA[0], total, parts=[0, 1, 2]
    )


def test_gradient_of_the_whole_93_layer_model():
    objective = small_objective(PAPER_UNITS, Bisquare(8))
    theta = random_theta(objective.blocks, np.random.default_rng(0))
    gradient, parts = objective.evaluate(theta)[1], block_parts(objective.blocks)
    assert_gradient(
        lambda t: objective.evaluate(t)[0][0], theta, gradient, parts=parts, step=1e-7, tolerance=1e-4
    )


def test_predictions_and_simulations_equal_dense_conditioning():
    rng = np.random.default_rng(0)
    points, values = rng.uniform(-0.5, 0.5, (2, 46)), rng.normal(size=40)
    full = dense_covariance(8, points)
    gain = np.linalg.solve(full[:40, :40] + 0.2**2 * np.eye(40), full[:40, 40:]).T
    covariance = full[40:, 40:] - gain @ full[:40, 40:]

    state = State(points[None], values[None], THETA[:1])
    predictor = Bisquare(8).predictor(Backend(), points, 40, np.ones(2), state)
    moments = predictor.moments(state)
    np.testing.assert_allclose(moments.mean[0], gain @ values, atol=1e-9)
    np.testing.assert_allclose(moments.variance[0], covariance.diagonal(), atol=1e-9)
    samples = predictor.simulate(state, 4000, rng, noise=True)
    np.testing.assert_allclose(samples.mean(axis=0), gain @ values, atol=0.06)
    np.testing.assert_allclose(np.cov(samples.T), covariance + 0.2**2 * np.eye(6), atol=0.05, rtol=0.1)
