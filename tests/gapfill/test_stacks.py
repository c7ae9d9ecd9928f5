import numpy as np
import pytest
import xarray as xr

from modis_warp.api.filling import fill, fit
from tests.gapfill.simulated import CHEAP, field, gapped, holes, on_map, rmse

DAYS = np.array(["2020-01-01", "2020-01-02"], "datetime64[ns]")


@pytest.mark.parametrize("lazy", [False, True])
def test_layers_keep_their_labels_and_odd_ones_stop_nothing(lazy, caplog):
    scene = gapped((2, 2, 20, 24))[0].assign_coords(time=DAYS, band=[3, 6])
    scene[0, 1] = np.nan
    scene[1, 0] = scene[1, 0] * 0 + 5
    scene = scene.transpose("y", "band", "x", "time")
    result = fill(scene.chunk() if lazy else scene, **CHEAP).compute()

    assert result.prediction.dims == scene.dims
    xr.testing.assert_identical(result.time, scene.time)
    assert (result.status.sel(time=DAYS[0], band=6) == 2).all()
    assert "band 6 time 2020-01-01" in caplog.text
    assert (result.prediction.sel(time=DAYS[1], band=3) == 5).all()
    last = {"time": DAYS[1], "band": 6}
    xr.testing.assert_allclose(result.sel(last), fill(scene.sel(last), **CHEAP))


def test_one_layer_of_a_lazy_stack_reads_no_other():
    scene, _ = gapped((3, 20, 24))
    read = set()

    def note(block, block_id):
        read.add(block_id[0])
        return block

    lazy = scene.copy(data=scene.chunk(band=1).data.map_blocks(note, meta=scene.values))
    fill(lazy, **CHEAP).isel(band=1).compute()
    assert read == {1}


def test_the_samples_of_layers_are_independent():
    layer = gapped((20, 24))[0].values
    result = fill(on_map(np.stack([layer, layer])), samples=20, **CHEAP)
    first, second = (result.samples - result.prediction).values[:, :, np.isnan(layer)].swapaxes(0, 1)
    assert abs(np.corrcoef(first.ravel(), second.ravel())[0, 1]) < 0.2


@pytest.mark.parametrize("tile_size", [None, 32])
def test_borrowing_restores_dead_detectors_from_the_band_that_is_alike(tile_size):
    ground = field((30, 44), scale=1)
    truth = np.stack([field(ground.shape, seed=1), 2 * ground, ground + 0.02 * field(ground.shape, seed=2)])
    values = truth.copy()
    values[0] = np.nan
    values[1][holes(ground.shape, share=0.05)] = np.nan
    values[2, np.arange(30) % 10 > 3] = np.nan
    alone, borrowed = (
        fill(on_map(values), borrow=borrow, tile_size=tile_size, **CHEAP) for borrow in (False, True)
    )
    np.testing.assert_array_equal(borrowed.status, alone.status)
    assert np.isfinite(borrowed.prediction[1:]).all()
    assert rmse(borrowed.isel(band=2), truth[2]) < 0.5 * rmse(alone.isel(band=2), truth[2])


def test_unrelated_layers_do_no_harm():
    truth = 20 + np.random.default_rng(0).standard_normal((2, 40, 40))
    scene = on_map(np.where(holes(truth.shape), np.nan, truth))
    assert rmse(fill(scene, borrow=True, **CHEAP), truth) < 1.02 * rmse(fill(scene, **CHEAP), truth)


def test_one_fitted_model_fills_every_layer():
    scene, _ = gapped((2, 20, 24))
    fitted = fit(scene[0], **CHEAP)
    xr.testing.assert_allclose(
        fill(scene, model=fitted)["prediction"][1], fill(scene[1], model=fitted).prediction
    )


def test_a_covariate_may_have_a_layer_for_each_of_the_scenes():
    scene, truth = gapped((2, 20, 24))
    assert rmse(fill(scene, covariates=on_map(truth + 1), **CHEAP), truth) < 0.02
