import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.special import expit
from scipy.stats import multivariate_normal

from modis_warp.engine.kernels import cpu
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.processes.fields import _bumps
from modis_warp.engine.processes.neighbours import conditioning_sets
from modis_warp.engine.processes.process import State
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.processes.vecchia_covariance import Covariance
from modis_warp.engine.threads import limit_threads
from modis_warp.engine.warps import SRRBF, Axial
from tests.engine.checks import PAPER_UNITS, assert_gradient, block_parts, random_theta, small_objective, wavy

SIDES = np.array([1.0, 0.7])
COUNT, TARGETS = 40, 9


def dense_covariance(features, shared):
    """The formula of kernels/layout.py, pair by pair."""
    x, y, xx, xy, yy, amplitude, noise, _, plain_x, plain_y = features
    shapes = np.array([[xx, xy], [xy, yy]]).T
    summed = shapes[:, None] + shapes
    d, e = (np.stack([a[:, None] - a, b[:, None] - b], axis=-1) for a, b in ((x, y), (plain_x, plain_y)))
    r = np.sqrt(np.einsum("ija,ijab,ijb->ij", d, np.linalg.inv(summed), d))
    h = np.sqrt(np.einsum("ija,ab,ijb->ij", e, shared[[0, 1, 1, 2]].reshape(2, 2), e))
    short = np.outer(amplitude, amplitude) / np.sqrt(np.linalg.det(summed)) * (1 + shared[4] * r) * np.exp(-r)
    return short + shared[3] * (1 + shared[5] * h) * np.exp(-h) + np.diag(noise)


@pytest.fixture
def exact():
    """A process that conditions on everything, its points and state, and their dense covariance."""
    rng, process = np.random.default_rng(0), Vecchia(COUNT, COUNT + TARGETS, finest=4, robust=False)
    points = rng.uniform(-0.5, 0.5, (2, COUNT + TARGETS))
    points[:, COUNT:] *= 0.1
    covariance = Covariance(Backend(), process, SIDES, COUNT)
    theta, values = random_theta(covariance.blocks, rng), wavy(points.T, rng)
    warped = (points + 0.1 * points[::-1] ** 2)[None]
    arguments = covariance.arguments(points, warped, values[None], theta)
    return (
        process,
        points,
        State(warped, values[None, :COUNT], theta),
        dense_covariance(arguments.features[0], arguments.shared),
    )


def test_with_all_earlier_points_the_likelihood_is_the_dense_one(exact):
    process, points, state, dense = exact
    likelihood = process.likelihood(Backend(), points[:, :COUNT], SIDES, np.random.default_rng(0))
    likelihood.advance(state.theta[0], 0.0, lambda: state.warped[0, :, :COUNT])
    value = likelihood.evaluate(state.warped[..., :COUNT], state.residuals, state.theta).value[0]
    assert value == pytest.approx(
        multivariate_normal(cov=dense[:COUNT, :COUNT]).logpdf(state.residuals[0]), rel=1e-9
    )


def test_with_all_earlier_points_predictions_and_simulations_are_the_dense_ones(exact):
    process, points, state, dense = exact
    gain = np.linalg.solve(dense[:COUNT, :COUNT], dense[:COUNT, COUNT:]).T
    conditional = dense[COUNT:, COUNT:] - gain @ dense[:COUNT, COUNT:]
    predictor = process.predictor(Backend(), points, COUNT, SIDES, state)
    moments = predictor.moments(state)
    np.testing.assert_allclose(moments.mean[0], gain @ state.residuals[0], atol=1e-9)
    np.testing.assert_allclose(
        (moments.variance + moments.noise_variance)[0], conditional.diagonal(), rtol=1e-6
    )
    samples = predictor.simulate(state, 4000, np.random.default_rng(0), noise=True)
    sd = np.sqrt(conditional.diagonal())
    np.testing.assert_allclose(samples.std(axis=0), sd, rtol=0.15)
    np.testing.assert_allclose(np.corrcoef(samples.T), conditional / np.outer(sd, sd), atol=0.07)


def test_contrasts_are_the_variances_of_the_neighbours_about_the_prediction(exact):
    process, points, state, dense = exact
    arguments = Covariance(Backend(), process, SIDES, COUNT).arguments(
        points, state.warped, points[:1], state.theta
    )
    weights, contrasts = cpu.vecchia_weights(
        arguments.features, np.arange(7, dtype=np.int32)[None], arguments.shared
    )
    differences = np.eye(6) - weights[0, 0, :6]
    np.testing.assert_allclose(contrasts[0, 0, :6], (differences @ dense[:6, :6] @ differences.T).diagonal())


@pytest.mark.parametrize(
    ("switches", "varying"), [({}, [0, 1, 2, 3]), ({"variance_field": False}, [1, 2, 3])]
)
def test_the_fused_features_follow_the_formulas(switches, varying):
    rng = np.random.default_rng(0)
    covariance = Covariance(Backend(), Vecchia(finest=4, **switches), SIDES, COUNT)
    rows, columns = covariance.fields.rows, covariance.fields.columns
    theta = random_theta(covariance.blocks, rng)
    constants, log_sds, *levels = np.split(
        theta[0], np.cumsum([11, *(b.start.size for b in covariance.blocks[11:-1])])
    )
    local = np.zeros((4, rows, columns))
    for intervals, log_sd, weights in zip((2, 4), log_sds.reshape(2, -1, 1, 1), levels, strict=True):
        down, across = _bumps(intervals * SIDES[1], rows), _bumps(intervals * SIDES[0], columns)
        local[varying] += np.exp(log_sd) * (
            down @ weights.reshape(len(varying), down.shape[1], -1) @ across.T
        )
    alpha, reach, a, b = constants[:4, None] + np.array([[0.3], [0.8], [0.8], [0.8]]) * local.reshape(4, -1)

    def shape(a, b):
        return np.array([np.sqrt(1 + a * a + b * b) + a, b, np.sqrt(1 + a * a + b * b) - a])

    nodes = np.reshape(np.meshgrid(np.linspace(-0.5, 0.5, columns), np.linspace(-0.5, 0.5, rows)), (2, -1))
    warped, residuals = rng.normal(size=(1, *nodes.shape)), rng.normal(size=(1, rows * columns))
    features, shared, _ = covariance.arguments(nodes, warped, residuals, theta, (0.3, 0.8))
    expected = [
        warped[0] * SIDES[:, None],
        0.5 * np.exp(2 * reach) * shape(a, b),
        np.exp(alpha + 1.5 * reach),
        np.exp(2 * (alpha + constants[4])) + 1e-8,
        residuals,
        nodes * SIDES[:, None],
    ]
    np.testing.assert_allclose(features[0], np.vstack(expected), rtol=1e-9)
    long_range = *np.exp(-2 * constants[6]) * shape(*constants[7:9]), np.exp(2 * constants[5])
    np.testing.assert_allclose(shared, [*long_range, *expit(constants[9:])], rtol=1e-12)


def test_a_batch_is_numbered_by_the_points_that_it_touches():
    sets = np.random.default_rng(0).integers(-1, 101, (30, 4), dtype=np.int32)
    starts = np.array([0, 3, 30], dtype=np.int32)
    points, sizes, renumbered = cpu.number_batches(sets, starts, 101, 101)
    for batch, own in enumerate((slice(0, 3), slice(3, 30))):
        touched = points[batch, : sizes[batch]]
        np.testing.assert_array_equal(touched, np.unique(sets[own][sets[own] >= 0]))
        np.testing.assert_array_equal(np.append(touched, -1)[renumbered[own]], sets[own])


@pytest.mark.parametrize("steps", [8, 16])
def test_after_the_last_search_every_step_takes_a_new_batch_until_all_are_used(steps):
    rng = np.random.default_rng(0)
    points = rng.uniform(-0.5, 0.5, (2, 200))
    likelihood = Vecchia(3, batch=20, finest=4).likelihood(Backend(), points, SIDES, rng)
    theta = random_theta(likelihood.blocks, rng)[0]
    batches = [tuple(likelihood.advance(theta, step / steps, lambda: points)) for step in range(steps)]
    assert len(set(batches[steps // 4 :])) == min(10, steps * 3 // 4)


def test_with_every_switch_off_the_covariance_is_isotropic_and_exponential():
    rng = np.random.default_rng(0)
    covariance = Covariance(Backend(), Vecchia.stationary(), SIDES, 20)
    points, theta = rng.uniform(-0.5, 0.5, (2, 20)), random_theta(covariance.blocks, rng, spread=0)
    arguments = covariance.arguments(points, points[None], points[:1], theta)
    dense, apart = dense_covariance(arguments.features[0], arguments.shared), ~np.eye(20, dtype=bool)
    expected = np.exp(-cdist(points.T * SIDES, points.T * SIDES) / 0.1)
    np.testing.assert_allclose(dense[apart], expected[apart], rtol=1e-9)


@pytest.mark.parametrize(
    ("units", "process", "dimensions", "lattice"),
    [
        (PAPER_UNITS, Vecchia(6, finest=8), 2, None),
        ((SRRBF(1),), Vecchia(6, batch=20, finest=4), 2, 7),
        ((), Vecchia(6, finest=4, variance_field=False), 2, None),
        ((), Vecchia(6, finest=4, shape_field=False), 2, None),
        ((Axial(),), Vecchia(6, finest=4), 1, None),
    ],
)
def test_gradient_of_the_whole_model(units, process, dimensions, lattice):
    objective = small_objective(units, process, dimensions, lattice=lattice)
    theta = random_theta(objective.blocks, np.random.default_rng(0))
    gradient, parts = objective.evaluate(theta)[1], block_parts(objective.blocks)
    assert_gradient(
        lambda t: objective.evaluate(t)[0][0], theta, gradient, parts=parts, step=3e-7, tolerance=1e-4
    )


def test_draws_in_one_call_equal_draws_one_by_one():
    objective = small_objective((SRRBF(1),), Vecchia(6, finest=4))
    theta = random_theta(objective.blocks, np.random.default_rng(0), draws=3)
    for together, alone in zip(objective.evaluate(theta), objective.evaluate(theta[2:]), strict=True):
        np.testing.assert_allclose(together[2], alone[0], atol=1e-9)


def test_minibatches_average_to_the_whole_likelihood():
    whole, batched = (small_objective((), Vecchia(6, batch=size, finest=4)) for size in (60, 20))
    theta = random_theta(whole.blocks, np.random.default_rng(0))
    values = []
    for _ in range(3):
        values.append(batched.evaluate(theta)[0][0])
        batched.advance(theta[0], 0.1)
    assert np.mean(values) == pytest.approx(whole.evaluate(theta)[0][0])


def test_the_number_of_threads_changes_nothing():
    objective = small_objective((SRRBF(1),), Vecchia(6, finest=4), count=3000)
    theta = random_theta(objective.blocks, np.random.default_rng(0))
    with limit_threads(1):
        alone = objective.evaluate(theta)[1]
    with limit_threads(3):
        np.testing.assert_array_equal(objective.evaluate(theta)[1], alone)


def test_neighbours_are_the_nearest_earlier_points():
    rng = np.random.default_rng(0)
    points, order = rng.random((1300, 2)), rng.permutation(1300)
    found, rank = conditioning_sets(Backend(), points.T, order, 8)[:, :-1], np.argsort(order)
    distances = np.where(rank < rank[:, None], cdist(points, points), np.inf)
    expected = np.where(np.arange(8) < rank[:, None], np.argsort(distances, axis=1)[:, :8], -1)
    assert ((found == expected) | (found == -1)).all()
    assert (found == expected).mean() > 0.98


def test_interpolation_is_exact_for_planes_and_deposit_is_its_transpose():
    rng = np.random.default_rng(0)
    points, values = rng.uniform(-0.5, 0.5, (2, 30)), rng.normal(size=(1, 1, 30))
    plane = (2 * np.linspace(-0.5, 0.5, 7) - 3 * np.linspace(-0.5, 0.5, 4)[:, None])[None, None]
    np.testing.assert_allclose(cpu.interpolate(plane, points)[0, 0], 2 * points[0] - 3 * points[1])
    lattice = rng.normal(size=plane.shape)
    forward = (cpu.interpolate(lattice, points) * values).sum()
    assert (cpu.deposit(values, points, 4, 7) * lattice).sum() == pytest.approx(forward)
