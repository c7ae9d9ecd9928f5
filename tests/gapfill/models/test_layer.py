from dataclasses import replace

import numpy as np
import pytest

from modis_warp.errors import InputError
from modis_warp.gapfill.models.cells import Layer
from modis_warp.gapfill.models.layer import fill_layer
from modis_warp.gapfill.models.presets import check_settings, model_parts
from modis_warp.gapfill.settings import Settings
from tests.gapfill.models.layers import coverage, gapped, rmse, texture

FAST = Settings(effort="fast")
TRUTH = texture(0)
LAYER = gapped(TRUTH)


@pytest.fixture(scope="module")
def plain():
    return fill_layer(LAYER, FAST)


def test_the_default_is_accurate_and_honest_on_a_gaussian_field(plain):
    assert rmse(plain, TRUTH, LAYER.wanted) < 0.5
    assert 0.91 < coverage(plain, TRUTH, LAYER.wanted) < 0.995
    assert np.isnan(plain.mean[~LAYER.wanted]).all()


def test_errors_follow_a_variance_that_changes_over_the_scene():
    truth = TRUTH * np.where(np.arange(50) < 25, 0.1, 1.0)
    error = fill_layer(gapped(truth), FAST).standard_error
    assert np.nanmedian(error[:, :15]) < 0.3 * np.nanmedian(error[:, 35:])


def test_the_seed_decides_the_result(plain):
    np.testing.assert_array_equal(fill_layer(LAYER, FAST).mean, plain.mean)
    assert np.nanmax(np.abs(fill_layer(LAYER, replace(FAST, seed=1)).mean - plain.mean)) > 0


@pytest.mark.parametrize(("scale", "shift"), [(1e-9, 0.0), (3e7, 1e9)])
def test_rescaling_the_values_rescales_the_result(plain, scale, shift):
    scaled = fill_layer(gapped(scale * TRUTH + shift), FAST)
    np.testing.assert_allclose((scaled.mean - shift) / scale, plain.mean, atol=1e-4)
    np.testing.assert_allclose(scaled.standard_error / scale, plain.standard_error, rtol=1e-4)


def test_simulations_have_the_predicted_mean_and_spread_and_are_joint():
    fill = fill_layer(LAYER, replace(FAST, samples=400, quantiles=(0.025, 0.975)))
    standardised = ((fill.samples - fill.mean) / fill.standard_error)[:, LAYER.wanted]
    assert np.abs(standardised.mean(axis=0)).max() < 0.25
    assert standardised.std() == pytest.approx(1, abs=0.03)
    assert np.abs(standardised.std(axis=0) - 1).max() < 0.25
    assert np.corrcoef(fill.samples[:, 15, 20], fill.samples[:, 15, 21])[0, 1] > 0.5
    outside = (fill.samples < fill.quantiles[0]) | (fill.samples > fill.quantiles[1])
    assert outside[:, LAYER.wanted].mean() == pytest.approx(0.05, abs=0.01)


def test_bounds_hold_for_means_quantiles_and_samples():
    fill = fill_layer(
        gapped(np.maximum(TRUTH, 0)), replace(FAST, samples=3, quantiles=(0.01,), bounds=(0, 1.5))
    )
    for grids in (fill.mean, fill.quantiles, fill.samples):
        assert np.nanmin(grids) == 0
        assert np.nanmax(grids) <= 1.5


def test_thirty_cells_are_enough_for_honest_errors():
    covered = []
    for seed in range(6):
        truth = texture(seed, (30, 30))
        hidden = np.random.default_rng(seed).permutation(900).reshape(30, 30) >= 30
        covered.append(
            coverage(fill_layer(Layer(np.where(hidden, np.nan, truth), hidden), FAST), truth, hidden)
        )
    assert 0.89 < np.mean(covered) < 0.995


@pytest.mark.parametrize(
    "truth",
    [
        np.add.outer(np.arange(40.0), np.arange(50.0)),
        np.tile(np.arange(50) > 35, (40, 1)) * 1.0,
        TRUTH[:1],
        TRUTH[:, :1],
    ],
    ids=["plane", "two flat halves", "one row", "one column"],
)
def test_degenerate_scenes_are_filled(truth):
    layer = gapped(truth)
    fill = fill_layer(layer, FAST)
    assert rmse(fill, truth, layer.wanted) < 0.5 * truth.std()
    assert (fill.standard_error[layer.wanted] > 0).all()


def test_a_constant_layer_is_filled_with_its_constant():
    fill = fill_layer(gapped(np.full((40, 50), 7.0)), replace(FAST, samples=2))
    assert (fill.samples[:, LAYER.wanted] == 7).all()
    assert (fill.mean[LAYER.wanted] == 7).all()
    assert (fill.standard_error[LAYER.wanted] == 0).all()


def test_too_few_observations_are_refused():
    with pytest.raises(InputError, match="Only 4 cells"):
        fill_layer(Layer(np.eye(2), np.ones((2, 2), bool)), FAST)


def test_a_covariate_helps_where_it_is_present_and_leaves_no_hole_where_not(plain):
    covariate = 300 - 40 * (TRUTH + 0.02 * texture(1))
    covariate[:, :21] = np.nan
    fill = fill_layer(gapped(TRUTH, covariate[None]), FAST)
    present = np.isfinite(covariate)
    assert rmse(fill, TRUTH, LAYER.wanted & present) < 0.1 * rmse(plain, TRUTH, LAYER.wanted & present)
    np.testing.assert_allclose(fill.mean[~present], plain.mean[~present], atol=0.3)
    assert coverage(fill, TRUTH, LAYER.wanted) > 0.88


@pytest.mark.parametrize(
    "covariates",
    [np.ones((1, 40, 50)), np.where(LAYER.wanted, TRUTH, np.nan)[None], np.stack([texture(2)] * 2)],
    ids=["constant", "only in the gaps", "unrelated and repeated"],
)
def test_a_useless_covariate_does_no_harm(plain, covariates):
    fill = fill_layer(gapped(TRUTH, covariates), FAST)
    assert rmse(fill, TRUTH, LAYER.wanted) < 1.15 * rmse(plain, TRUTH, LAYER.wanted)


@pytest.mark.parametrize(
    "model", ["gp", "sdsp:axial+rbf1+rbf2+moebius:100", "siwgp:rbf1:100", "sdsp:none:144"]
)
def test_the_other_models_fill(model):
    assert rmse(fill_layer(LAYER, replace(FAST, model=model)), TRUTH, LAYER.wanted) < 0.7


@pytest.mark.parametrize(("model", "layers"), [("sdsp", 93), ("siwgp", 93), ("sdsp-rbf", 9), ("frk", 0)])
def test_the_papers_presets_have_its_architectures(model, layers):
    chosen = model_parts(Settings(model=model), 4000)
    assert sum(9 ** getattr(unit, "resolution", 0) for unit in chosen.units) == layers
    assert chosen.process.per_axis**2 == 1600
    assert type(chosen.inference).__name__ == ("VariationalBayes" if "sdsp" in model else "MaximumLikelihood")


@pytest.mark.parametrize(
    "model", ["gp:axial", "sdsp:twirl", "sdsp:axial:99", "sdsp:axial:x", "sdsp:none:100:1", "sdsp:"]
)
def test_a_bad_architecture_is_refused(model):
    with pytest.raises(InputError, match="architecture"):
        check_settings(Settings(model=model))
