"""Datasets of bands and masks, twins in time, and a span of dates."""

from datetime import date

import numpy as np
import pytest
import xarray as xr

import modis_warp as mw
from modis_warp.errors import InputError
from modis_warp.ingest.series.twins import twin_groups
from tests.cli.running import run
from tests.ingest.cubes.simulated import FILL, TIMES, assert_same_fill, clear_ndvi, dataset, stored
from tests.ingest.series.simulated import days, save_cube, save_dates, series

NDVI = {"band": "NDVI", "quality": "auto"}


def test_a_dataset_fills_as_its_files_do(from_files):
    assert_same_fill(mw.fill(dataset(), **NDVI, **FILL), from_files)
    assert_same_fill(mw.fill(mw.open_series(dataset(), **NDVI), **FILL), from_files)


@pytest.mark.parametrize("quality", ["auto", "scl=4,5", "SCL<8"])
@pytest.mark.parametrize("names", [{}, {"red": "B04", "nir": "B08", "scl": "SCL"}])
def test_bands_and_masks_are_found_by_their_names(names, quality):
    stack = mw.open_series(dataset().rename(names).chunk(time=2), band="ndvi", quality=quality)
    assert stack.chunks
    np.testing.assert_allclose(stack, clear_ndvi(), atol=1e-6)


def test_the_default_is_every_band_but_the_mask_under_the_users_own_dimensions():
    result = mw.fill(dataset().rename(y="northing", x="easting").chunk(), quality="auto", **FILL)
    assert result.prediction.dims == ("time", "band", "northing", "easting")
    assert result.band.values.tolist() == ["red", "nir"]


def test_an_array_of_bands_and_the_other_options():
    array = xr.decode_cf(dataset()).to_dataarray("band")
    np.testing.assert_allclose(mw.open_series(array, **NDVI), clear_ndvi(), atol=1e-6)
    box = {"bbox": (500_000, 4_999_700, 500_600, 5_000_000), "bbox_crs": "EPSG:32633"}
    red = mw.open_series(dataset(), band="red", valid_range=(0, 0.5), **box)
    expected = np.where(stored()["red"] < 6000, stored()["red"] * 1e-4 - 0.1, np.nan)
    np.testing.assert_allclose(red, expected[:, :10, :20], atol=1e-6)
    assert mw.open_series(dataset(), band="red", resolution="60m").shape == (8, 12, 16)


@pytest.mark.parametrize(
    ("options", "said"),
    [
        ({"band": "EVI"}, "no blue band for EVI"),
        ({"band": "lst"}, "Choose with `band` from: red, nir, scl"),
        ({"quality": "qa=0"}, "no quality field 'qa'"),
    ],
)
def test_what_a_dataset_lacks_is_named(options, said):
    with pytest.raises(InputError, match=said):
        mw.fill(dataset(), **options)


@pytest.mark.parametrize("seconds", [0, 14])
def test_twins_are_joined(from_files, seconds):
    whole = dataset()
    west = whole.where(whole.x < 500_600, 0)
    east = whole.where(whole.x > 500_400, 0).assign_coords(time=TIMES + np.timedelta64(seconds, "s"))
    twins = xr.concat([west, east], "time")
    assert_same_fill(mw.fill(twins, **NDVI, **FILL), from_files)
    np.testing.assert_allclose(mw.open_series(twins, **NDVI), clear_ndvi(), atol=1e-6)
    # Each twin's mask hides the half that it lacks, and must not hide what the other has there.
    for mask in (twins.scl != 4, (twins.scl != 4).values):
        assert_same_fill(mw.fill(twins, band="NDVI", mask=mask, **FILL), from_files)


def test_a_rapid_scan_has_no_twins():
    burst = np.datetime64("2020-01-01") + np.timedelta64(30, "s") * np.arange(20)
    assert len(twin_groups(burst[:5])) == 5
    assert len(twin_groups(np.r_[burst, burst + np.timedelta64(1, "D")])) == 40


def test_between_reads_only_its_own_files(tmp_path):
    values = series(6)
    paths = save_dates(tmp_path / "in", values, days(6) + np.timedelta64(10, "h"), "lst_%Y%m%dT%H%M%S.tif")
    paths[0].write_bytes(b"broken")
    run(
        "regrid",
        tmp_path / "in",
        "--series",
        "--between",
        "2020-03-02",
        "2020-03-04",
        "-o",
        tmp_path / "a.nc",
    )
    np.testing.assert_array_equal(mw.open_series(tmp_path / "a.nc"), values[1:4])


@pytest.mark.parametrize(
    ("between", "kept"),
    [
        (("2020-03-02", date(2020, 3, 4)), slice(1, 4)),
        (("2020-03-03", np.datetime64("2020-03-03")), slice(2, 3)),
        (("2020-03-05T01:00+02:00", "2020"), slice(4, 6)),
    ],
)
def test_between_cuts_a_cube_whatever_its_name(tmp_path, between, kept):
    stack = mw.open_series(save_cube(tmp_path / "lst_2019-01-01.nc", series(6)), between=between)
    np.testing.assert_array_equal(stack, series(6)[kept])
    np.testing.assert_array_equal(stack.time, days(6)[kept])


@pytest.mark.parametrize(
    ("between", "said"),
    [
        ("2022", "two dates"),
        (("2022-02", "2022-01"), "ends before"),
        (("soon", "2022"), "'soon', which is no date"),
        (("2019", "2021"), "no date from 2019-01-01 to 2021-12-31"),
    ],
)
def test_a_useless_span_is_refused(between, said):
    with pytest.raises(InputError, match=said):
        mw.open_series(dataset(), between=between)
