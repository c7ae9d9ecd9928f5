import numpy as np
import pytest
from scipy.ndimage import distance_transform_edt

from modis_warp.engine.kernels.backend import Backend
from modis_warp.gapfill.models.calibration import error_factors
from modis_warp.gapfill.models.cells import Layer
from modis_warp.gapfill.models.layer import fill_layer, fit_layer
from modis_warp.gapfill.settings import Settings
from tests.gapfill.models.layers import coverage, gapped, texture
from tests.gapfill.simulated import holes

FAST = Settings(effort="fast")
TRUTH = texture(0, (64, 64))
GAP = np.hypot(*(np.indices(TRUTH.shape) - 32)) < 22
LAYER = Layer(np.where(GAP, np.nan, TRUTH), GAP)


@pytest.fixture(scope="module")
def filled():
    return fill_layer(LAYER, FAST)


def test_each_depth_is_widened_as_the_cuts_miss_there():
    observed, rng = ~holes((200, 200), share=0.3, scale=5), np.random.default_rng(0)

    def misses(cut):
        assert observed[cut].all()
        depths = distance_transform_edt(~observed | cut)[cut]
        return np.where(depths < 3, 1, 2) * rng.standard_normal(len(depths))

    factors, depths = (
        error_factors(Backend(), observed, ~observed, misses),
        distance_transform_edt(~observed)[~observed],
    )
    assert factors[depths == 4].mean() > 1.3 * factors[depths == 1].mean()
    assert 1.6 < factors[depths == 4].mean() < 2.4


def test_a_model_from_a_calmer_scene_still_gives_intervals_that_hold():
    truth = texture(1, (80, 80))
    layer = gapped(3 * truth)
    fill = fill_layer(layer, FAST, fitted=fit_layer(gapped(truth), FAST))
    assert 0.9 < coverage(fill, 3 * truth, layer.wanted) < 0.99


def test_the_error_has_no_creases(filled):
    log = np.log(filled.standard_error)
    bends = np.maximum(np.abs(np.diff(log, 2, 0))[:, 1:-1], np.abs(np.diff(log, 2, 1))[1:-1])
    assert np.percentile(bends[distance_transform_edt(GAP)[1:-1, 1:-1] > 6], 99) < 0.03


def test_one_stray_cell_at_the_edge_does_not_steer_the_gap(filled):
    values = LAYER.values.copy()
    values[32, 10] += 30
    moved = fill_layer(Layer(values, GAP), FAST).mean - filled.mean
    assert np.abs(moved[GAP]).max() < 1
