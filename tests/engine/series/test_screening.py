from itertools import product

import numpy as np
import pytest
from scipy import special, stats

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.screening import chain, tuning
from modis_warp.engine.series.screening.anomalies import whitening
from modis_warp.engine.series.screening.screen import CloudEffect, screen
from tests.engine.series.hazy import clouds, farmland, red_and_nir, seen_through
from tests.engine.series.simulated import series

LOWERS = CloudEffect((-1,))


def suspect(values, days, effect=LOWERS):
    suspicion = screen(Backend(), values.reshape(-1, *values.shape[-3:]), days, effect, Effort())
    assert ((suspicion >= 0) & (suspicion <= 1)).all()
    return suspicion > 0.5


def densities(later, earlier, correlation, variance, thick, thick_share):
    """Of one value, written out from the model: if it is steady, if clear, and if spoiled."""
    bands, change = len(later), later - correlation * earlier

    def student(value, variances, freedom):
        return stats.multivariate_t(shape=np.diag(variances * np.ones(bands)), df=freedom).pdf(value)

    steady = (1 - tuning.CHANGE_CHANCE) * student(change, variance, tuning.STEADY_FREEDOM)
    afresh, wide = student(later, tuning.AFRESH_SD**2, tuning.AFRESH_FREEDOM), variance + tuning.HAZE_SD**2
    haze = student(change, np.r_[wide, [tuning.HAZE_ACROSS * variance] * (bands - 1)], tuning.HAZE_FREEDOM)
    haze *= 2 * special.expit(1.7 * tuning.HAZE_SD * change[0] / np.sqrt(variance * wide))
    thin = (1 - tuning.SHADOW_SHARE) * haze + tuning.SHADOW_SHARE * afresh
    return steady, steady + tuning.CHANGE_CHANCE * afresh, (1 - thick_share) * thin + thick_share * thick


@pytest.mark.parametrize("bands", [1, 2, 5])
def test_the_chain_sums_over_every_choice_of_clear_dates(bands):
    rng, dates, lags = np.random.default_rng(0), 8, 4
    anomalies = rng.standard_normal((bands, dates, 1), np.float32)
    prior, thick = rng.standard_normal((dates, 1), np.float32), rng.random((dates, 1), np.float32) / 20**bands
    observed = (np.arange(dates) != 3).astype(np.float32)[:, None]
    persistence, apart = (
        chain.Persistence(0.8, 30.0, 0.9),
        chain.lags_of(np.cumsum(rng.uniform(1, 9, dates)), 3),
    )
    steady, clear, spoiled = np.empty((3, dates, lags))
    for date, lag in np.ndindex(dates, lags):
        correlation, pair = (
            persistence.correlation(apart[date, lag]),
            anomalies[:, [date, date - 1 - lag], 0].T,
        )
        variance, chance = persistence.variance * (1 - correlation**2), special.expit(prior[date, 0])
        own = densities(*pair, correlation, variance, thick[date, 0], 0.3)
        steady[date, lag], clear[date, lag], spoiled[date, lag] = np.multiply(
            own, [1 - chance] * 2 + [chance]
        )
    clear[3], spoiled[3] = 0, 1  # the missing date

    pairs, spoilt, total = np.zeros((dates, lags)), np.zeros(dates), 0.0
    for choice in product([True, False], repeat=dates):
        lag, density, used = lags - 1, 1.0, np.zeros((dates, lags))
        for date, is_clear in enumerate(choice):
            density *= (clear if is_clear else spoiled)[date, lag]
            used[date, lag] = is_clear
            lag = 0 if is_clear else min(lag + 1, lags - 1)
        pairs, spoilt, total = pairs + density * used, spoilt + density * ~np.array(choice), total + density
    spoilt[3] = total * special.expit(prior[3, 0])

    found, given = chain.Chain(Backend(), bands, apart, persistence, 0.3), (anomalies, observed, prior, thick)
    np.testing.assert_allclose(special.expit(found.log_odds(*given)[:, 0]), spoilt / total, atol=1e-6)
    expected = pairs / total * steady / np.where(clear > 0, clear, 1)
    np.testing.assert_allclose(found.moments(*given).counts / bands, expected, atol=1e-6)


@pytest.mark.parametrize("dimensions", [1, 3])
def test_the_student_density_is_scipys(dimensions):
    points = 3 * np.random.default_rng(0).normal(size=(20, dimensions))
    expected = stats.multivariate_t(np.zeros(dimensions), df=4).pdf(points)
    np.testing.assert_allclose(chain.student(np, (points**2).sum(axis=1), dimensions, 4.0), expected)


def test_the_persistence_of_a_simulated_process_is_recovered():
    rng, days = (
        np.random.default_rng(0),
        np.cumsum(np.random.default_rng(1).integers(2, 20, 30)).astype(float),
    )
    truth = chain.Persistence(0.9, 40.0, 0.5)
    covariance = truth.variance * np.where(np.eye(30), 1, truth.correlation(np.abs(days[:, None] - days)))
    histories = np.linalg.cholesky(covariance) @ rng.normal(size=(30, 4000))
    earlier = histories[np.maximum(np.arange(30)[:, None] - 1 - np.arange(8), 0)]
    later, lags = histories[:, None] + 0 * earlier, chain.lags_of(days, 7)
    sums = (np.ones(later.shape), later**2, later * earlier, earlier**2)
    found = chain.fit_persistence(chain.PairMoments(*(each.sum(axis=2) for each in sums), None), lags, 10.0)
    np.testing.assert_allclose(found.correlation(lags), truth.correlation(lags), atol=0.04)
    assert found.variance == pytest.approx(truth.variance, rel=0.05)


def test_a_step_towards_cloud_lies_along_the_first_axis():
    changes = np.array([[1.0, 0.8, -0.2], [0.8, 2.0, 0.1], [-0.2, 0.1, 3.0]])
    whiten = whitening(changes, 5 * changes, np.array([1.0, 2.0, 0.5]))
    along, *across = whiten @ [1.0, 2.0, 0.5]
    assert along > 0
    np.testing.assert_allclose(across, 0, atol=1e-9)
    assert np.trace(whiten @ (5 * changes) @ whiten.T) == pytest.approx(3)


def test_haze_is_suspected_and_a_harvest_a_fire_and_a_flood_are_not():
    days, ground = farmland(30, 48)
    events = np.s_[16:, 4:16, 4:20], np.s_[8:11, 32:44, 8:28], np.s_[22:, 24:40, 32:44]
    ground[events[0]], ground[events[1]] = 0.2, -0.1
    ground[events[2]] = np.linspace(0.1, 0.3, 8)[:, None, None]
    opacity = clouds(ground.shape, [3, 5, 13, 19, 26])
    found = suspect(seen_through(ground, opacity), days)
    assert found[(opacity > 0.2) & (opacity < 0.7)].mean() > 0.95
    assert found[opacity < 0.01].mean() < 0.01
    for event in events:
        assert found[event][opacity[event] < 0.01].mean() < 0.02


def test_gaps_without_haze_cast_no_suspicion():
    days, ground = farmland()
    values = np.where(clouds(ground.shape, range(0, 24, 2), radius=20) > 0.5, np.nan, seen_through(ground, 0))
    assert suspect(values, days).mean() < 0.002


@pytest.mark.parametrize("bands", [False, True])
def test_runs_of_overcast_dates_are_found_without_any_mask(bands):
    days, ground = farmland(30)
    overcast = np.isin(np.arange(30), [0, 3, 4, 5, 6, 9, 11, 12, 15, 16, 17, 18, 19, 22, 25, 26, 29])
    opacity = np.broadcast_to(overcast[:, None, None], ground.shape)
    if bands:
        brightness = np.random.default_rng(0).uniform(0.4, 0.8, (30, 1, 1))
        values = seen_through(red_and_nir(ground), opacity, 2, cloud=brightness, noise=0.003)
    else:
        values = seen_through(ground, opacity, 2)
    found = suspect(values, days, CloudEffect((1, 1)) if bands else LOWERS)
    assert found[overcast].mean() > 0.99
    assert found[~overcast].mean() < 0.01


def test_a_cold_day_is_weather_and_a_cold_speck_is_cloud():
    values, _ = series(14, 40, 40, gaps=0.15)
    values[5] -= 10
    speck = np.zeros(values.shape, bool)
    speck[9, 10:15, 20:25] = np.isfinite(values[9, 10:15, 20:25])
    found = suspect(values - 15 * speck, np.arange(14.0), CloudEffect((-1,), weather=True))
    assert speck.any()
    assert found[speck].all()
    assert found[~speck].mean() < 0.002


def test_the_units_and_the_sign_of_a_band_do_not_matter():
    days, ground = farmland(12, 24)
    values = seen_through(ground, clouds(ground.shape, [3, 8], radius=6))[None]
    turned = screen(Backend(), 7 - 10_000 * values, days, CloudEffect((1,)), Effort())
    np.testing.assert_allclose(turned, screen(Backend(), values, days, LOWERS, Effort()), atol=0.01)


@pytest.mark.parametrize("weather", [False, True])
@pytest.mark.parametrize(
    "case",
    ["constant", "constant dates", "one row", "few cells", "same days", "whole years", "off the lattice"],
)
def test_a_degenerate_series_without_cloud_is_believed(case, weather, monkeypatch):
    days, ground = farmland(12, 24)
    values = seen_through(ground, 0)
    if case == "off the lattice":
        monkeypatch.setattr(tuning, "LATTICE_CELLS", 10)
        values[:, ::3] = np.nan
    values = {
        "constant": np.full(values.shape, 0.5),
        "constant dates": np.broadcast_to(ground[:, :1, :1], values.shape),
        "one row": values[:, :1],
        "few cells": values[:, 2:6, 2:6],
        "same days": values[::2].repeat(2, axis=0),
    }.get(case, values)
    days = {"same days": days[::2].repeat(2), "whole years": 365.25 * np.arange(12)}.get(case, days)
    assert suspect(values, days, CloudEffect((-1,), weather)).mean() < 0.01


def test_a_series_of_few_dates_is_not_judged():
    days, ground = farmland(tuning.LEAST_SCREENED_DATES, 24)
    values = seen_through(ground, clouds(ground.shape, [2], radius=6))
    assert suspect(values, days).any()
    assert not suspect(values[:-1], days[:-1]).any()
