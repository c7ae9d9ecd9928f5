"""The series model as a whole: `fit`, and then `predict` at any dates."""

import numpy as np
import pytest

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.first_guess import complete_covariate
from modis_warp.engine.series.model import SeriesModel
from modis_warp.engine.series.residual_process import ResidualModel
from modis_warp.engine.series.stack import Stack
from modis_warp.engine.series.time_kriging import TimeKriging
from tests.engine.series.simulated import series

VALUES, TRUTH = series(12, 16, 18)
VALUES[7] = np.nan
# The stack lacks day 4, and is empty on day 7.
DAYS = np.delete(np.arange(12), 4)
GAPS = np.isnan(VALUES[DAYS])


def fit(*bands):
    values = np.stack(bands)
    model = SeriesModel(Backend(), ResidualModel((), Vecchia(6, 8, 500), 10), Effort(), least_observed=10)
    return model.fit(Stack(values, DAYS, np.empty((0, *values.shape))), np.random.SeedSequence(0))


@pytest.fixture(scope="module")
def model():
    return fit(VALUES[DAYS])


def predict(model, *further_days):
    """The fills by their day."""
    own = {DAYS[fill.date]: fill for fill in model.predict(GAPS[None], samples=2)}
    further = model.interpolator(samples=2).predict(further_days)
    return own | {further_days[fill.date]: fill for fill in further}


def test_a_day_outside_the_stack_is_predicted_with_an_error_that_grows_with_its_distance(model):
    fills = predict(model, 4, 12, 15, 40)
    misses = fills[4].mean - TRUTH[4].ravel()
    assert np.sqrt(np.mean(misses**2)) < 0.4 * TRUTH[4].std()
    assert np.mean(np.abs(misses) < 1.96 * fills[4].standard_error) > 0.85
    errors = [fills[day].standard_error.mean() for day in (4, 12, 15, 40)]
    assert errors == sorted(errors)


def test_a_further_day_is_predicted_as_an_empty_date_is(model):
    fills = predict(model, 7 + 1e-9)
    np.testing.assert_allclose(fills[7 + 1e-9].mean, fills[7].mean, atol=1e-5)
    np.testing.assert_allclose(fills[7 + 1e-9].standard_error, fills[7].standard_error, rtol=1e-5)


def test_asking_for_a_day_changes_no_other_prediction_or_sample(model):
    few, many = predict(model, 4), predict(model, -3, 0.5, 4, 6.5, 400)
    for day, fill in few.items():
        np.testing.assert_equal(fill[2:], many[day][2:])


def test_each_band_keeps_its_units_and_one_without_observations_is_left_out():
    model = fit(np.nan * VALUES[DAYS], VALUES[DAYS], -10 * VALUES[DAYS])
    fills = list(model.predict(np.stack([GAPS] * 3)))
    assert {fill.band for fill in fills} == {1, 2}
    for fill in fills:
        truth = TRUTH[DAYS[fill.date]][GAPS[fill.date]]
        assert np.mean(fill.mean) / (1, -10)[fill.band - 1] == pytest.approx(truth.mean(), rel=0.01)


def test_samples_err_together_within_a_gap_in_time_and_not_across_an_observed_date():
    values = VALUES[DAYS].copy()
    values[4:8] = np.nan  # days 5 to 8
    model = fit(values)
    list(model.predict(np.isnan(values)[None]))
    fills = list(model.interpolator(samples=400).predict([5.5, 6.5, 10.5]))
    for fill in fills:
        assert np.mean(fill.errors.std(axis=0) / fill.standard_error) == pytest.approx(1, abs=0.1)
    together = np.corrcoef([fill.errors.mean(axis=1) for fill in fills])[0]
    assert together[1] > 0.4
    assert abs(together[2]) < 0.15


def test_the_covariance_of_errors_in_time_is_that_of_a_dense_kriging():
    rng, days, new = np.random.default_rng(0), np.array([0.0, 1, 2, 6, 7, 9]), np.array([3.0, 4.5, 12])
    kriging = TimeKriging(
        Backend(), rng.normal(size=(6, 50)).cumsum(axis=0), (), days, np.arange(6), 0 * days, 30, 0
    )
    found, nugget = kriging.error_covariance(new)
    both = np.r_[new, days]
    joint = kriging._covariance.between(both, both) + np.diag(nugget + np.r_[0 * new, kriging._noise])
    np.testing.assert_allclose(
        found + nugget * np.eye(3), np.linalg.inv(np.linalg.inv(joint)[:3, :3]), rtol=1e-6
    )


def test_a_covariate_keeps_its_lasting_pattern_in_its_gaps():
    values, truth = (cube - 290 for cube in series(10, 30, 30))
    completed, gaps = complete_covariate(Backend(), values.astype(np.float32)), np.isnan(values)
    # The pattern is rough, so smoothing alone would miss by about its standard deviation of 2.
    assert np.sqrt(np.mean((completed - truth)[gaps] ** 2)) < 0.7
