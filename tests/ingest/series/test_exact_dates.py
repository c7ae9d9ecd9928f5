"""Every way of giving a time comes out as the right date."""

import cftime
import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import modis_warp as mw
from modis_warp.ingest.naming.dates import dates_of_names
from modis_warp.ingest.overlays import Overlays, align_overlays
from tests.cli.running import names_in, run
from tests.ingest.series.simulated import SHAPE, days, save_cube, save_dates, series
from tests.makers import NORTH_UP, degrees, save_netcdf, save_raster

VALUES = series(3)


def dates(*texts):
    return np.array(texts, "M8[us]")


@pytest.mark.parametrize(
    ("steps", "units", "calendar", "expected"),
    [
        (2459215.5 + np.arange(3), "days since -4713-01-01 12:00:00", "julian", days(3, start="2021-01-01")),
        (
            2459215.5 + np.arange(3),
            "days since -4713-01-01 12:00:00",
            "standard",
            days(3, start="2021-01-01"),
        ),
        (2459215.5 + np.arange(3), "days since -4712-01-01 12:00:00", "julian", days(3, start="2021-01-01")),
        (2459215.5 + np.arange(3), "days since -4712-01-01T12:00:00", "", days(3, start="2021-01-01")),
        ([0, 1, 2], "months since 1990-01-31", "", dates("1990-01-31", "1990-02-28", "1990-03-31")),
        ([0, 0.5, 1], "months since 1990-04-01", "", dates("1990-04-01", "1990-04-16", "1990-05-01")),
        ([0, 1, 2], "months since 1990-04-15", "", dates("1990-04-15", "1990-05-15", "1990-06-15")),
        (np.arange(3) / 12, "years since 2001-01-01", "", dates("2001-01", "2001-02", "2001-03")),
        (np.arange(3) * 10 / 365, "years since 2001-01-01", "", days(3, 10, "2001-01-01")),
        (np.arange(3) * 864e11, "nanoseconds since 2020-03-01 00:00:00.000000128", "", days(3)),
        ([0, 1, 2], "days since 2300-01-01", "", days(3, start="2300-01-01")),
        ([0, 1, 2], "days since 1601-01-01", "", days(3, start="1601-01-01")),
    ],
)
def test_counted_times(tmp_path, steps, units, calendar, expected):
    path = save_cube(tmp_path / "a.nc", VALUES, steps, units=units, calendar=calendar or "standard")
    stack = mw.open_series(path)
    assert_array_equal(stack.time.values.astype("M8[us]"), expected)
    assert_array_equal(stack, VALUES)


def test_a_mean_has_the_first_day_of_its_bounds(tmp_path):
    time = (("time",), [31.0, 60, 91], {"units": "days since 2020-01-01", "bounds": "time_bnds"})
    bounds = (("time", "two"), [[0.0, 31], [31, 60], [60, 91]], {})
    grid = degrees(50 - 0.1 * np.arange(SHAPE[0]), 10 + 0.1 * np.arange(SHAPE[1]))
    path = save_netcdf(
        tmp_path / "a.nc", time=time, time_bnds=bounds, **grid, v=(("time", "lat", "lon"), VALUES, {})
    )
    assert_array_equal(mw.open_series(path).time, dates("2020-01", "2020-02", "2020-03"))


def test_a_models_calendar_is_kept_through_masks_reports_and_folders(tmp_path):
    clock = {"units": "days since 2021-02-27", "calendar": "360_day"}
    values = series(6, cloud=0.1)
    path = save_cube(tmp_path / "a.nc", values, **clock)
    stack = mw.open_series(path)
    assert stack.time.values[3] == cftime.Datetime360Day(2021, 2, 30)
    marks = np.isnan(series(6)).astype("uint8")
    mask = save_cube(tmp_path / "mask.nc", marks[::-1], np.arange(6)[::-1], **clock)
    assert_array_equal(align_overlays(Overlays(mask=mask), stack, by_date=True).masked, marks)
    run("fill", path, "--series", "--effort", "fast", "-o", tmp_path / "out", "--report", tmp_path / "a.html")
    assert "filled_2021-02-30.tif" in names_in(tmp_path / "out")
    save_cube(tmp_path / "b.nc", VALUES)
    with pytest.raises(mw.ModisWarpError, match="one calendar"):
        mw.open_series([path, tmp_path / "b.nc"])


@pytest.mark.parametrize(
    ("name", "date_format", "expected"),
    [
        ("L1-AETI-D.2020-02-D3.tif", None, "2020-02-21"),
        ("ndvi_202002d2.tif", None, "2020-02-11"),
        ("rain_2020_02_dekad1.tif", None, "2020-02-01"),
        ("rain_2020_dk36.tif", None, "2020-12-21"),
        ("rain.2020.02.3.tif", "%Y.%m.%K", "2020-02-21"),
        ("tas_1850-01-02.tif", None, "1850-01-02"),
        ("tas_23000102.tif", "%Y%m%d", "2300-01-02"),
    ],
)
def test_dekads_and_far_years_in_names(name, date_format, expected):
    assert dates_of_names([name], date_format) == [np.datetime64(expected)]


def test_gdals_time_tags_and_the_sources_of_a_vrt(tmp_path):
    with rasterio.open(save_raster(tmp_path / "cube_2020.tif", VALUES), "r+") as file:
        file.update_tags(**{"t#units": "hours since 2020-03-01"})
        for band in range(3):
            file.update_tags(band + 1, NETCDF_DIM_t=24 * band)
    with rasterio.open(save_raster(tmp_path / "from_grib.tif", VALUES), "r+") as file:
        for band in range(3):
            file.update_tags(band + 1, GRIB_VALID_TIME=f"{1583020800 + 86400 * band} sec UTC")
    paths = save_dates(tmp_path / "days", VALUES)
    bands = "".join(
        f'<VRTRasterBand dataType="Float32" band="{number}"><SimpleSource><SourceFilename>{path}'
        "</SourceFilename><SourceBand>1</SourceBand></SimpleSource></VRTRasterBand>"
        for number, path in enumerate(paths, 1)
    )
    place = f"<SRS>EPSG:32633</SRS><GeoTransform>{str(NORTH_UP.to_gdal())[1:-1]}</GeoTransform>"
    size = f'rasterXSize="{SHAPE[1]}" rasterYSize="{SHAPE[0]}"'
    (tmp_path / "stack.vrt").write_text(f"<VRTDataset {size}>{place}{bands}</VRTDataset>")
    for name in ("cube_2020.tif", "from_grib.tif", "stack.vrt"):
        stack = mw.open_series(tmp_path / name)
        assert_array_equal(stack.time, days(3))
        assert_array_equal(stack, VALUES)
    mw.write(mw.open_scene(tmp_path / "stack.vrt"), tmp_path / "bands.nc")
    assert_array_equal(mw.open_series(tmp_path / "bands.nc").time, days(3))


@pytest.mark.parametrize(
    ("name", "tags", "expected"),
    [
        ("MCD43A4.A2022073.h18v04.061.tif", {"RANGEBEGINNINGDATE": "2022-03-06"}, "2022-03-14"),
        ("renamed.tif", {"RANGEBEGINNINGDATE": "2022-03-06", "SHORTNAME": "MCD43A3"}, "2022-03-14"),
        ("S20092742009304.L3m_MO_CHL.tif", {"time_coverage_start": "2009-10-08T19:18:48Z"}, "2009-10-01"),
        ("AQUA_MODIS.20091001.L3m.DAY.tif", {"time_coverage_start": "2009-09-30T22:10:00Z"}, "2009-10-01"),
        ("sst_20200301_20200331.tif", {"start_time": "2020-03-03T10:00:00"}, "2020-03-01"),
        ("sst_20200301.tif", {"start_time": "2020-03-01T10:00:00"}, "2020-03-01T10"),
    ],
)
def test_a_composite_has_the_date_that_it_stands_for(tmp_path, name, tags, expected):
    with rasterio.open(save_raster(tmp_path / name, VALUES[0]), "r+") as file:
        file.update_tags(**tags)
    assert mw.open_scene(tmp_path / name).time == np.datetime64(expected)


def test_hours_stay_apart_however_their_crs_is_spelt(tmp_path):
    hours = np.datetime64("2020-03-01T00") + np.arange(3)
    paths = save_dates(tmp_path, VALUES, hours, "lst_%Y-%m-%dT%H.tif")
    mw.write(mw.open_scene(paths[1]), paths[1].with_suffix(".nc"))
    paths[1].unlink()
    assert_array_equal(mw.open_series(tmp_path), VALUES)
    mw.write(mw.open_scene(paths[2], crs="EPSG:3035"), paths[2].with_suffix(".nc"))
    paths[2].unlink()
    assert_array_equal(mw.open_series(tmp_path).time, hours)


def test_two_bands_of_one_date_are_joined_if_they_are_one_layer(tmp_path):
    whole = series(2, cloud=0)
    halves = np.repeat(whole, 2, axis=0)
    halves[::2, :, 9:] = halves[1::2, :, :6] = np.nan
    names = [
        f"2021060{day}T103021_2021060{day}T103520_{tile}_NDVI"
        for day in (1, 6)
        for tile in ("T32TPQ", "T32TQQ")
    ]
    assert_allclose(mw.open_series(save_raster(tmp_path / "a.tif", halves, descriptions=names)), whole)
    names = [f"2021060{day}_{index}" for day in (1, 6) for index in ("NDVI", "EVI")]
    path = save_raster(tmp_path / "b.tif", halves, descriptions=names)
    with pytest.raises(mw.ModisWarpError, match="several bands for one date"):
        mw.open_series(path)
    assert_array_equal(mw.open_series(path, band="EVI"), halves[1::2])


def test_xarrays_own_nanoseconds(tmp_path):
    times = np.array(["2020-06-01T10:15:00.000000128", "2020-06-06T10:15:02.5", "2020-06-11"], "M8[ns]")
    xr.DataArray(VALUES, {"time": times}, ("time", "y", "x"), "v").to_netcdf(tmp_path / "a.nc")
    assert (abs(mw.open_series(tmp_path / "a.nc").time - times) < np.timedelta64(2, "us")).all()
