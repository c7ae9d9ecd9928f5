import json

import numpy as np
import pytest
import xarray as xr
from affine import Affine

from modis_warp.api.filling import fill, fit
from modis_warp.errors import InputError
from modis_warp.grids.aspect import row_aspects
from modis_warp.ingest.arrays import as_scene
from modis_warp.output.write import write
from modis_warp.version import __version__
from tests.gapfill.simulated import CHEAP, UTM, field, gapped, on_map, rmse


@pytest.fixture(scope="module")
def case():
    scene, truth = gapped()
    return scene, truth, fill(scene, **CHEAP)


def test_observed_cells_are_kept_and_gaps_are_filled(case):
    scene, truth, result = case
    gaps = np.isnan(scene.values)
    assert list(result.data_vars) == ["prediction", "standard_error", "status"]
    np.testing.assert_array_equal(result.status, gaps)
    np.testing.assert_array_equal(result.prediction.values[~gaps], truth[~gaps])
    np.testing.assert_array_equal(result.standard_error > 0, gaps)
    assert rmse(result, truth) < 0.4
    assert result.prediction.dtype == np.float32
    assert (result.rio.crs, result.rio.transform()) == (scene.rio.crs, UTM)
    assert result.standard_error.units == "K"


def test_the_result_records_how_it_was_made(case):
    result = fill(case[0].assign_attrs(source="a.tif"), **CHEAP, seed=np.int64(3), bounds=(0, None))
    assert (result.source, result.model, result.seed) == ("a.tif", "gp", 3)
    assert result.modis_warp_version == __version__
    settings = json.loads(result.settings)
    assert (settings["effort"], settings["bounds"], settings["mask"]) == ("fast", [0, None], None)


def test_names_and_places_do_not_matter_and_the_input_is_untouched(case):
    scene, _, expected = case
    bare = xr.DataArray(scene.values.copy(), dims=("down", "over"), name="other")
    before = bare.copy(deep=True)
    result = fill(bare, **CHEAP)
    xr.testing.assert_identical(bare, before)
    assert result.prediction.dims == ("down", "over")
    assert not np.shares_memory(result.prediction.values, bare.values)
    np.testing.assert_array_equal(result.prediction, expected.prediction)


def test_transposed_latitude_and_longitude_come_back_as_they_went_in(case, tmp_path):
    values = case[0].values
    coords = {"lat": 60 - 0.01 * np.arange(24), "lon": 0.01 * np.arange(30)}
    upright = xr.DataArray(values, coords, ("lat", "lon"))
    result = fill(upright.T, **CHEAP)
    assert result.prediction.dims == ("lon", "lat")
    assert "spatial_ref" not in upright.coords
    xr.testing.assert_equal(result.prediction.T, fill(upright, **CHEAP).prediction)
    write(result, tmp_path / "filled.tif")
    with xr.open_dataarray(tmp_path / "filled.tif", engine="rasterio") as written:
        np.testing.assert_array_equal(written[0], result.prediction.T)
        np.testing.assert_allclose(written.y, coords["lat"])


@pytest.mark.parametrize("marker", ["nodata", "_FillValue", "missing_value"])
def test_packed_integers_become_physical_values(case, marker):
    scene, truth, _ = case
    packed = scene.copy(data=np.nan_to_num(scene.values * 100, nan=-1).round().astype(np.int16))
    result = fill(packed.assign_attrs({marker: -1, "scale_factor": 0.01}), **CHEAP)
    np.testing.assert_array_equal(result.status, np.isnan(scene))
    assert rmse(result, truth) < 0.4


def test_an_undeclared_fill_value_is_named(case, caplog):
    result = fill(case[0].fillna(-9999), **CHEAP)
    assert "-9999" in caplog.text
    np.testing.assert_array_equal(result.prediction, case[2].prediction)


def test_infinity_is_a_gap(case):
    np.testing.assert_array_equal(fill(case[0].fillna(np.inf), **CHEAP).prediction, case[2].prediction)


@pytest.mark.parametrize(
    ("transform", "crs", "aspect"),
    [
        (Affine(500, 0, 0, 0, -1000, 0), "EPSG:32611", 2),
        (Affine(1000, 0, 0, 0, 1000, 0), "EPSG:32611", 1),
        (Affine.rotation(30) * Affine.scale(10, -30), "EPSG:32611", 3),
        (Affine(0.001, 0, 0, 0, -0.001, 60), "EPSG:4326", 2),
        (Affine(2, 0, 0, 0, -1, 60), None, 0.5),
    ],
)
def test_cell_aspect_of_a_grid(transform, crs, aspect):
    np.testing.assert_allclose(row_aspects(on_map(np.zeros((4, 5)), transform, crs)), aspect, rtol=1e-3)


def test_cell_aspect_of_a_swath_across_the_antimeridian():
    rows, columns = np.indices((6, 8))
    coords = {
        "latitude": (("y", "x"), 60 + 0.01 * rows),
        "longitude": (("y", "x"), (179.96 + 0.01 * columns + 180) % 360 - 180),
    }
    np.testing.assert_allclose(
        row_aspects(as_scene(xr.DataArray(field((6, 8)), coords, ("y", "x")))), 2, rtol=0.01
    )


def test_a_mask_makes_gaps_and_its_cells_are_never_read():
    truth = field((24, 30))
    mask = np.zeros(truth.shape, bool)
    mask[8:12, 10:15] = True
    result = fill(on_map(np.where(mask, 99, truth)), mask=mask, **CHEAP)
    np.testing.assert_array_equal(result.status, mask)
    assert rmse(result, truth) < 0.5


def test_region_domain_and_distance_limit_the_fill():
    values = field((24, 30))
    values[:, 20:] = np.nan
    rows, columns = np.indices(values.shape)
    scene = on_map(values).assign_coords(in_domain=(("y", "x"), rows < 20))
    result = fill(scene, region=rows >= 5, max_distance=3, **CHEAP)
    filled = (rows >= 5) & (rows < 20) & (columns >= 20) & (columns <= 22)
    np.testing.assert_array_equal(result.status, np.where(columns < 20, 0, np.where(filled, 1, 2)))
    for name in ("prediction", "standard_error"):
        np.testing.assert_array_equal(np.isnan(result[name]), result.status == 2)


def test_a_fill_far_from_the_data_is_warned_of(case, caplog):
    fill(case[0], **CHEAP)
    assert not caplog.text
    values = field((8, 120))
    values[:, 20:] = np.nan
    fill(on_map(values), **CHEAP)
    assert "70% of the fill is far" in caplog.text
    assert "`max_distance`" in caplog.text


def test_a_scene_without_gaps_is_unchanged_however_small(caplog):
    scene = on_map(field((2, 3)).astype(np.float64))
    result = fill(scene, samples=2)
    assert "has no gaps" in caplog.text
    np.testing.assert_array_equal(result.prediction, scene)
    np.testing.assert_array_equal(result.samples[1], scene)
    assert not result.standard_error.any()
    assert not result.status.any()


def test_a_covariate_is_aligned_from_another_grid(case, tmp_path):
    scene, truth, alone = case
    finer = np.kron(np.pad(3 * truth, 2, mode="edge"), np.ones((2, 2)))[::-1]
    south_up = Affine(500, 0, UTM.c - 2000, 0, 500, UTM.f - 26_000)
    write(on_map(finer, south_up), tmp_path / "finer.tif")
    result = fill(scene, covariates=[tmp_path / "finer.tif"], **CHEAP)
    assert rmse(result, truth) < 0.3 * rmse(alone, truth)
    assert json.loads(result.settings)["covariates"] == ["finer.tif"]


def test_land_and_sea_are_a_covariate_though_they_are_codes(case, tmp_path):
    scene, truth, _ = case
    land = field(truth.shape, seed=9, scale=1) > 20
    on_map(land.astype(np.uint8)).rio.to_raster(tmp_path / "land.tif")
    assert rmse(fill(scene + 10 * land, covariates=tmp_path / "land.tif", **CHEAP), truth + 10 * land) < 0.5


def test_gaps_in_a_covariate_leave_no_holes(case):
    scene, truth, _ = case
    result = fill(scene, covariates=np.where(np.arange(30) < 15, truth, np.nan), **CHEAP)
    assert np.isfinite(result.prediction).all()


def test_the_scenes_lower_bound_holds_unless_bounds_are_given(case):
    scene = np.maximum(case[0] - 20, 0).assign_attrs(lower_bound=0.0)
    bounded = fill(scene, samples=5, quantiles=[0.01], **CHEAP)
    assert min(bounded[name].min() for name in ("prediction", "quantiles", "samples")) >= 0
    assert fill(scene, quantiles=[0.01], bounds=(None, None), **CHEAP).quantiles.min() < 0


def test_quantiles_and_samples_surround_the_prediction(case):
    scene, _, _ = case
    result = fill(scene, samples=200, quantiles=(0.9, 0.1), **CHEAP)
    gaps = np.isnan(scene.values)
    assert result["quantile"].values.tolist() == [0.1, 0.9]
    low, high = result.quantiles.values[:, gaps]
    samples = result.samples.values[:, gaps]
    assert np.mean((low < samples) & (samples < high)) == pytest.approx(0.8, abs=0.04)
    np.testing.assert_array_equal(result.samples.values[7, ~gaps], scene.values[~gaps])


def test_the_noise_free_process_is_predicted_in_every_cell():
    signal = field((24, 30))
    noisy = signal + 0.5 * np.random.default_rng(5).standard_normal(signal.shape)
    result = fill(on_map(noisy), noise_free=True, **CHEAP)
    assert (result.status == 0).all()
    assert (result.standard_error > 0).all()
    assert np.std(result.prediction.values - signal) < 0.7 * np.std(noisy - signal)


def test_a_fitted_model_gives_the_same_fill(case):
    scene, _, _ = case
    stages = []
    expected = fill(scene, effort="fast", seed=2, progress=lambda task, share: stages.append(share))
    result = fill(scene, model=fit(scene, effort="fast", seed=2), effort="fast", seed=2)
    xr.testing.assert_identical(result, expected)
    assert 0 <= min(stages) < max(stages) <= 1


@pytest.mark.parametrize(
    ("change", "keywords", "message"),
    [
        (lambda scene: scene.values, {}, "DataArray"),
        (lambda scene: scene[0], {}, "rows and columns"),
        (lambda scene: scene > 20, {}, "real numbers"),
        (lambda scene: scene[:0], {}, "no cells"),
        (lambda scene: scene * np.nan, {}, "too few observed cells: 0"),
        (lambda scene: scene.where((scene.y == scene.y[0]) & (scene.x < scene.x[5])), {}, "too few observed"),
        (lambda scene: scene, {"model": "kriging"}, "no model"),
        (lambda scene: scene, {"bounds": 3}, "two numbers"),
        (lambda scene: scene, {"max_distance": -1}, "positive"),
        (lambda scene: scene, {"tile_size": 8}, "tile size"),
        (lambda scene: scene, {"covariates": [np.ones((3, 3))]}, "shape"),
        (
            lambda scene: scene,
            {"covariates": [on_map(field((9, 9)), UTM * Affine.translation(500, 0))]},
            "overlaps",
        ),
    ],
)
def test_bad_input_is_refused(case, change, keywords, message):
    with pytest.raises(InputError, match=message):
        fill(change(case[0]), **keywords)


def test_one_model_covers_one_layer():
    with pytest.raises(InputError, match="2 layers"):
        fit(gapped((2, 24, 30))[0])
