from dataclasses import replace

import numpy as np
import pytest

from modis_warp.engine.devices import select_backend
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.processes.neighbours import conditioning_sets
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.series import residual_process
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.model import SeriesModel
from modis_warp.engine.series.residual_process import DateSample, ResidualModel, fit_residual_process
from modis_warp.engine.series.screening.screen import CloudEffect, screen
from modis_warp.engine.series.stack import Stack
from modis_warp.engine.warps import Axial
from modis_warp.gapfill.series.presets import residual_model
from modis_warp.gapfill.settings import Settings
from tests.engine.series.hazy import clouds, farmland, red_and_nir, seen_through
from tests.engine.series.simulated import series


def test_a_series_matches_the_cpu(gpu):
    values, truth = series(4, 13, 15)
    values[2] = values[:, 0, :2] = np.nan
    covariate = truth + np.random.default_rng(0).normal(size=truth.shape)
    covariate[:, 5] = np.nan
    stack = Stack(values[None], np.arange(4.0), covariate[None, None])
    model = ResidualModel((Axial(0, 4),), Vecchia(5, 6, 100, finest=2), 4)

    def fill(device):
        with select_backend(device) as backend:
            fitted = SeriesModel(
                backend, model, Effort(history_cells=100, whole_images=True), least_observed=10
            ).fit(stack, np.random.SeedSequence(0))
            own = list(fitted.predict(np.isnan(values)[None], samples=2))
            return [*own, *fitted.interpolator(samples=2).predict([1.5])]

    for found, expected in zip(fill("cuda"), fill("cpu"), strict=True):
        assert found.date == expected.date
        # Images are in single precision on either device.
        for ours, theirs in zip(found[3:], expected[3:], strict=True):
            assert (np.abs(ours - theirs) < 0.01 * expected.standard_error).all()


def test_a_step_of_a_series_makes_few_calls_however_many_dates(stand_in, monkeypatch):
    def calls(dates):
        rng, places, marks = np.random.default_rng(0), np.argwhere(np.ones((6, 6))).astype(float), []
        sets = conditioning_sets(Backend(), places.T, rng.permutation(36), 5)
        samples = [DateSample(np.arange(36), sets, rng.normal(size=36), 1.0, rng.random(36))] * dates
        monkeypatch.setattr(residual_process, "silent", lambda *_: marks.append(stand_in.counts["calls"]))
        with select_backend("cuda") as backend:
            fit_residual_process(
                backend, replace(residual_model(Settings()), steps=4), samples, (6, 6), 1.0, rng
            )
        return np.diff(marks)[-1]

    assert 0 < calls(2) == calls(9) <= 80


@pytest.mark.parametrize("weather", [False, True])
def test_the_screening_matches_the_cpu(gpu, weather):
    days, ground = farmland(8, 12)
    values = seen_through(red_and_nir(ground), clouds(ground.shape, [2, 5], radius=4), cloud=0.5, noise=0.002)

    def suspicion(device):
        with select_backend(device) as backend:
            return screen(backend, values, days, CloudEffect((1, 1), weather), Effort())

    expected = suspicion("cpu")
    assert (expected > 0.5).any()
    np.testing.assert_allclose(suspicion("cuda"), expected, atol=1e-3)


def test_a_hazy_series_matches_the_cpu(gpu):
    days, ground = farmland(6, 8)
    values = seen_through(ground, clouds(ground.shape, [2], radius=2.5))[None]
    stack = Stack(values, days, np.empty((0, *values.shape)))
    model = ResidualModel((), Vecchia(4, 4, 50, finest=2), 2)

    def fill(device):
        with select_backend(device) as backend:
            fitted = SeriesModel(
                backend, model, Effort(history_cells=50), least_observed=10, cloud_effect=CloudEffect((-1,))
            )
            fitted.fit(stack, np.random.SeedSequence(0))
            assert (fitted.suspicion_ > 0.5).any()
            return list(fitted.predict(np.isnan(values) | (fitted.suspicion_ > 0.5)))

    for found, expected in zip(fill("cuda"), fill("cpu"), strict=True):
        for ours, theirs in zip(found[3:], expected[3:], strict=True):
            assert (np.abs(ours - theirs) < 0.01 * expected.standard_error).all()
