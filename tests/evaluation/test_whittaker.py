import numpy as np
import pytest

from modis_warp.evaluation import whittaker
from modis_warp.evaluation.baseline import fill_smoothly
from modis_warp.evaluation.whittaker import Whittaker, best_whittaker
from tests.makers import scene_of

RNG = np.random.default_rng(0)
DAYS = np.cumsum(RNG.choice([2.0, 3, 5, 20], 40))
CURVES = 0.5 + 0.3 * np.sin(DAYS[:, None] / 50 + RNG.random(30))
GAPS = RNG.random(CURVES.shape) < 0.3


def dense(history, stiffness, envelope):
    """One cell, with second differences from the parabola through each three dates."""
    times = DAYS / np.median(np.diff(DAYS))
    bends = np.zeros((len(times) - 2, len(times)))
    for at, row in enumerate(bends):
        row[at : at + 3] = 2 * np.polyfit(times[at : at + 3] - times[at], np.eye(3), 2)[0]
    observed, values = np.isfinite(history), np.nan_to_num(history)
    weights = 0.5 * observed
    for _ in range(50):
        curve = np.linalg.solve(np.diag(weights) + stiffness * bends.T @ bends, weights * values)
        weights = observed * np.where(values > curve, envelope, 1 - envelope)
    return np.clip(curve, np.nanmin(history), np.nanmax(history))


@pytest.mark.parametrize("smoother", [Whittaker(1), Whittaker(100, 0.9), Whittaker(10, 0.01)])
def test_the_banded_solve_is_the_dense_one_on_irregular_dates(smoother, monkeypatch):
    monkeypatch.setattr(whittaker, "_VALUES_AT_ONCE", 500)
    histories = np.where(GAPS, np.nan, CURVES + np.random.default_rng(1).normal(0, 0.05, CURVES.shape))
    expected = np.column_stack([dense(history, *smoother) for history in histories.T])
    np.testing.assert_allclose(smoother.smooth(histories, DAYS), expected, atol=1e-4)


def test_cells_with_few_observations_and_dates_a_second_apart():
    days = np.array([0, 10, 10 + 1e-5, 20, 30, 400])
    histories = np.full((6, 3), np.nan)
    histories[3, 1], histories[[0, 4], 2] = 290, [0, 30]
    curves = Whittaker(100, 0.99).smooth(histories, days)
    assert np.isnan(curves[:, 0]).all()
    np.testing.assert_allclose(curves[:, 1], 290)
    np.testing.assert_allclose(curves[:, 2], np.minimum(days, 30), atol=0.1)


@pytest.mark.parametrize("direction", [-1, 1])
def test_the_envelope_keeps_clear_of_cloud_on_the_side_that_it_is_allowed(direction):
    clouds = direction * 0.4 * (np.random.default_rng(1).random(CURVES.shape) < 0.25)
    histories, truth = np.where(GAPS, np.nan, CURVES + clouds), np.where(GAPS, CURVES, np.nan)

    def error(told):
        curves = best_whittaker(histories, DAYS, truth, told).smooth(histories, DAYS)
        return np.sqrt(np.nanmean((curves - truth) ** 2))

    assert error(0) == error(direction) < 0.6 * error(-direction)


@pytest.mark.parametrize(
    ("name", "effect", "upper"), [("NDVI", None, True), ("red", None, False), ("red", "lowers", True)]
)
def test_the_quantity_or_the_user_gives_the_side(name, effect, upper):
    dips = 0.4 * (np.random.default_rng(1).random(CURVES.shape) < 0.25)
    series = scene_of(np.where(GAPS, np.nan, CURVES - dips)[:, None], dims=("time",), time=DAYS)
    truth = np.where(GAPS, CURVES, np.nan)[:, None]
    (smoother,) = fill_smoothly(series.assign_attrs(long_name=name), truth, effect)[1]
    assert (smoother.envelope > 0.5) == upper
