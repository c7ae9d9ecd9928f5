"""The series model as a whole: `fit`, and then `predict` at any dates."""

import numpy as np
import pytest

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.series.model import SeriesModel
from modis_warp.engine.series.residual_process import ResidualModel
from modis_warp.engine.series.stack import Stack
from tests.engine.series.simulated import series

VALUES, TRUTH = series(12, 16, 18)
VALUES[7] = np.nan
# The stack lacks day 4, and is empty on day 7.
DAYS = np.delete(np.arange(12), 4)
GAPS = np.isnan(VALUES[DAYS])


def fit(*bands):
    values = np.stack(bands)
    model = SeriesModel(Backend(), ResidualModel((), Vecchia(6, 8, 500), 10), least_observed=10)
    return model.fit(Stack(values, DAYS, np.empty((0, *values.shape))), np.random.SeedSequence(0))


@pytest.fixture(scope="module")
def model():
    return fit(VALUES[DAYS])


def predict(model, *further_days):
    """The fills by their day."""
    wanted = np.concatenate([GAPS, np.ones((len(further_days), *GAPS.shape[1:]), bool)])
    days = [*DAYS, *further_days]
    return {days[fill.date]: fill for fill in model.predict(wanted[None], further_days, samples=2)}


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
