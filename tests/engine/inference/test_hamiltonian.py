import numpy as np
import pytest
from scipy.special import digamma, polygamma

from modis_warp.core.progress import silent
from modis_warp.engine.estimator import WarpedProcess
from modis_warp.engine.inference import HamiltonianMonteCarlo, VariationalBayes
from modis_warp.engine.inference.hamiltonian import Dynamics, split_r_hat
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.parameters import Block, per_entry
from modis_warp.engine.processes.bisquare import Bisquare
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.warps import SRRBF, Axial
from modis_warp.errors import InputError
from tests.engine.checks import assert_gradient, random_theta, small_objective, wavy
from tests.engine.inference.test_inference import PEAK, PRECISION, PRIOR_SD, Quadratic


class OneWeight:
    """A likelihood of one weight under a nearly flat prior, given as a function for its value and slope."""

    def __init__(self, function):
        self.backend, self.function = Backend(), function
        self.blocks = [Block(np.zeros(1), 100.0, random=True)]

    def advance(self, theta, finished):
        pass

    def evaluate(self, theta):
        value, slope = self.function(theta)
        return value[:, 0], slope


def sample(objective):
    method = HamiltonianMonteCarlo(400, warmup=100, leaps=5, chains=400, components=160_000)
    return method.run(objective, np.random.default_rng(0), silent)


def warped_dynamics():
    objective = small_objective((Axial(0, 4), SRRBF(1)), Bisquare(6))
    rng, is_weight = np.random.default_rng(0), per_entry(objective.blocks, "random")
    dynamics = Dynamics(objective, 0.1 * is_weight)
    return dynamics, dynamics.at(random_theta(objective.blocks, rng, draws=2)), is_weight, rng


def test_the_log_posteriors_gradient():
    dynamics, state, is_weight, _ = warped_dynamics()
    assert_gradient(
        lambda theta: dynamics.at(theta).value.sum(), state.theta, state.gradient, parts=[is_weight]
    )


def test_leapfrog_is_reversible_and_of_second_order():
    dynamics, start, _, rng = warped_dynamics()
    momentum = rng.normal(size=start.theta.shape)
    errors = []
    for leaps in (4, 8):
        step = np.full(2, 0.002 / leaps)
        end, last = dynamics.leapfrog(start, momentum, step, leaps)
        errors.append(end.value - start.value - 0.5 * (last**2 - momentum**2).sum(axis=1))
        np.testing.assert_allclose(
            dynamics.leapfrog(end, -last, step, leaps)[0].theta, start.theta, atol=1e-10
        )
    np.testing.assert_allclose(errors[0] / errors[1], 4, rtol=0.1)


def test_a_chain_that_diverges_is_rejected_and_leaves_the_others_alone():
    dynamics, start, _, rng = warped_dynamics()
    state, acceptance = dynamics.move(start, np.array([1e9, 1e-3]), 4, rng)
    assert acceptance[0] == 0
    assert acceptance[1] > 0.99
    np.testing.assert_array_equal(state.theta[0], start.theta[0])


def test_it_finds_the_correlation_that_its_diagonal_start_lacks(caplog):
    posterior = sample(Quadratic())
    covariance = np.linalg.inv(PRECISION + np.eye(2) / PRIOR_SD**2)
    np.testing.assert_allclose(posterior.mean, covariance @ PRECISION @ PEAK, atol=0.005)
    np.testing.assert_allclose(np.cov(posterior.draws.T), covariance, rtol=0.03)
    assert "disagree" not in caplog.text


def test_it_samples_a_skewed_posterior():
    # The logarithm of a Gamma(2) variable, whose cumulants are polygamma functions.
    draws = sample(OneWeight(lambda x: (2 * x - np.exp(x), 2 - np.exp(x)))).draws
    assert draws.mean() == pytest.approx(digamma(2), abs=0.015)
    assert draws.var() == pytest.approx(polygamma(1, 2), rel=0.04)
    assert ((draws - draws.mean()) ** 3).mean() == pytest.approx(polygamma(2, 2), rel=0.15)


def test_chains_that_have_not_met_are_reported(caplog):
    HamiltonianMonteCarlo(samples=10, warmup=0, leaps=1).run(Quadratic(), np.random.default_rng(0), silent)
    assert "disagree" in caplog.text


def test_r_hat_sees_a_drift_that_all_chains_share():
    samples = np.random.default_rng(0).normal(size=(400, 4, 2))
    samples[200:, :, 1] += 3
    settled, drifting = split_r_hat(samples)
    assert settled == pytest.approx(1, abs=0.02)
    assert drifting > 1.5


def fit(units, process, inference):
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.5, 0.5, (80, 1))
    return WarpedProcess(units, process, inference).fit(points, wavy(points, rng))


@pytest.mark.parametrize("process", [Bisquare(12), Vecchia.stationary(5, 10)], ids=["bisquare", "vecchia"])
def test_it_agrees_with_variational_bayes_and_moves_only_the_weights(process):
    start, units, grid = VariationalBayes(150), [Axial(0, 5)], np.linspace(-0.4, 0.4, 30)
    variational = fit(units, process, start)
    sampled = fit(units, process, HamiltonianMonteCarlo(30, 20, leaps=5, components=20, start=start))
    draws = sampled.posterior_.draws
    assert draws[:, :6].std(axis=0).min() > 0.1
    np.testing.assert_allclose(draws[:, 6:] - variational.posterior_.mean[6:], 0, atol=1e-12)
    ours, theirs = sampled.predict(grid), variational.predict(grid)
    np.testing.assert_allclose(ours.mean, theirs.mean, atol=0.04)
    np.testing.assert_allclose(ours.standard_error, theirs.standard_error, rtol=0.2)


@pytest.mark.parametrize(
    ("units", "process", "settings", "message"),
    [
        ([], Bisquare(12), {}, "no weights"),
        ([Axial()], Bisquare(12, batch=20), {}, "minibatches"),
        ([Axial()], Vecchia.stationary(5, 10, batch=20), {}, "minibatches"),
        ([Axial()], Bisquare(12), {"chains": 0}, "at least one"),
    ],
)
def test_what_cannot_be_sampled_is_refused(units, process, settings, message):
    with pytest.raises(InputError, match=message):
        fit(units, process, HamiltonianMonteCarlo(**settings))
