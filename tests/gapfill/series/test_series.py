"""Whole fills of simulated series, through `fill(borrow=True)`."""

import numpy as np
import pytest
import xarray as xr
from hypothesis import given
from hypothesis import strategies as st

import modis_warp as mw
from modis_warp.core import nearness
from modis_warp.engine.series import tuning
from modis_warp.engine.threads import limit_threads
from modis_warp.gapfill.series import stretches
from tests.engine.series.simulated import series, smooth
from tests.gapfill.simulated import CHEAP


def dated(values, days=None):
    days = np.arange(len(values)) if days is None else np.array(days)
    times = np.datetime64("2020-01-01", "ns") + days.astype("m8[D]")
    return xr.DataArray(values, {"time": times}, ("time", "y", "x"), attrs={"source": "simulated"})


def together(stack, **options):
    return mw.fill(stack, borrow=True, **CHEAP | options)


def rmse(result, truth, where):
    return np.sqrt(np.mean((result.prediction.values - truth)[where] ** 2))


def coverage(result, truth, where):
    return np.mean((np.abs(result.prediction.values - truth) < 1.96 * result.standard_error.values)[where])


@pytest.fixture(scope="module")
def filled():
    values, truth = series(14)
    values[4:9] = np.nan
    return values, truth, together(dated(values), model="auto", samples=60, quantiles=[0.025, 0.5])


def test_other_dates_restore_the_ground_and_the_intervals_hold(filled):
    values, truth, result = filled
    clouds = np.isnan(values) & np.isfinite(values).any(axis=(1, 2), keepdims=True)
    # The ground alone, which no single date can tell, has a standard deviation of 2.
    assert rmse(result, truth, clouds) < 0.3
    assert 0.91 < coverage(result, truth, clouds) < 0.99
    np.testing.assert_array_equal(result.status, np.isnan(values))
    np.testing.assert_array_equal(result.prediction.values[np.isfinite(values)], values[np.isfinite(values)])


def test_empty_dates_are_filled_with_errors_that_grow_with_the_distance_in_time(filled):
    _, truth, result = filled
    errors = result.standard_error.mean(["y", "x"]).values
    assert errors[3] < errors[4] < errors[5] < errors[6] > errors[7] > errors[8] > errors[9]
    assert rmse(result, truth, slice(4, 9)) < 1.5
    assert coverage(result, truth, slice(4, 9)) > 0.85


@pytest.mark.parametrize("date", [1, 6])
def test_samples_and_quantiles_agree_with_the_standard_error_and_are_joint_in_space(filled, date):
    result = filled[2].isel(time=date)
    gaps = result.status.values == 1
    errors = ((result.samples - result.prediction) / result.standard_error).values
    assert errors[:, gaps].std() == pytest.approx(1, abs=0.15)
    assert np.nanmean(errors[..., 1:] * errors[..., :-1]) > 0.2
    np.testing.assert_allclose(result.quantiles[0], result.prediction - 1.959964 * result.standard_error)


def test_the_result_follows_the_units_and_not_the_order_of_dates_or_the_chunks():
    stack = dated(series(6, 14, 16)[0], [0, 1, 5, 6, 7, 9])
    result = together(stack)
    other = (
        together((1e7 + 1e-3 * stack).isel(time=[2, 0, 3, 5, 1, 4]).chunk(x=7).T)
        .sortby("time")
        .transpose(*stack.dims)
    )
    np.testing.assert_allclose((other.prediction - 1e7) * 1e3, result.prediction, atol=0.02)
    np.testing.assert_allclose(other.standard_error * 1e3, result.standard_error, rtol=0.05)


def test_a_covariate_serves_cloudy_and_empty_dates_and_bounds_hold():
    values, truth = series(8, 20, 22)
    weather = 3 * smooth(np.random.default_rng(1), truth.shape, 1)
    values, truth = values + weather, truth + weather
    values[3], weather[:, :2] = np.nan, np.nan
    plain, helped = (together(dated(values), covariates=given) for given in ((), weather))
    for where in (np.s_[3, 3:], np.isnan(values) & np.isfinite(weather)):
        assert rmse(helped, truth, where) < 0.4 * rmse(plain, truth, where)
    bounded = together(dated(values), bounds=(289, 291), samples=2).where(np.isnan(values))
    assert bounded.samples.min() == bounded.prediction.min() == 289
    assert bounded.samples.max() == bounded.prediction.max() == 291


def test_a_noise_free_fill_smooths_the_observed_cells_too():
    (values, _), (_, clean) = series(8, 20, 22, noise=0.5), series(8, 20, 22, noise=0)
    result = together(dated(values), noise_free=True)
    assert rmse(result, clean, np.isfinite(values)) < 0.4
    assert (result.standard_error > 0).all()


@pytest.mark.parametrize("case", ["one date", "constant", "constant dates", "one row", "same times", "thin"])
def test_odd_series_are_filled(case):
    values, days = series(3, 12, 40)[0], None
    if case == "one date":
        values[1:] = np.nan
    elif case.startswith("constant"):
        values = 0 * values + (7 if case == "constant" else np.arange(3.0)[:, None, None])
    elif case == "one row":
        values = values[:, :1]
    elif case == "same times":
        days = [0, 0, 0]
    else:
        values[0].flat[np.flatnonzero(np.isfinite(values[0]))[10:]] = np.nan
        values[1].flat[3:] = np.nan
    result = together(dated(values, days), samples=1)
    assert all(np.isfinite(variable).all() for variable in result.values())
    margin = 0.5 * (np.nanmax(values) - np.nanmin(values))
    assert (
        np.nanmin(values) - margin
        <= result.prediction.min()
        <= result.prediction.max()
        <= np.nanmax(values) + margin
    )


def test_a_tile_takes_a_cloudy_dates_level_from_afar_and_a_barren_one_is_filled():
    values, truth = series(6, 24, 128, gaps=0.1)
    jumps = np.array([0, 3, -3, 6, 0, -3])[:, None, None]
    values, truth = values + jumps, truth + jumps
    values[3, :, 20:] = values[:, :, 84:] = np.nan
    result = together(dated(values), tile_size=32)
    assert (result.status < 2).all()
    # From the dates around it, that date would come out about 7 too cold.
    assert abs((result.prediction.values - truth)[3, :, 50:84].mean()) < 2
    assert abs((result.prediction.values - truth)[:, :, 100:].mean(axis=(1, 2))).max() < 3
    assert result.standard_error[0, :, 100:].min() > 3 * result.standard_error[0, :, :80].mean()


@pytest.mark.parametrize("room", [True, False])
def test_stretches_leave_no_seam_and_each_reads_at_most_its_window(monkeypatch, room):
    if not room:  # to set the stack aside in
        monkeypatch.setattr("modis_warp.core.scratch.MEMORY_BYTES", 0)
        monkeypatch.setattr("modis_warp.core.scratch._SHARE_OF_DISK", 0)
    values, truth = series(16, 20, 22)
    read = []

    def note(block, block_id):
        read.append(block_id[0])
        return block

    whole, stack = together(dated(values)), dated(values).chunk(time=1)
    monkeypatch.setattr(stretches, "WINDOW", 11)
    lazy = together(stack.copy(data=stack.data.map_blocks(note, meta=values)))
    assert lazy.chunksizes["time"] == (8, 8)
    assert sorted(set(read)) == list(range(16))
    read.clear()
    first = lazy.isel(time=slice(8)).compute()
    assert set(read) == set(() if room else range(11))
    result = xr.concat([first, lazy.isel(time=slice(8, None)).compute()], "time")
    at_the_seam = np.isnan(values) & np.isin(np.arange(16), [7, 8])[:, None, None]
    assert rmse(result, truth, at_the_seam) < 1.15 * rmse(whole, truth, at_the_seam)


@given(st.lists(st.booleans(), min_size=1, max_size=120).filter(any), st.integers(8, 40))
def test_stretches_cover_each_date_once_and_look_past_any_run_of_empty_dates(informed, size):
    informed = np.array(informed)
    cut, known = stretches.cut_stretches(informed[None], size), np.flatnonzero(informed)
    assert np.concatenate([window[core] for window, core in cut]).tolist() == list(range(len(informed)))
    for window, core in cut:
        assert informed[window].sum() == min(size, len(known))
        assert {*known[known < window[core][0]][-1:], *known[known > window[core][-1]][:1]} <= set(window)


def test_a_window_looks_past_the_empty_dates_of_every_band():
    informed = np.ones((2, 40), bool)
    informed[1, 3:37] = False
    assert all({2, 37} <= set(window) for window, _ in stretches.cut_stretches(informed, 8))


def test_a_block_of_many_bands_has_a_smaller_tile():
    def cells_of_a_tile(bands):
        lazy = dated(np.ones((60, 300, 300), np.float32)).chunk().expand_dims(band=bands, axis=1)
        chunks = together(lazy).chunksizes
        assert chunks["band"] == (bands,)
        return max(chunks["y"]) * max(chunks["x"])

    assert cells_of_a_tile(1) >= 4 * cells_of_a_tile(4)


def test_in_a_series_of_bands_each_draws_on_the_others():
    values, truth = series(3, 20, 22)
    detail = smooth(np.random.default_rng(1), truth.shape, 0.5)
    stack = xr.concat([dated(values + 3 * detail), dated(50 * (truth + 3 * detail))], "band").transpose(
        "time", ...
    )
    result = together(stack).isel(band=0)
    assert rmse(result, truth + 3 * detail, np.isnan(values)) < 0.1


def test_filling_a_series_date_by_date_names_the_flag(caplog):
    mw.fill(dated(series(2, 12, 14)[0]), **CHEAP)
    assert "series=True" in caplog.text


def test_progress_is_reported_stretch_by_stretch(monkeypatch):
    monkeypatch.setattr(stretches, "WINDOW", 8)
    shares = []
    together(dated(series(12, 8, 9)[0]), progress=lambda task, finished: shares.append(finished))
    assert shares == [0, 0.5, 1]


def test_a_global_series_wraps_round():
    values, truth = series(6, 18, 36, gaps=0.1)
    weather = 3 * smooth(np.random.default_rng(1), truth.shape, 3)
    values, truth = values + weather, truth + weather
    values[2, :, :5] = np.nan
    plain = dated(values)
    globe = plain.assign_coords(y=85 - 10 * np.arange(18), x=-175 + 10 * np.arange(36)).rio.write_crs(4326)
    assert rmse(together(globe), truth, np.s_[2, :, 0]) < 0.5 * rmse(together(plain), truth, np.s_[2, :, 0])


def test_a_fill_that_breaks_down_is_not_passed_off_as_empty_cells(monkeypatch):
    monkeypatch.setattr(tuning, "SMOOTHED_SHARE", np.nan)
    with pytest.raises(mw.ModisWarpError, match="broke down"):
        together(dated(series(6, 8, 9)[0]))


def test_the_number_of_threads_changes_nothing():
    stack, results = dated(series(6, 14, 16)[0]), []
    for threads in (1, 2):
        with limit_threads(threads):
            results.append(together(stack, samples=2))
    xr.testing.assert_equal(*results)


@pytest.mark.parametrize("shared_gap", [True, False])
def test_a_fill_is_far_from_observations_only_if_it_is_so_on_every_date(caplog, shared_gap):
    values = np.random.default_rng(0).normal(size=(3, 8, 100))
    values[0, :, 20:] = values[1] = np.nan
    values[2, :, slice(20, None) if shared_gap else slice(20)] = np.nan
    # Lazy, so that the cells are counted and nothing is fitted.
    together(dated(values).chunk(time=1))
    # On each date, 50 columns are far. In all, 260 are wanted.
    assert ("58% of the fill is far from any observation" in caplog.text) == shared_gap
    assert ("far from" in caplog.text) == shared_gap
    assert "unfilled" not in caplog.text


def test_a_stack_in_memory_is_gathered_once(monkeypatch):
    distances, within = [], nearness._within
    monkeypatch.setattr(
        nearness, "_within", lambda layer, far, *sizes: distances.append(far) or within(layer, far, *sizes)
    )
    together(dated(series(6, 12, 12)[0]), max_distance=7)
    assert distances.count(7) == 6


@pytest.mark.parametrize("effort", ["fast", "normal", "thorough"])
def test_every_effort_fills_well_in_tiles_of_its_own_choice(effort, monkeypatch):
    values, truth = series(8, 40, 100)
    gaps = np.isnan(values)
    whole = together(dated(values), model="auto", effort=effort)
    monkeypatch.setattr("modis_warp.gapfill.series.fill._BLOCK_VALUES", 8 * 40 * 50)
    tiled = together(dated(values), model="auto", effort=effort)
    assert not np.array_equal(tiled.prediction, whole.prediction)
    # The ground alone has a spread of 2, and the noise is 0.1.
    assert rmse(whole, truth, gaps) < 0.3
    assert rmse(tiled, truth, gaps) < 1.1 * rmse(whole, truth, gaps)
    assert coverage(tiled, truth, gaps) == pytest.approx(0.95, abs=0.04)
