"""Files, folders and cubes as one stack."""

import gc
import pickle
import tracemalloc

import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_allclose, assert_array_equal

import modis_warp as mw
from modis_warp.ingest.gdal import files
from modis_warp.ingest.netcdf import header
from modis_warp.ingest.series import stack as stacking
from modis_warp.ingest.series import survey
from tests.ingest.series.simulated import SHAPE, days, save_cube, save_dates, series
from tests.makers import NORTH_UP, degrees, save_netcdf, save_raster, smooth

EAST = NORTH_UP * Affine.translation(SHAPE[1], 0)


@pytest.fixture(params=["in memory", "lazy"])
def lazy(request, monkeypatch):
    if request.param == "lazy":
        for module in (stacking, survey):
            monkeypatch.setattr(module, "LAZY_ABOVE_CELLS", 100)
    return request.param == "lazy"


@pytest.mark.parametrize("room", [True, False])
@pytest.mark.parametrize("form", ["folder", "cube"])
def test_a_large_series_is_decoded_once_if_there_is_room_to_keep_it(tmp_path, monkeypatch, form, room):
    for module in ("series.stack", "series.survey", *["meaning.decoding"] * (form == "cube")):
        monkeypatch.setattr(f"modis_warp.ingest.{module}.LAZY_ABOVE_CELLS", 100)
    monkeypatch.setattr("modis_warp.core.scratch.MEMORY_BYTES", 0)
    monkeypatch.setattr("modis_warp.core.scratch._file_system_of", lambda _: "ext4" if room else "tmpfs")
    module, values, cells = header if form == "cube" else files, series(4), []
    read = module._read_window

    def counted(*arguments):
        stored = read(*arguments)
        cells.append(stored.size * (stored.ndim == 3))
        return stored

    monkeypatch.setattr(module, "_read_window", counted)
    path = save_cube(tmp_path / "a.nc", values) if form == "cube" else save_dates(tmp_path / "days", values)
    result = mw.fill(mw.open_series(path), series=True, model="gp", effort="fast").compute()
    assert_array_equal(result.prediction.where(result.status == 0), values)
    assert (sum(cells) == values.size) if room else (sum(cells) > values.size)


def test_an_empty_date_of_a_lazy_series_takes_no_memory(tmp_path, monkeypatch):
    monkeypatch.setattr("modis_warp.core.scratch.MEMORY_BYTES", 0)
    values = series(3, (400, 500))
    values[1] = np.nan
    files = save_dates(tmp_path, values)
    mw.open_series(files, chunks="auto")  # so that its imports are not counted
    tracemalloc.start()
    try:
        stack = mw.open_series(files, chunks="auto")
        gc.collect()
        held, _ = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert held < values[1].nbytes
    assert_array_equal(stack, values)


def test_a_folder_is_stacked_in_order_of_time_and_keeps_its_empty_date(tmp_path, lazy):
    values, times = series(), days(4, 11)[[2, 0, 3, 1]]
    values[2] = np.nan
    paths = save_dates(tmp_path, values, times, "lst_%d-%m-%Y.tif")
    for name in (f"{paths[0].name}.aux.xml", "README.md", ".hidden.tif", "browse_01-03-2020.jpg"):
        (tmp_path / name).write_text("<PAMDataset/>")
    stack = mw.open_series(tmp_path)
    assert stack.dims == ("time", "y", "x")
    assert_array_equal(stack.time, np.sort(times))
    assert_array_equal(stack, values[np.argsort(times)])
    assert stack.rio.transform() == NORTH_UP
    assert stack.chunks == (((1,) * 4, SHAPE[:1], SHAPE[1:]) if lazy else None)
    for given in (tmp_path / "*.tif", sorted(tmp_path.glob("[!.]*"))):
        assert_array_equal(mw.open_series(given), stack)


def test_a_lazy_stack_travels_and_reads_only_the_date_asked_for(tmp_path, monkeypatch):
    values = series()
    paths = save_dates(tmp_path / "days", values)
    monkeypatch.chdir(tmp_path)
    stack = pickle.loads(pickle.dumps(mw.open_series("days", chunks="auto")))
    monkeypatch.chdir(tmp_path / "days")
    paths[0].unlink()
    assert_array_equal(stack[2], values[2])
    with pytest.raises(mw.ModisWarpError, match=paths[0].name):
        stack.compute()


def test_tiles_of_a_date_form_a_mosaic_though_one_is_missing(tmp_path, lazy):
    west, east = series(3), series(3) + 20
    save_dates(tmp_path, west, spelling="ndvi_%Y%m%d_west.tif")
    save_dates(tmp_path, east[:2], spelling="ndvi_%Y%m%d_east.tif", transform=EAST)
    east[2] = np.nan
    assert_array_equal(mw.open_series(tmp_path), np.concatenate([west, east], axis=2))


def test_granules_of_one_pass_are_one_date_and_day_and_night_are_two(tmp_path):
    values = series(4)
    times = np.array(["2020-03-01T10:30", "2020-03-01T23:55", "2020-03-01T10:35", "2020-03-02T00:00"], "M8")
    save_dates(tmp_path, values[:2], times[:2], "MOD11_L2.A%Y%j.%H%M.tif")
    save_dates(tmp_path, values[2:], times[2:], "MOD11_L2.A%Y%j.%H%M.tif", transform=EAST)
    stack = mw.open_series(tmp_path)
    assert_array_equal(stack.time, times[:2])
    assert_array_equal(stack, np.concatenate([values[:2], values[2:]], axis=2))


def test_granules_on_one_grid_join_by_their_satellite(tmp_path, caplog):
    values = series(3, cloud=0)
    values[0, 6:], values[2, :6] = np.nan, np.nan
    times = np.datetime64("2020-03-01T20:30") + np.array([0, 2, 5])
    save_dates(tmp_path, values[::2], times[::2], "MYD04_L2.A%Y%j.%H%M.tif")
    save_dates(tmp_path, values[1:2], times[1:2], "MOD04_L2.A%Y%j.%H%M.tif")
    assert_array_equal(mw.open_series(tmp_path), [np.fmin(values[0], values[2]), values[1]])
    assert not caplog.text


@pytest.mark.parametrize("tiles", [1, 2])
def test_looks_at_one_place_keep_their_times_however_close(tmp_path, tiles):
    values, times = series(4), np.datetime64("2020-03-01T10:00") + 5 * np.arange(4)
    values[1] = np.nan
    for name, transform in (("a", NORTH_UP), ("b", EAST))[:tiles]:
        save_dates(tmp_path, values, times, f"{name}_s%Y%j%H%M%S0.tif", transform=transform)
    assert_array_equal(mw.open_series(tmp_path).time, times)


def test_terra_and_aqua_mix_and_are_averaged_aloud_on_one_date(tmp_path, caplog):
    values = series(4)
    save_dates(tmp_path, values[:2], days(2, 2), "MOD11A1.A%Y%j.h18v04.061.2021006151234.tif")
    save_dates(tmp_path, values[2:], days(2, 1, "2020-03-02"), "MYD11A1.A%Y%j.h18v04.061.2021007151234.tif")
    stack = mw.open_series(tmp_path)
    assert_array_equal(stack[:2], values[[0, 2]])
    assert_allclose(stack[2], np.ma.masked_invalid(values[[1, 3]]).mean(axis=0).filled(np.nan), rtol=1e-6)
    assert "both show 2020-03-03 in the same place, and are averaged" in caplog.text


def test_a_granule_that_misses_the_grid_is_an_empty_date_only_if_its_day_has_no_other(tmp_path):
    values = series(3)
    times = np.array(["2020-03-01T10:30", "2020-03-01T12:10", "2020-03-02T11:15"], "M8")
    (first,) = save_dates(tmp_path, values[:1], times[:1], "a_%Y%m%dT%H%M.tif")
    save_dates(
        tmp_path, values[1:], times[1:], "a_%Y%m%dT%H%M.tif", transform=EAST * Affine.translation(99, 0)
    )
    stack = mw.open_series(tmp_path, like=first)
    assert_array_equal(stack.time, times[[0, 2]])
    assert_array_equal(stack, [values[0], np.full(SHAPE, np.nan)])


def test_a_cell_is_outside_only_if_every_file_says_so(tmp_path):
    stack = mw.open_series(save_cube(tmp_path / "cube.nc", series(2, cloud=0)))
    for date, edge in enumerate((3, 5)):
        inside = np.broadcast_to(np.arange(SHAPE[1]) >= edge, SHAPE)
        mw.write(
            stack[date].where(inside).assign_coords(in_domain=(("y", "x"), inside)), tmp_path / f"{date}.tif"
        )
    assert_array_equal(mw.open_series(tmp_path / "*.tif").in_domain[0], np.arange(SHAPE[1]) >= 3)


def test_swaths_go_onto_one_grid(tmp_path):
    rows, columns = np.indices((20, 20))
    for day, west in ((1, 10.0), (2, 11.0), (3, 12.0)):
        places = {"lat": 50 - 0.1 * rows + 0.02 * columns, "lon": west + 0.15 * columns}
        variables = {
            name: (("row", "column"), places[name], attributes)
            for name, (_, _, attributes) in degrees(0, 0).items()
        }
        field = (("row", "column"), places["lon"] + day * 100, {"coordinates": "lat lon", "units": "K"})
        save_netcdf(tmp_path / f"swath_2020030{day}.nc", **variables, sst=field)
    stack = mw.open_series(tmp_path, resolution="20km")
    assert stack.rio.resolution() == (20_000, -20_000)
    # Each value tells its longitude, so the dates must agree wherever they overlap.
    difference = stack.diff("time") - 100
    assert (difference.count(["y", "x"]) > 30).all()
    assert abs(difference).max() < 0.2
    assert_allclose([stack[0].min() - 100, stack[2].max() - 300], [10, 14.85], atol=0.15)
    assert_array_equal(stack.in_domain, stack.notnull().any("time"))


def test_cubes_and_single_dates_join(tmp_path, lazy):
    values = series(6)
    save_cube(tmp_path / "b.nc", values[[2, 0]], [2, 0], dim="date", calendar="julian")
    save_cube(tmp_path / "a.nc", values[3:], [3, 4, 5])
    save_cube(tmp_path / "c_19990101.nc", values[1:2], [1])
    stack = mw.open_series(tmp_path)
    assert_array_equal(stack.time, days(6))
    assert_array_equal(stack, values)
    assert (stack.units, bool(stack.chunks)) == ("K", lazy)
    assert mw.open_series(tmp_path, date_format="%Y%m%d").time[0] == np.datetime64("1999-01-01")


def test_cubes_of_months_and_of_dated_bands(tmp_path):
    values = series(3)
    monthly = save_cube(tmp_path / "a.nc", values, [0.5, 1.5, 12.5], units="months since 2020-03-01")
    assert_array_equal(mw.open_series(monthly).time, np.array(["2020-03", "2020-04", "2021-03"], "M8"))
    names = tuple(f"2020_03_0{day}_NDVI" for day in (1, 2, 3))
    stack = mw.open_series(save_raster(tmp_path / "export.tif", values, descriptions=names))
    assert_array_equal(stack.time, days(3))
    assert_array_equal(stack, values)
    numbered = save_cube(tmp_path / "c.nc", values, [20200301, 20200302, 20200303], units="day as %Y%m%d.%f")
    assert_array_equal(mw.open_series(numbered).time, days(3))
    with pytest.raises(mw.ModisWarpError, match="no dates"):
        mw.open_series(save_cube(tmp_path / "b.nc", values, units="index"))


def test_files_of_several_bands_keep_them(tmp_path, lazy):
    values = np.stack([series(3), series(3) + 50], axis=1)
    save_dates(tmp_path, values)
    assert mw.open_series(tmp_path).dims == ("time", "band", "y", "x")
    assert_array_equal(mw.open_series(tmp_path), values)
    assert_array_equal(mw.open_series(tmp_path, band=2), values[:, 1])


@pytest.mark.parametrize(
    ("spelling", "layers", "band"),
    [
        ("HLS.S30.T15TVM.%Y%jT170719.v2.0.{}.tif", ("B04", "B8A", "Fmask"), 4),
        ("MOD13A1.061__500m_16_days_{}_doy%Y%j_aid0001.tif", ("NDVI", "EVI", "VI_Quality"), "ndvi"),
        ("MOD11A1_{}_%Y_%j.tif", ("LST_Day_1km", "LST_Night_1km", "QC_Day"), "LST_Day_1km"),
        ("LC08_L2SP_193028_%Y%m%d_20200822_02_T1_{}.TIF", ("SR_B4", "SR_B5", "QA_PIXEL"), "B4"),
    ],
)
def test_one_layer_is_chosen_from_among_its_siblings(tmp_path, spelling, layers, band):
    values = series(3)
    save_dates(tmp_path, values, spelling=spelling.format(layers[0]))
    save_dates(tmp_path, np.ones(values.shape, "uint8"), spelling=spelling.format(layers[2]))
    assert_array_equal(mw.open_series(tmp_path), values)
    save_dates(tmp_path, values + 9, spelling=spelling.format(layers[1]))
    with pytest.raises(mw.ModisWarpError, match=r"several layers.*`band`") as refusal:
        mw.open_series(tmp_path)
    assert_array_equal(mw.open_series(tmp_path, band=band), values)
    offered = str(refusal.value).split("from: ")[1].split(";")[0].split(", ")
    assert {
        round(float(mw.open_series(tmp_path, band=name).max() - np.nanmax(values))) for name in offered
    } == {0, 9}


def test_a_rule_on_the_data_itself_does_not_drop_them(tmp_path):
    values = series(3)
    save_dates(tmp_path, values, spelling="lst_%Y%j.tif", descriptions=("lst",))
    save_dates(tmp_path, np.ones(values.shape, "uint8"), spelling="qc_%Y%j.tif")
    assert_array_equal(mw.open_series(tmp_path, quality="lst>283"), np.where(values > 283, values, np.nan))


def test_cubes_of_different_quantities_are_not_averaged(tmp_path):
    stack = mw.open_series(save_cube(tmp_path / "day.nc", series(3)))
    mw.write(stack.assign_attrs(long_name="air temperature"), tmp_path / "air.nc")
    with pytest.raises(mw.ModisWarpError, match="A series is of one quantity"):
        mw.open_series(tmp_path)


def test_each_date_may_have_a_folder(tmp_path):
    values = series(3)
    for time, layer in zip(days(3), values, strict=True):
        save_dates(tmp_path / str(time), layer[None], spelling="B04.tif")
        save_dates(tmp_path / str(time), np.ones((1, *SHAPE), "uint8"), spelling="SCL.tif")
    stack = mw.open_series(tmp_path)
    assert_array_equal(stack.time, days(3))
    assert_array_equal(stack, values)


def test_an_unreadable_file_is_named_and_skipped_only_on_request(tmp_path, caplog):
    values = series()
    paths = save_dates(tmp_path, values)
    paths[1].write_bytes(paths[1].read_bytes()[:600])
    with pytest.raises(mw.ModisWarpError, match=rf"(?s){paths[1].name}.*skip_unreadable=True"):
        mw.open_series(tmp_path)
    values[1] = np.nan
    assert_array_equal(mw.open_series(tmp_path, skip_unreadable=True), values)
    assert paths[1].name in caplog.text


def test_what_is_no_series_is_refused(tmp_path):
    with pytest.raises(mw.ModisWarpError, match="holds no rasters"):
        mw.open_series(tmp_path)
    with pytest.raises(mw.ModisWarpError, match="No file matches"):
        mw.open_series(tmp_path / "*.tif")
    save_dates(tmp_path, series(2), units=("K",))
    other = save_raster(tmp_path / "elevation.tif", smooth(SHAPE))
    with pytest.raises(mw.ModisWarpError, match=r"elevation.tif has no date.*`date_format`"):
        mw.open_series(tmp_path)
    other.unlink()
    save_dates(tmp_path, series(1), days(1, start="2020-04-01"), units=("mm",))
    with pytest.raises(mw.ModisWarpError, match="values in mm"):
        mw.open_series(tmp_path)


def test_a_fill_value_without_a_tag_is_found_on_every_date_and_named_once(tmp_path, caplog):
    values = (100 * series(4, (30, 40))).round()
    values[2] = np.nan
    save_dates(tmp_path, np.nan_to_num(values).astype("uint16"))
    assert_array_equal(mw.open_series(tmp_path), values)
    assert caplog.text.count("looks like a fill value") == 1
    assert "Likewise in 2 more files" in caplog.text


def test_dates_vouch_for_one_that_misleads_on_its_own(tmp_path):
    values = series(5, (30, 40)).round()
    # Too few zeros to pass for fill.
    values[1, 1:] = series(5, (30, 40), cloud=0)[1, 1:].round()
    values[1, 0] = np.where(np.arange(40) == 7, np.nan, np.linspace(1, 280, 40).round())
    # So few values that they pass for classes.
    values[3] = np.where(np.isnan(values[3]), np.nan, np.kron([[280, 290], [310, 280]], np.ones((15, 20))))
    paths = save_dates(tmp_path, np.nan_to_num(values).astype("uint16"))
    assert mw.open_scene(paths[1]).min() == 0
    with pytest.raises(mw.ModisWarpError, match="class codes"):
        mw.open_scene(paths[3])
    assert_array_equal(mw.open_series(tmp_path), values)


@pytest.mark.parametrize(
    ("count", "cloud", "sea", "left_empty"),
    [(12, 0.3, 4, True), (4, 0.3, 4, False), (9, 0.97, 4, False), (4, 0.1, 12, True)],
    ids=["long", "short", "long but cloudy", "short but mostly sea"],
)
def test_cells_that_a_long_series_never_observed_are_outside(tmp_path, caplog, count, cloud, sea, left_empty):
    values = series(count, cloud=0)
    values[np.random.default_rng(0).random(values.shape) < cloud] = np.nan
    values[:, :, :sea] = np.nan
    stack = mw.open_series(save_cube(tmp_path / "cube.nc", values))
    never = np.isnan(values).all(axis=0)
    assert f"{never.sum()} cells were not observed" in caplog.text
    assert ("in_domain" in stack.coords) == ('region="all"' in caplog.text) == left_empty
    if left_empty:
        assert_array_equal(stack.in_domain, ~never)


def test_real_folders(real_data):
    ndvi = mw.open_series(real_data / "series/MOD13Q1")
    assert_array_equal(ndvi.time, days(23, 16, "2015-01-01"))
    assert_array_equal(mw.open_series(real_data / "series/MYD04_3K").time, days(12, 1, "2019-10-25"))
    granules = sorted(real_data.glob("l1b/MYD02HKM.A201930[01]*"))
    swaths = mw.open_series(granules)
    assert_array_equal(swaths.time, np.array(["2019-10-27T20:30", "2019-10-28T21:15"], "M8"))
    assert_allclose(swaths[0], mw.open_scene(granules[:2], like=swaths[0]), rtol=1e-6)
