import numpy as np
import pytest

from modis_warp.core.progress import silent
from modis_warp.engine.inference import MaximumLikelihood, VariationalBayes
from modis_warp.engine.inference.adam import ascend
from modis_warp.engine.inference.variational import LowerBound
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.parameters import Block
from modis_warp.engine.processes.bisquare import Bisquare
from modis_warp.engine.warps import SRRBF, Axial
from modis_warp.errors import FitError
from tests.engine.checks import assert_gradient, block_parts, small_objective

PRECISION, PEAK, PRIOR_SD = np.array([[30.0, 18.0], [18.0, 20.0]]), np.array([1.0, -0.5]), 0.8


class Quadratic:
    """A Gaussian likelihood, whose posterior is known in closed form."""

    def __init__(self, precision=PRECISION):
        self.backend, self.precision = Backend(), precision
        self.blocks = [Block(np.zeros(2), PRIOR_SD, random=True)]

    def advance(self, theta, finished):
        pass

    def evaluate(self, theta):
        gradient = (PEAK - theta) @ self.precision
        return 0.5 * (gradient * (theta - PEAK)).sum(axis=1), gradient


@pytest.mark.parametrize("full", [False, True])
def test_the_lower_bounds_gradient(full):
    rng = np.random.default_rng(0)
    objective = small_objective((Axial(0, 4), SRRBF(1)), Bisquare(6))
    bound = LowerBound(objective, full=full)
    state, noise = bound.start + 0.1 * rng.normal(size=bound.start.size), rng.normal(size=(3, bound.size))
    parts = [*block_parts(objective.blocks), slice(bound.size, 2 * bound.size), slice(2 * bound.size, None)]
    assert_gradient(
        lambda s: bound.evaluate(s, noise)[0], state, bound.evaluate(state, noise)[1], parts=parts
    )


def test_the_analytic_divergence_is_that_of_two_gaussians():
    bound = LowerBound(Quadratic(precision=np.zeros((2, 2))), full=True)
    mean, factor = np.array([0.3, -0.2]), np.array([[0.5, 0.0], [0.4, 0.2]])
    state = np.r_[mean, np.log(factor.diagonal()), np.tril(factor, -1).ravel()]
    ratio = factor @ factor.T / PRIOR_SD**2
    divergence = 0.5 * (np.trace(ratio) + mean @ mean / PRIOR_SD**2 - 2 - np.linalg.slogdet(ratio)[1])
    assert bound.evaluate(state, np.zeros((1, 2)))[0] == pytest.approx(-divergence)


@pytest.mark.parametrize("covariance", ["diagonal", "full"])
def test_variational_bayes_finds_a_gaussian_posterior(covariance):
    method = VariationalBayes(1200, draws=20, covariance=covariance, components=4000)
    posterior = method.run(Quadratic(), np.random.default_rng(0), silent)
    precision = PRECISION + np.eye(2) / PRIOR_SD**2
    np.testing.assert_allclose(posterior.mean, np.linalg.solve(precision, PRECISION @ PEAK), atol=0.02)
    # The best diagonal Gaussian matches the diagonal of the precision.
    expected = np.linalg.inv(precision if covariance == "full" else np.diag(precision.diagonal()))
    np.testing.assert_allclose(np.cov(posterior.draws.T), expected, atol=0.01)


def test_maximum_likelihood_ignores_the_weights_prior():
    posterior = MaximumLikelihood(400).run(Quadratic(), np.random.default_rng(0), silent)
    np.testing.assert_allclose(posterior.mean, PEAK, atol=0.01)
    assert posterior.trace[-1] > posterior.trace[0]


def climb(evaluate, schedule, **options):
    settings = {
        "rates": np.full(2, 0.1),
        "is_weight": np.array([True, False]),
        "steps": 30,
        "progress": silent,
    }
    return ascend(Backend(), evaluate, np.zeros(2), schedule=schedule, **settings, **options)


def test_three_stages_move_the_weights_then_the_rest_then_all():
    path = []

    def evaluate(position, finished):
        path.append(position.copy())
        return position.sum(), np.ones(2)

    climb(evaluate, "three-stage")
    moved = np.diff(path, axis=0) > 0
    assert moved.tolist() == [[True, False]] * 10 + [[False, True]] * 10 + [[True, True]] * 9


def test_the_fused_step_is_adam_and_a_spoilt_step_counts_as_no_gradient():
    gradients = np.random.default_rng(0).normal(size=(30, 2))
    gradients[7, 0] = np.inf
    position, trace = climb(
        lambda _, finished: (1.0, gradients[round(30 * finished)]), "joint", decays=(0.9, 0.99)
    )
    assert np.flatnonzero(np.isnan(trace)).tolist() == [7]
    gradients[7] = expected = momentum = square = np.zeros(2)
    for step, gradient in enumerate(gradients, start=1):
        momentum, square = 0.9 * momentum + 0.1 * gradient, 0.99 * square + 0.01 * gradient**2
        rate = 0.1 * min(1, 2 * (31 - step) / 30 + 0.02)
        expected = expected + rate * momentum / (1 - 0.9**step) / (np.sqrt(square / (1 - 0.99**step)) + 1e-8)
    np.testing.assert_allclose(position, expected, rtol=1e-12)


def test_a_fit_that_breaks_down_says_so():
    with pytest.raises(FitError, match="positive definite"):
        climb(lambda position, finished: (np.nan, np.ones(2)), "joint")


def test_a_matrix_that_is_not_positive_definite_is_marked():
    inverses, log_determinants = Backend().kernels.invert(np.array([PRECISION, -PRECISION]))
    np.testing.assert_allclose(inverses[0], np.linalg.inv(PRECISION))
    assert log_determinants[0] == pytest.approx(np.linalg.slogdet(PRECISION)[1])
    assert np.isnan(log_determinants[1])
