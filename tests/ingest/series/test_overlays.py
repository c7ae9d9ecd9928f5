"""Quality files, masks and covariates, matched to the dates of a series."""

import pickle

import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import modis_warp as mw
from modis_warp.ingest.overlays import Overlays, align_overlays
from modis_warp.ingest.series.matching import match_dates
from tests.ingest.series.simulated import SHAPE, days, save_cube, save_dates, series
from tests.makers import NORTH_UP, degrees, save_netcdf, save_raster

CLEAR = series(4, cloud=0)
CLOUDS = np.isnan(series(4))
FLAGS = (3 * CLOUDS).astype("uint8")
CLOUDY = np.where(CLOUDS, np.nan, CLEAR)


@pytest.fixture(params=[None, "auto"], ids=["in memory", "lazy"])
def chunks(request):
    return request.param


@pytest.fixture(autouse=True)
def in_a_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def aligned(stack, **overlays):
    return pickle.loads(pickle.dumps(align_overlays(Overlays(**overlays), stack, by_date=True)))


@pytest.mark.parametrize(
    ("folder", "spelling", "rule"),
    [
        ("days", "MOD13Q1.A%Y%j.h08v06.061.2021317061555.haze.tif", "haze=0,1"),
        ("days", "MOD13Q1.A%Y%j.h08v06.061.2021317061555.haze.tif", "days/*haze.tif=0,1"),
        ("flags", "%Y-%m-%d.tif", "flags/:1=0"),
    ],
)
def test_each_date_gets_its_own_quality_file(tmp_path, chunks, folder, spelling, rule):
    save_dates(tmp_path / "days", CLEAR, spelling="MOD13Q1.A%Y%j.h08v06.061.2021317061555.green.tif")
    paths = save_dates(tmp_path / folder, FLAGS, spelling=spelling)
    assert_array_equal(mw.open_series("days", quality=rule, chunks=chunks), CLOUDY)
    paths[2].unlink()
    with pytest.raises(mw.ModisWarpError, match=r"(?s)A2020063.*skip_unreadable=True"):
        mw.open_series("days", quality=rule)


def test_each_tile_gets_its_own_quality_file(tmp_path):
    for tile, order in enumerate((1, -1)):
        transform = NORTH_UP * Affine.translation(tile * SHAPE[1], 0)
        save_dates(tmp_path / "days", CLEAR, spelling=f"ndvi_%Y%j_h0{tile}v05.tif", transform=transform)
        save_dates(tmp_path / "qa", FLAGS[::order], spelling=f"qa_%Y%j_h0{tile}v05.tif", transform=transform)
    stack = mw.open_series("days", quality="qa/*.tif=0")
    assert_array_equal(stack.isnull(), np.concatenate([CLOUDS, CLOUDS[::-1]], axis=2))


def test_masks_are_matched_by_date_however_they_are_given(tmp_path, chunks, caplog):
    save_dates(tmp_path / "days", CLEAR)
    paths = save_dates(tmp_path / "masks", FLAGS, spelling="cloud_%Y%j.tif")
    stack = mw.open_series("days", chunks=chunks)
    cube = stack.copy(data=FLAGS)[::-1]
    for mask in ("masks", "masks/*.tif", "masks/*.tif=3", paths[::-1], cube):
        masked = aligned(stack, mask=mask).masked
        assert_array_equal(masked, CLOUDS)
        assert hasattr(masked, "dask") == bool(chunks)
    assert_array_equal(aligned(stack[1:3], mask="masks").masked, CLOUDS[1:3])
    assert_array_equal(aligned(stack, region="masks").region, CLOUDS.any(axis=0))
    lake = save_raster(tmp_path / "lake.tif", np.eye(*SHAPE, dtype="uint8"))
    assert_array_equal(aligned(stack, mask=["masks", lake]).masked, CLOUDS | np.eye(*SHAPE, dtype=bool))
    assert not caplog.text

    assert_array_equal(aligned(stack, mask=paths[1]).masked, CLOUDS[1])
    assert "applies to every date" in caplog.text
    paths[1].unlink()
    assert_array_equal(aligned(stack, mask="masks").masked, CLOUDS & (np.arange(4) != 1)[:, None, None])
    assert "has nothing for 2020-03-02" in caplog.text
    with pytest.raises(mw.ModisWarpError, match="none of the series' dates"):
        aligned(stack.assign_coords(time=days(4, start="2021-01-01")), mask="masks")
    paths[3].write_bytes(b"<html>")
    with pytest.raises(mw.ModisWarpError, match=paths[3].name):
        aligned(stack, mask="masks")


def test_a_rule_masks_each_date_by_its_own_field(tmp_path, chunks):
    save_dates(tmp_path / "days", CLEAR)
    save_dates(tmp_path / "days", FLAGS, spelling="qa_%Y-%m-%d.tif")
    assert_array_equal(aligned(mw.open_series("days", chunks=chunks), mask="qa:1=1").masked, CLOUDS)

    grid = degrees(50 - 0.1 * np.arange(SHAPE[0]), 10 + 0.1 * np.arange(SHAPE[1]))
    for name, steps in (("a.nc", [3, 1]), ("b.nc", [0, 2])):
        time = (("time",), np.array(steps, float), {"units": "days since 2020-03-01"})
        fields = {"lst": CLEAR, "qa": FLAGS}
        cubes = {key: (("time", "lat", "lon"), values[steps], {}) for key, values in fields.items()}
        save_netcdf(tmp_path / name, time=time, **grid, **cubes)
    stack = mw.open_series("*.nc", band="lst", chunks=chunks)
    for mask in ("qa=3", "*.nc:qa"):
        assert_array_equal(aligned(stack, mask=mask).masked, CLOUDS)


def test_covariates_are_matched_by_date(tmp_path, chunks):
    air = series(7, cloud=0) - 5
    stack = mw.open_series(save_cube(tmp_path / "lst.nc", CLEAR, [1.4, 2.4, 5.4, 8.4]), chunks=chunks)
    expected = np.concatenate([air[[1, 2, 5]], np.full((1, *SHAPE), np.nan)])
    cube = save_cube(tmp_path / "air.nc", air)
    save_dates(tmp_path / "air", air, transform=stack.rio.transform(), crs="EPSG:4326")
    for covariate in (cube, "air", mw.open_series(cube)):
        fixed, dated = aligned(stack, covariates=[covariate, air[0]]).covariates
        assert_array_equal(fixed, air[0])
        assert_allclose(dated, expected)


def test_a_cube_of_other_dates_is_taken_as_plain_layers(tmp_path, caplog):
    stack = mw.open_series(save_cube(tmp_path / "lst.nc", CLEAR))
    last_year = save_cube(tmp_path / "air.nc", CLEAR - 5, np.arange(4) - 366)
    assert_array_equal(aligned(stack, covariates=last_year).covariates, [CLEAR - 5])
    assert "paired with its dates in order" in caplog.text


def test_fill_matches_a_mask_by_date(tmp_path):
    save_dates(tmp_path / "days", CLEAR[:3])
    save_dates(tmp_path / "masks", FLAGS)
    result = mw.fill(mw.open_series("days"), mask="masks", borrow=True, model="gp", effort="fast")
    assert_array_equal(result.status, CLOUDS[:3])


def test_times_of_day_are_matched_to_the_nearest():
    def matches(wanted, offered, lasts=None, strict=True):
        wanted, offered, lasts = (
            np.datetime64("2020-03-01", "ns") + (60 * np.array(hours)).astype("m8[m]")
            for hours in (wanted, offered, lasts or wanted)
        )
        return match_dates(wanted, lasts, offered, strict=strict)

    assert matches([10, 23.9, 34], [24, 0]) == [[1], [1], [0]]
    assert matches([10, 11, 12], [12.01, 10.01]) == [[1], [], [0]]
    assert matches([10, 11.5, 12], [12, 9], strict=False) == [[1], [0], [0]]
    assert matches([10], [9, 10, 10.1, 11], lasts=[10.1]) == [[1, 2]]


def test_the_reliability_layers_of_a_real_folder(real_data):
    folder = real_data / "series/MOD13Q1"
    stack, screened = mw.open_series(folder), mw.open_series(folder, quality="pixel_reliability=0")
    flags = mw.open_series(folder, band="pixel_reliability", valid_range=(0, 3))
    assert (flags > 0).any()
    assert_array_equal(screened, stack.where(flags == 0))
