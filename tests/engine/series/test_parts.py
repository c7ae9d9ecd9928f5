"""Each step of the series model, against finite differences, dense algebra or a known truth."""

import numpy as np
import pytest
from scipy.ndimage import gaussian_filter
from scipy.stats import multivariate_normal

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.objective import Objective
from modis_warp.engine.parameters import Block, per_entry
from modis_warp.engine.processes.neighbours import conditioning_sets
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.processes.vecchia_covariance import Covariance
from modis_warp.engine.series import calibration, tuning
from modis_warp.engine.series.background import levels_and_pattern
from modis_warp.engine.series.dates import DateForecast
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.histories import learn_covariance, leave_date_out
from modis_warp.engine.series.regression import Group, regress, whiten, whitening_factors
from modis_warp.engine.series.residual_process import DateSample, SeriesLikelihood
from modis_warp.engine.series.smoothing import Smoother, blur
from modis_warp.engine.series.time_covariance import TimeCovariance
from modis_warp.engine.warps import SRRBF, Axial, Warp
from modis_warp.evaluation.scores import crps_gaussian


def test_the_likelihoods_gradient_matches_finite_differences():
    rng, backend = np.random.default_rng(0), Backend()
    plain, samples = rng.uniform(-0.5, 0.5, (2, 80)), []
    for count in (30, 12, 50):
        cells = np.sort(rng.permutation(80)[:count])
        sets = conditioning_sets(Backend(), plain[:, cells], rng.permutation(count), 5)
        samples.append(DateSample(cells, sets, rng.normal(size=count), 1.0, rng.random(count)))
    likelihood = SeriesLikelihood(Covariance(backend, Vecchia(finest=2), np.ones(2), 80), plain, samples, 100)
    warp = Warp(backend, [Axial(0, 4), SRRBF(1)], 2)
    objective = Objective(warp, Block(np.zeros(0)), likelihood, likelihood.observations)
    theta = per_entry(objective.blocks, "start")
    theta = theta + 0.2 * rng.normal(size=theta.size)
    objective.advance(theta, 0.0)

    gradient = objective.evaluate(theta[None])[1][0]
    # The last 19 entries are the dates' effects and the cell noise.
    for step in 1e-6 * np.vstack([np.eye(theta.size)[-19:], rng.normal(size=(4, theta.size))]):
        above, below = (objective.evaluate((theta + sign * step)[None])[0][0] for sign in (1, -1))
        assert gradient @ step == pytest.approx((above - below) / 2, rel=1e-4, abs=1e-10)


def test_the_slope_of_the_crps_matches_finite_differences():
    for z in np.array([[0.0], [0.7], [-3.0]]):
        above, below = (crps_gaussian(z, 0 * z, np.exp([change / 2])) for change in (1e-6, -1e-6))
        assert calibration.crps_slope(z)[0] == pytest.approx((above - below) / 2e-6, abs=1e-7)


def test_the_time_covariance_climbs_to_the_top_of_its_likelihood():
    rng = np.random.default_rng(0)
    days = np.sort(rng.uniform(0, 800, 24))
    apart = np.abs(days[:, None] - days)
    truth = np.exp(-1.5 * np.sin(np.pi * apart / 365.25) ** 2) + 0.2 * np.eye(24)
    draws = rng.multivariate_normal(np.zeros(24), truth, 3000)
    fitted, densities = TimeCovariance(days, 24, 5.0), []
    for steps in (1, 5, 200):
        fitted.fit(draws.T @ draws / 3000, 3000, steps)
        densities.append(multivariate_normal(cov=fitted.matrix).logpdf(draws).mean())
    assert densities == sorted(densities)
    assert densities[-1] == pytest.approx(multivariate_normal(cov=truth).logpdf(draws).mean(), abs=0.02)
    np.testing.assert_allclose(fitted.matrix, truth, atol=0.1)


def test_a_covariance_over_dates_is_learned_through_gaps():
    rng = np.random.default_rng(0)
    loadings = rng.normal(size=(6, 2))
    truth = loadings @ loadings.T + 0.2 * np.eye(6)
    histories = rng.multivariate_normal(np.zeros(6), truth, 5000).T
    histories[rng.random(histories.shape) < 0.3] = np.nan
    learned = learn_covariance(Backend(), histories, np.arange(5000), None, 10.0, Effort(), rng)
    correlations = [matrix / np.sqrt(np.outer(*[matrix.diagonal()] * 2)) for matrix in (learned, truth)]
    np.testing.assert_allclose(*correlations, atol=0.07)


def test_whitening_by_all_predecessors_is_the_inverse_cholesky_factor():
    rng = np.random.default_rng(0)
    roots, table = rng.normal(size=(6, 6)), rng.normal(size=(6, 3))
    covariance = roots @ roots.T + np.eye(6)
    sets, weights = np.full((6, 6), -1), np.zeros((6, 6))
    for point in range(6):
        solved = np.linalg.solve(covariance[:point, :point], covariance[:point, point])
        sets[point, :point], sets[point, -1], weights[point, :point] = range(point), point, solved
        weights[point, -1] = covariance[point, point] - solved @ covariance[:point, point]
    expected = np.linalg.solve(np.linalg.cholesky(covariance), table)
    np.testing.assert_allclose(whiten(table, sets, whitening_factors(np, sets, weights)), expected)


def test_regression_keeps_a_useful_group_and_shrinks_a_useless_one():
    rng = np.random.default_rng(0)
    terms = np.column_stack([np.ones(400), rng.normal(size=(400, 42))])
    values = 5 + terms[:, 1:3] @ [2, -1] + 0.3 * rng.normal(size=400)
    coefficients, spread = regress(
        Backend(), np.column_stack([terms, values]), [Group(1, 1e4), Group(2, 0.1), Group(40, 0.1)]
    )
    np.testing.assert_allclose(coefficients[:3], [5, 2, -1], atol=0.1)
    assert np.std(coefficients[3:]) < np.std(np.linalg.lstsq(terms, values)[0][3:])
    assert spread == pytest.approx(0.3, rel=0.15)


def test_smoothing_is_a_weighted_mean():
    rng = np.random.default_rng(0)
    values, present = rng.normal(size=(130, 110)), rng.random((130, 110)) < 0.6
    rows, columns = np.indices(values.shape)
    weights = present * np.exp(-((rows - 63) ** 2 + (columns - 64) ** 2) / 8) / (8 * np.pi)
    smoothed = Smoother(Backend(), present, [2.0])(np.where(present, values, np.nan))
    assert smoothed[63, 64] == pytest.approx((weights * values).sum() / (weights.sum() + 0.01), abs=1e-3)


def test_smoothing_sees_past_gaps_keeps_a_slope_and_fades_far_from_any_observation():
    rng = np.random.default_rng(0)
    ramp = 5 + 0.01 * np.indices((130, 200))[1]
    present = (rng.random(ramp.shape) < 0.6) & (np.arange(200) < 150)
    noisy = np.where(present, ramp + rng.normal(size=ramp.shape), np.nan)
    smoothed = Smoother(Backend(), present, [2.0])(noisy)
    # A window of width 2 holds 16 pi cells, 60% of them observed, so it leaves 0.18 of the noise.
    assert np.std((smoothed - ramp)[8:-8, 8:140]) == pytest.approx(0.18, abs=0.02)
    assert np.mean((smoothed / ramp)[8:-8, 8:140]) == pytest.approx(1, abs=0.025)
    assert not smoothed[:, 160:].any()


def test_the_blur_is_scipys_gaussian_filter():
    image = np.random.default_rng(0).normal(size=(130, 110))
    expected = gaussian_filter(image, 2.0, mode="constant", radius=7)
    np.testing.assert_allclose(blur(Backend(), image, 2.0), expected, atol=1e-6)


@pytest.mark.parametrize("width", [2.5, 6.0, 20.0])
def test_smoothing_on_a_lattice_is_close_to_smoothing_every_cell(width):
    rng = np.random.default_rng(0)
    values, present = rng.normal(size=(201, 190)), rng.random((201, 190)) < 0.6
    sums, weights = (
        gaussian_filter(each, width, mode="constant") for each in (values * present, 1.0 * present)
    )
    expected, smoother = sums / (weights + tuning.SPARSE_SHARE), Smoother(Backend(), present, [width])
    assert smoother.step > 1
    # White noise is the hardest case.
    assert np.std(smoother(values) - expected) < 0.1 * np.std(expected)


def test_calibration_finds_the_covariate_that_sets_the_variance():
    rng, count = np.random.default_rng(0), 30_000
    design = rng.normal(size=(len(tuning.VARIANCE_COVARIATES), count))
    design[0] = 1
    spread = 2 * np.exp(0.4 * design[3])
    truth = spread * rng.normal(size=count)
    forecast = DateForecast(np.zeros(count), np.ones(count), design, np.zeros(count), np.empty((0, count)))
    learned = calibration.calibrate([forecast], [truth], [np.arange(count) // 50])
    assert np.std(np.log(learned.standard_error(forecast) / spread)) < 0.08
    assert np.median(learned.standard_error(forecast) / spread) == pytest.approx(1, abs=0.05)


@pytest.mark.parametrize("own_gaps", [True, False])
def test_cut_gaps_are_shaped_like_the_stacks_own_if_it_has_any(own_gaps):
    observed = np.ones((4, 40, 30), bool)
    observed[0, np.arange(40) % 10 < 4] = not own_gaps
    cut = calibration.cut_gaps(observed, np.ones(4, bool), 16, np.random.default_rng(0))
    assert cut.any(axis=(1, 2)).sum() == 3
    assert not (cut & ~observed).any()
    assert (cut.any(axis=2) == cut.all(axis=2)).all() == own_gaps


def test_outlying_cells_are_predicted_by_their_own_kind():
    rng = np.random.default_rng(0)
    # Fields follow the season. Lakes are few, and change at random over pairs of dates.
    histories = np.outer(2 + np.sin(np.arange(24)), rng.normal(size=2000)) + 0.1 * rng.normal(size=(24, 2000))
    histories[:, :100] = np.repeat(rng.normal(size=(12, 100)), 2, axis=0) + 0.1 * rng.normal(size=(24, 100))
    means = histories.astype(np.float32)
    leave_date_out(Backend(), means, np.empty_like(means), np.ones(2000, bool), None, 1.0, Effort(), rng)
    assert np.std((means - histories)[:, :100]) < 0.25


def test_a_date_whose_few_cells_miss_the_sample_still_gets_its_level():
    rng, levels = np.random.default_rng(0), np.array([0.0, 1, -8, 3])
    cube = (levels[:, None, None] + rng.normal(size=(210, 300))).astype(np.float32)
    # Every third cell is sampled.
    cube[2, :, np.arange(300) != 7] = cube[2, 12:] = np.nan
    found = levels_and_pattern(Backend(), cube, 0)[0].ravel()
    np.testing.assert_allclose(found - found[0], levels, atol=0.1)
