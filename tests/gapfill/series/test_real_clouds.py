"""Simulated haze and unusual dates, through the public functions."""

import numpy as np
import pytest
import xarray as xr

import modis_warp as mw
from modis_warp.core.conventions import Status
from modis_warp.errors import InputError
from modis_warp.gapfill.quantities import named_quantities, quantities_of
from tests.engine.series.hazy import clouds, farmland, red_and_nir, seen_through
from tests.engine.series.simulated import series

DAYS, GROUND = farmland(16)
OPACITY = clouds(GROUND.shape, [3, 6, 10, 13], radius=12)
HAZY = (OPACITY > 0.2) & (OPACITY <= 0.7)


def stack(values, name="simulated NDVI", days=DAYS, bands=None):
    times = np.datetime64("2021-03-01", "ns") + days * np.timedelta64(1, "D")
    dims, coords = ("time", "y", "x"), {"time": times}
    if bands:
        dims, coords = ("band", *dims), coords | {"band": bands}
    return xr.DataArray(values, coords, dims, attrs={"long_name": name})


def fill(scene, **options):
    return mw.fill(scene, series=True, effort="fast", model="gp", **options)


def rmse(result, cells, truth=GROUND):
    return np.sqrt(np.mean((result.prediction.values - truth)[cells] ** 2))


def coverage(result, cells, truth=GROUND):
    return np.mean((abs(result.prediction.values - truth) < 1.96 * result.standard_error.values)[cells])


@pytest.fixture(scope="module")
def values():
    return seen_through(GROUND, OPACITY)


@pytest.fixture(scope="module")
def cleaned(values):
    return fill(stack(values), clean=True, samples=30, quantiles=[0.1])


def test_by_default_haze_is_kept_but_does_not_steer(values):
    kept, believed, gaps = fill(stack(values)), fill(stack(values), clean=False), np.isnan(values)
    assert rmse(kept, gaps) < 0.02 < 0.2 < rmse(believed, gaps)
    assert coverage(kept, gaps) > 0.9
    for result in (kept, believed):
        np.testing.assert_array_equal(result.status, gaps)
        np.testing.assert_array_equal(result.prediction.values[~gaps], values[~gaps])
        assert not result.standard_error.values[~gaps].any()
    assert (kept.suspicion.values[HAZY] > 0.5).all()
    assert not kept.suspicion.values[gaps].any()
    assert "suspicion" not in believed


def test_clean_replaces_just_the_suspect_cells(values, cleaned):
    replaced, observed = (cleaned.status.values == status for status in (Status.REPLACED, Status.OBSERVED))
    np.testing.assert_array_equal(replaced, cleaned.suspicion > 0.5)
    np.testing.assert_array_equal(cleaned.prediction.values[observed], values[observed])
    assert rmse(cleaned, replaced) < 0.02
    assert coverage(cleaned, replaced) > 0.9
    assert (cleaned.quantiles[0] < cleaned.prediction).values[replaced].all()
    spread = cleaned.samples.std("sample").values[replaced] / cleaned.standard_error.values[replaced]
    assert spread.mean() == pytest.approx(1, abs=0.15)


def test_no_seam_shows_round_a_replaced_patch(cleaned):
    errors, replaced = cleaned.prediction.values - GROUND, cleaned.status.values == Status.REPLACED
    across = replaced[..., 1:] & (cleaned.status.values == Status.OBSERVED)[..., :-1]
    steps = np.diff(errors, axis=2)[across]
    assert abs(steps.mean()) < 0.01  # the noise of one cell
    assert steps.std() < 0.0142  # that of the difference of two


@pytest.mark.parametrize("suffix", [".nc", ".tif"])
def test_a_cleaned_result_reads_back(cleaned, tmp_path, suffix):
    mw.write(cleaned, tmp_path / f"cleaned{suffix}")
    stored = mw.open_result(tmp_path / f"cleaned{suffix}")
    assert stored.attrs["format_version"] == 2
    assert set(cleaned.data_vars) - set(stored.data_vars) == ({"suspicion"} if suffix == ".tif" else set())
    for name in stored.data_vars:
        np.testing.assert_array_equal(stored[name], cleaned[name])


def test_tiles_clean_alike_and_only_within_the_region(values):
    scene = stack(values)
    region = scene[0].drop_vars("time").copy(data=np.arange(36) + np.zeros((36, 1)) < 24)
    result = fill(scene, clean=True, tile_size=32, region=region)
    replaced = result.status.values == Status.REPLACED
    np.testing.assert_array_equal(replaced, (result.suspicion > 0.5) & region.values)
    assert replaced[HAZY & region.values].mean() > 0.98
    assert rmse(result, replaced) < 0.02
    assert not result.standard_error.values[result.status == Status.OBSERVED].any()


def test_bands_share_their_clouds_and_give_a_sound_ndvi():
    truth = red_and_nir(GROUND)
    values = seen_through(truth, OPACITY, cloud=0.5, noise=0.002)
    result = fill(stack(values, "simulated", bands=["red", "nir"]), clean=True)
    np.testing.assert_array_equal(result.status[0], result.status[1])
    red, nir = result.prediction.values
    predicted = result.status.values != Status.OBSERVED
    assert np.sqrt(np.mean(((nir - red) / (nir + red) - GROUND)[predicted[0]] ** 2)) < 0.02
    assert coverage(result, predicted, truth) > 0.9


def test_a_band_with_gaps_of_its_own_borrows_there_and_not_under_shared_cloud():
    first, truth = series(8, 30, 30, gaps=0.25, noise=1.0)
    both, truths = np.stack([first, 2 * first]), np.stack([truth, 2 * truth])
    shared, stripes = np.isnan(both), np.zeros(both.shape, bool)
    stripes[1, :, ::4] = ~shared[1, :, ::4]
    stripes[1, 0] = False
    result = fill(stack(np.where(stripes, np.nan, both), "simulated", DAYS[:8], ["a", "b"]))
    assert rmse(result, stripes, truths) < 0.2  # a tenth of that band's noise
    assert 0.9 < coverage(result, shared, truths) < 0.99


def test_a_prediction_keeps_to_the_physical_range_unless_bounds_are_given():
    values, _ = series(8, 24, 24)
    scene = stack(np.maximum(values - 290, 0), "simulated leaf area index", DAYS[:8])
    assert fill(scene, clean=False, samples=3).samples.min() == 0
    assert fill(scene, clean=False, samples=3, bounds=(None, None)).samples.min() < -0.5


def test_a_block_with_nothing_to_fill_is_screened_but_not_fitted(values, monkeypatch):
    monkeypatch.setattr("modis_warp.gapfill.series.blocks.SeriesModel", None)
    result = fill(stack(values).fillna(0))
    assert (result.suspicion.values[OPACITY > 0.2] > 0.5).all()
    assert not result.status.any()


def test_clean_says_when_a_series_is_too_short(caplog):
    result = fill(stack(seen_through(GROUND, 0)[:4, :8, :8], days=DAYS[:4]), clean=True)
    assert "clean=True replaces nothing" in caplog.text
    assert not result.status.any()


def test_clean_needs_a_series_and_a_direction(values):
    with pytest.raises(InputError, match="series=True"):
        mw.fill(stack(values)[3], clean=True)
    unnamed = stack(seen_through(GROUND, OPACITY, 2), "simulated")
    with pytest.raises(InputError, match='cloud_effect="lowers"'):
        fill(unnamed, clean=True)
    assert rmse(fill(unnamed, clean=True, cloud_effect="lowers"), OPACITY > 0.2) < 0.02


@pytest.mark.parametrize(
    ("name", "direction", "weather", "limits"),
    [
        ("250m 16 days NDVI", -1, False, (-1, 1)),
        ("normalized_difference_vegetation_index", -1, False, (-1, 1)),
        ("Lai_500m", -1, False, (0, np.inf)),
        ("Fpar_500m", -1, False, (0, 1)),
        ("sur_refl_b01", 1, False, (0, 1)),
        ("B8A", 1, False, (0, 1)),
        ("LST_Day_1km", -1, True, (-np.inf, np.inf)),
        ("Optical_Depth_Land_And_Ocean", 1, True, (-np.inf, np.inf)),
        ("NDVI anomaly", 0, True, (-np.inf, np.inf)),
        ("Cloud top temperature", 0, True, (-np.inf, np.inf)),
        ("soil moisture", 0, False, (-np.inf, np.inf)),
    ],
)
def test_names_say_what_cloud_does(name, direction, weather, limits):
    (quantity,) = named_quantities(stack(GROUND, name))
    assert (quantity.direction, quantity.weather, quantity.limits) == (direction, weather, limits)


@pytest.mark.parametrize("units", ["K", "°C", "degrees_Celsius"])
def test_units_of_temperature_mean_weather(units):
    (quantity,) = named_quantities(stack(GROUND, "simulated").assign_attrs(units=units))
    assert (quantity.direction, quantity.weather) == (0, True)


def quantity_of(values, name):
    return quantities_of(stack(values, name), values.reshape(1, len(DAYS), -1), DAYS)[0]


def test_a_range_is_not_applied_to_scaled_values():
    assert quantity_of(10_000 * GROUND, "NDVI").limits == (-np.inf, np.inf)
    assert quantity_of(10_000 * GROUND, "reflectance").limits == (0, np.inf)


def test_a_series_of_no_name_may_show_what_cloud_does():
    opacity = clouds(GROUND.shape, [2, 5, 7, 10, 13], radius=25)
    hazy = seen_through(GROUND, opacity)
    assert [quantity_of(sign * hazy, "simulated").direction for sign in (1, -1)] == [-1, 1]
    weather = np.where(np.isnan(hazy), np.nan, series(16, 36, 36)[1])
    assert quantity_of(weather, "simulated").direction == 0


@pytest.mark.parametrize(("cells", "most_error"), [(9, 1.5), (1, 6.0)])
def test_a_few_clear_cells_tell_of_a_warm_day(cells, most_error):
    values, truth = series(12, 24, 24)
    truth[5] += 8
    values[5] = np.nan
    values[5].flat[np.arange(cells) * 61] = truth[5].flat[np.arange(cells) * 61]
    result, gaps = fill(stack(values, "simulated", DAYS[:12])).isel(time=5), np.isnan(values[5])
    assert rmse(result, gaps, truth[5]) < most_error
    assert coverage(result, gaps, truth[5]) > 0.9


def test_dry_days_do_not_make_a_wet_one_certain():
    values, field = series(12, 30, 30)
    truth = np.zeros(field.shape)
    truth[4] = 5 * np.maximum(field[4] - 289, 0)
    result = fill(stack(np.where(np.isnan(values), np.nan, truth), "simulated rain", DAYS[:12]))
    assert coverage(result.isel(time=4), np.isnan(values[4]), truth[4]) > 0.8


def test_a_tile_learns_of_a_warm_day_from_a_distant_one():
    values, truth = series(12, 24, 96)
    truth[5] += 6
    values[5] = np.where(np.arange(96) < 20, truth[5], np.nan)
    result = fill(stack(values, "simulated", DAYS[:12]), tile_size=32).isel(time=5)
    far = np.s_[:, 72:]
    assert rmse(result, far, truth[5]) < 2
    assert coverage(result, far, truth[5]) > 0.8
