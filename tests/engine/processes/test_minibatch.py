import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm

from modis_warp.core.progress import silent
from modis_warp.engine.estimator import WarpedProcess
from modis_warp.engine.inference import MaximumLikelihood, VariationalBayes
from modis_warp.engine.inference.adam import ascend
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.parameters import per_entry
from modis_warp.engine.processes.bisquare import Bisquare
from modis_warp.engine.warps import SRRBF, Axial
from modis_warp.errors import InputError
from tests.engine.checks import assert_gradient, block_parts, random_theta, small_objective

COUNT, SD, LENGTH, NOISE = 48, 0.7, 0.3, 0.2
GRIDS = [(6, 2), (5, 2), (10, 1)]


def problem(per_axis, dimensions, batch):
    """The bound, with points (1, dimensions, count), values (1, count) and parameters (1, size) for it."""
    rng = np.random.default_rng(0)
    points, values = rng.uniform(-0.5, 0.5, (1, dimensions, COUNT)), rng.normal(size=(1, COUNT))
    bound = Bisquare(per_axis, batch=batch).likelihood(Backend(), points[0], np.ones(dimensions), rng)
    theta = random_theta(bound.blocks, rng)
    theta[0, :3] = np.log([SD, LENGTH, NOISE])
    return bound, points, values, theta


def dense_matrices(basis, points):
    """The design matrix A at `points` (dimensions, count), and the weights' covariance S."""
    design = np.maximum(1 - (cdist(points.T, basis.centres) / (2 * basis.spacing)) ** 2, 0) ** 2
    return design, SD**2 * np.exp(-cdist(basis.centres, basis.centres) / LENGTH)


@pytest.mark.parametrize(("per_axis", "dimensions"), GRIDS)
def test_the_bound_equals_its_dense_formula(per_axis, dimensions):
    bound, points, values, theta = problem(per_axis, dimensions, COUNT)
    design, covariance = dense_matrices(bound.basis, points[0])
    mean, log_sd = theta[0, 3:].reshape(2, -1)
    variance = np.exp(2 * log_sd)
    fit = norm.logpdf(values[0], design @ mean, NOISE).sum() - (design**2 @ variance).sum() / (2 * NOISE**2)
    ratio = np.linalg.solve(covariance, np.diag(variance))
    distance = mean @ np.linalg.solve(covariance, mean)
    divergence = 0.5 * (np.trace(ratio) + distance - mean.size - np.linalg.slogdet(ratio)[1])
    assert bound.evaluate(points, values, theta).value[0] == pytest.approx(fit - divergence, rel=1e-10)


@pytest.mark.parametrize(("per_axis", "dimensions"), GRIDS)
def test_gradient_of_a_warped_model_on_a_batch(per_axis, dimensions):
    objective = small_objective((Axial(0, 5), SRRBF(1)), Bisquare(per_axis, batch=20), dimensions)
    thetas = random_theta(objective.blocks, np.random.default_rng(0), draws=2)
    gradient = objective.evaluate(thetas)[1].sum(axis=0)
    assert_gradient(
        lambda shift: objective.evaluate(thetas + shift)[0].sum(),
        np.zeros(gradient.size),
        gradient,
        parts=block_parts(objective.blocks),
    )


def test_the_batches_of_an_epoch_average_to_the_whole():
    bound, points, values, theta = problem(6, 2, COUNT // 4)
    whole = bound.evaluate(points, values, theta)
    batches = [bound.advance(theta[0], 0.0, None) for _ in range(4)]
    assert sorted(np.concatenate(batches)) == list(range(COUNT))
    parts = [bound.evaluate(points[..., batch], values[:, batch], theta) for batch in batches]
    np.testing.assert_allclose(np.mean([part.value for part in parts], axis=0), whole.value)
    np.testing.assert_allclose(np.mean([part.to_theta for part in parts], axis=0), whole.to_theta)


def test_climbing_on_batches_finds_the_weights_posterior():
    bound, points, values, theta = problem(10, 1, COUNT // 2)
    rates = per_entry(bound.blocks, "rate")
    rates[:3] = 0

    def evaluate(position, finished):
        batch = bound.advance(position, finished, None)
        result = bound.evaluate(points[..., batch], values[:, batch], position[None])
        return result.value[0], result.to_theta[0]

    settings = {"rates": rates, "is_weight": rates > 0, "schedule": "joint", "progress": silent}
    mean, log_sd = ascend(Backend(), evaluate, theta[0], steps=1500, **settings)[0][3:].reshape(2, -1)
    design, covariance = dense_matrices(bound.basis, points[0])
    precision = design.T @ design / NOISE**2 + np.linalg.inv(covariance)
    np.testing.assert_allclose(mean, np.linalg.solve(precision, design.T @ values[0] / NOISE**2), atol=0.03)
    # The best diagonal Gaussian matches the diagonal of the precision.
    np.testing.assert_allclose(np.exp(-2 * log_sd), precision.diagonal(), rtol=0.05)


@pytest.mark.parametrize("inference", [MaximumLikelihood(400), VariationalBayes(400, components=4)], ids=str)
def test_batches_learn_a_warp_that_sharpens_a_step(inference):
    rng = np.random.default_rng(0)
    places, grid = rng.uniform(-0.5, 0.5, 3000), np.linspace(-0.49, 0.49, 200)
    values = np.tanh(100 * places) + 0.1 * rng.normal(size=places.size)

    def error(units):
        model = WarpedProcess(units, Bisquare(16, batch=100), inference).fit(places, values)
        return np.sqrt(np.mean((model.predict(grid).mean - np.tanh(100 * grid)) ** 2))

    assert error([Axial(0, 21, 100.0)]) < 0.3 * error([])


def test_a_batch_larger_than_the_data_holds_them_all():
    bound, _, _, theta = problem(10, 1, 10 * COUNT)
    assert sorted(bound.advance(theta[0], 0.0, None)) == list(range(COUNT))


def test_an_empty_batch_is_refused():
    with pytest.raises(InputError, match="positive size"):
        problem(10, 1, 0)
