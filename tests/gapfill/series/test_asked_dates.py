"""A simulated series on other dates than its own."""

import logging

import dask
import numpy as np
import pytest
import xarray as xr

import modis_warp as mw
from modis_warp.errors import InputError
from modis_warp.gapfill.series import asked_blocks, blocks, stretches
from modis_warp.gapfill.series.asked_dates import AskedDates
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.naming.date_lists import read_dates
from tests.engine.series.simulated import series

START = np.datetime64("2021-03-01T10:30", "ns")
VALUES, TRUTH = series(19, 20, 40)


def stack(values=VALUES, days=None):
    """Of every second day."""
    days = np.arange(0, len(values), 2) if days is None else days
    return xr.DataArray(values[days], {"time": START + days * np.timedelta64(1, "D")}, ("time", "y", "x"))


def fill(scene, **options):
    return mw.fill(scene, series=True, effort="fast", model="gp", **options)


@pytest.fixture(scope="module")
def daily():
    return fill(stack(), every="1d", samples=2, quantiles=[0.9])


def test_own_dates_are_as_ever_and_new_ones_lie_within_their_errors(daily):
    np.testing.assert_array_equal(daily.time, np.arange("2021-03-01", "2021-03-20", dtype="M8[D]"))
    assert daily.time.dtype == stack().time.dtype
    for name, own in fill(stack(), samples=2, quantiles=[0.9]).items():
        np.testing.assert_array_equal(daily[name].isel(time=slice(None, None, 2)), own)
    new = daily.isel(time=slice(1, None, 2))
    assert (new.status == 1).all()
    assert np.sqrt(np.mean((new.prediction.values - TRUTH[1::2]) ** 2)) < 0.25 * TRUTH.std()
    assert 0.9 < np.mean(abs(new.prediction - TRUTH[1::2]) < 1.96 * new.standard_error) < 0.995
    np.testing.assert_allclose(new.quantiles[0], new.prediction + 1.28155157 * new.standard_error)


def test_a_date_changes_no_other_and_a_forecast_is_called_one(daily, caplog):
    with caplog.at_level(logging.WARNING):
        few = fill(stack(), dates="2021-03-04, 2021-03-09,2021-03-20;2021-04-30", samples=2, quantiles=[0.9])
    assert "2 of the dates lie after the last observation, of 2021-03-19" in caplog.text
    for name in few.data_vars:
        np.testing.assert_array_equal(few[name].isel(time=[0, 1]), daily[name].isel(time=[3, 8]))
    assert (np.diff(few.standard_error.mean(["y", "x"])[[0, 2, 3]]) > 0).all()


def test_stretches_tiles_and_bands_are_fitted_once_for_any_number_of_groups(monkeypatch):
    monkeypatch.setattr(stretches, "WINDOW", 8)
    monkeypatch.setattr(asked_blocks, "_GROUP_VALUES", 10_000)
    fits, fit = [], blocks.SeriesModel.fit
    monkeypatch.setattr(blocks.SeriesModel, "fit", lambda *given: fits.append(1) or fit(*given))
    scene = xr.concat([stack(), 2 * stack()], "band").isel(time=slice(None, None, -1))
    region = scene[0, 0].drop_vars("time").copy(data=np.arange(40) + np.zeros((20, 1)) < 35)
    own = fill(scene, tile_size=32, region=region)
    counted = len(fits)
    (result,) = dask.compute(fill(scene.chunk(), every="1d", tile_size=32, region=region))
    assert len(fits) == 2 * counted == 12
    assert result.prediction.dims == scene.dims
    np.testing.assert_array_equal(result.prediction[:, ::2], own.prediction[:, ::-1])
    assert (result.status[:, 1::2] == np.where(region, 1, 2)).all()
    misses = (result.prediction[1, 1::2] - 2 * TRUTH[1::2]).values[..., :35]
    assert np.sqrt(np.mean(misses**2)) < 0.6 * TRUTH.std()


def test_samples_are_joint_across_tiles():
    values, _ = series(8, 20, 96)
    values[4] = np.nan
    result = fill(stack(values, np.arange(8)), tile_size=32, samples=200).isel(time=4)
    errors = (result.samples - result.prediction).values
    assert np.corrcoef(errors[..., :20].mean(axis=(1, 2)), errors[..., -20:].mean(axis=(1, 2)))[0, 1] > 0.5
    # Their spread is the standard error in every column, where tiles overlap too.
    np.testing.assert_allclose((errors.std(axis=0) / result.standard_error).mean("y"), 1, atol=0.15)


def test_a_logarithm_gives_observations_back_on_their_own_dates():
    result = fill(stack(), dates=["2021-03-02", "2021-03-03"], transform="log")
    np.testing.assert_array_equal(result.prediction[1].where(result.status[1] == 0), VALUES[2])
    assert abs(result.prediction[0] - TRUTH[1]).mean() < 1


@pytest.mark.parametrize(
    ("every", "expected"),
    [
        ("8d", ["2021-03-01", "2021-03-09", "2021-03-17"]),
        ("dekad", ["2021-03-01", "2021-03-11"]),
        ("MONTH", ["2021-03-01"]),
        ("200h", ["2021-03-09T08", "2021-03-17T16"]),
    ],
)
def test_steps(every, expected):
    asked = AskedDates.of(stack(), Settings(borrow=True, every=every))
    np.testing.assert_array_equal(asked.times, np.array(expected, "M8[us]"))
    assert asked.is_own.all() == (every != "200h")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"every": "fortnight"}, "as 10d or 6h"),
        ({"every": "0d"}, "as 10d or 6h"),
        ({"every": "1d", "dates": "2021-03-01"}, "not both"),
        ({"dates": "2021-13-45"}, "neither a date nor a file"),
        ({"dates": "01/02/2021"}, "01-02-2021"),
        ({"dates": []}, "has no dates"),
        ({"every": "1d", "max_distance": 3}, "every new date empty"),
        ({"every": "9999h"}, "gives 0 dates"),
    ],
)
def test_bad_dates_are_refused(options, message):
    with pytest.raises(InputError, match=message):
        fill(stack(), **options)


def test_other_dates_need_cells_enough_and_plain_numbers():
    with pytest.raises(InputError, match="too few observed cells"):
        fill(stack(TRUTH[:, :2, :2]), every="1d")
    with pytest.raises(InputError, match="directions in degrees"):
        fill((100 * stack() % 360).assign_attrs(units="degrees", long_name="wind direction"), every="1d")


def test_other_dates_need_a_series():
    with pytest.raises(InputError, match="series=True"):
        mw.fill(stack()[0], every="1d")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("2021-03-25\n2021-03-02\n2021-03-02\n", "utf-8"),
        ("Visits of 2021\r\n\r\nDate;Note\r\n2.3.2021;sown\r\n25.3.2021;grêle\r\n;\r\n", "cp1252"),
        ('# visits\n"2021/03/02 00:00:00"\n"2021/03/25 00:00:00"', "utf-16"),
        ("20210302, 20210325", "utf-8-sig"),
    ],
)
def test_dates_are_read_from_a_file_as_people_save_it(tmp_path, text, encoding):
    (path := tmp_path / "dates.txt").write_text(text, encoding)
    assert read_dates(str(path)) == read_dates(path) == ("2021-03-02", "2021-03-25")


def test_a_line_that_is_no_date_is_named(tmp_path):
    (path := tmp_path / "dates.txt").write_text("2021-03-02\nlate March\n")
    with pytest.raises(InputError, match="late March"):
        read_dates(path)


def test_dates_may_be_objects():
    assert read_dates(stack().time[:2]) == ("2021-03-01T10:30", "2021-03-03T10:30")
    assert read_dates(START.astype("M8[D]").item()) == ("2021-03-01",)
