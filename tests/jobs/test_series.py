"""`--series`, from files to a cube or a folder."""

import gc
import json
import os
import weakref
from types import SimpleNamespace

import numpy as np
import pytest
import rasterio
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

import modis_warp as mw
from modis_warp.cli.main import main
from modis_warp.core.scratch import Scratch
from modis_warp.jobs.fill import run_fill
from modis_warp.jobs.job import Job
from modis_warp.jobs.sinks.dates import DatesSink
from tests.cli.running import names_in, run
from tests.ingest.series.simulated import days, save_cube, save_dates, series

QUICK = ("--series", "--model", "gp", "--effort", "fast")


def stamps(folder):
    return {path.name: path.stat().st_mtime_ns for path in folder.iterdir() if path.suffix != ".qml"}


def test_a_folder_and_its_cube_fill_as_in_python(tmp_path):
    values = series(4)
    values[2] = np.nan
    save_dates(tmp_path / "days", values)
    run("regrid", tmp_path / "days", "--series", "-o", tmp_path / "cube.nc")
    expected = mw.fill(mw.open_series(tmp_path / "days"), series=True, model="gp", effort="fast")
    for source in ("days", "cube.nc"):
        said = run("fill", tmp_path / source, *QUICK, "-o", tmp_path / "out.nc", "--overwrite").stdout
        assert f"4 dates, {np.isfinite(values).sum()} cells observed, {np.isnan(values).sum()} filled" in said
        result = xr.load_dataset(tmp_path / "out.nc")
        assert_array_equal(result.time, days(4))
        assert_allclose(result.prediction[2], series(4, cloud=0)[2], atol=2)
        assert_allclose(result.prediction, expected.prediction, rtol=1e-6)


def test_a_folder_gets_a_cog_for_each_date_and_resumes(tmp_path):
    values, out = series(3), tmp_path / "out"
    paths = save_dates(tmp_path / "days", values)
    command = ("fill", tmp_path / "days", *QUICK, "-o", out)
    run(*command)
    assert names_in(out) == [f"filled_{day}.tif" for day in days(3)]
    second = out / "filled_2020-03-02.tif"
    with rasterio.open(second) as file:
        assert (file.count, file.tags(ns="IMAGE_STRUCTURE")["LAYOUT"]) == (3, "COG")
    first_time, before = mw.open_result(second), stamps(out)
    assert first_time.time == days(3)[1]
    record = json.loads(first_time.made_from)
    assert (record["version"], [each["name"] for each in record["inputs"]]) == (3, [paths[1].name])
    assert_array_equal(first_time.prediction.where(first_time.status == 0), values[1])
    assert "finished already" in run(*command).stdout
    assert stamps(out) == before

    second.rename(out / f".{second.name}.0123abcd.partial")
    assert "1 of 3 dates (2 were finished already)" in run(*command).stdout
    assert {name for name, stamp in stamps(out).items() if before.get(name) != stamp} == {second.name}
    assert mw.open_result(second).identical(first_time)
    assert_array_equal(mw.open_series(out).time, days(3))

    # Every date draws on the one that changed.
    save_dates(tmp_path / "days", values[:1] + 1)
    assert "3 of 3 dates" in run(*command).stdout
    second.write_bytes(paths[1].read_bytes())
    assert "--overwrite" in run(*command, status=1).stderr
    assert second.read_bytes() == paths[1].read_bytes()


def test_sea_is_left_empty_and_counted_unless_all_is_asked_for(tmp_path):
    values = series(9)
    values[:, :, :3] = np.nan
    command = (
        "fill",
        save_cube(tmp_path / "cube.nc", values),
        *QUICK,
        "-o",
        tmp_path / "out.nc",
        "--overwrite",
    )
    assert (
        "324 left empty. On every date 36 cells lie outside the product; --region all" in run(*command).stdout
    )
    assert (mw.open_result(tmp_path / "out.nc").status[:, :, :3] == 2).all()
    everywhere = run(*command, "--region", "all")
    assert everywhere.stdout.endswith(" 0 left empty.\n") and "left empty" not in everywhere.stderr


def test_without_the_flag_dates_get_a_warning_that_names_it(tmp_path):
    values = series(2)
    for inputs in (save_dates(tmp_path, values), [save_cube(tmp_path / "cube.nc", values)]):
        assert "--series" in run("fill", *inputs, *QUICK[1:], "-o", tmp_path / "out.nc", "--overwrite").stderr


def test_regrid_parts_a_cube_into_dates(tmp_path):
    command = ("regrid", save_cube(tmp_path / "cube.nc", series(3)), "--series", "-o", tmp_path / "days")
    run(*command)
    assert names_in(tmp_path / "days") == [f"regridded_{day}.tif" for day in days(3)]
    assert_array_equal(mw.open_series(tmp_path / "days"), series(3))
    assert "--overwrite" in run(*command, status=1).stderr


def test_inputs_are_never_replaced(tmp_path):
    paths = save_dates(tmp_path, series(3), spelling="filled_%Y-%m-%d.tif")
    before = stamps(tmp_path)
    for command, output in (("fill", paths[1]), ("fill", tmp_path), ("regrid", paths[1])):
        refusal = run(command, tmp_path, "--series", "-o", output, "--overwrite", status=1)
        assert "is an input too" in refusal.stderr
    assert stamps(tmp_path) == before


@pytest.mark.parametrize(
    ("words", "message"),
    [
        (("--series", "--save-model", "m.json"), "Leave out --save-model"),
        (("--date-format", "%Y"), "Add --series"),
        ((), "is a folder. Add --series"),
    ],
)
def test_flags_that_do_not_go_together(tmp_path, words, message):
    save_cube(tmp_path / "cube.nc", series(3))
    assert message in run("fill", tmp_path, *words, "-o", tmp_path / "out.nc", status=2).stderr


@pytest.fixture
def lazily(monkeypatch):
    for module in ("stack", "survey"):
        monkeypatch.setattr(f"modis_warp.ingest.series.{module}.LAZY_ABOVE_CELLS", 100)


@pytest.mark.parametrize("through_a_file", [False, True])
def test_only_unfinished_stretches_are_computed(tmp_path, monkeypatch, lazily, through_a_file):
    computed = []

    def in_stretches(stack, *_):
        """Stands in for the model, whose lazy results are chunked so."""

        def fill(values, block_id=None):
            computed.append(block_id[0])
            return np.nan_to_num(values, nan=-1)

        values = stack.data.rechunk({0: 2})
        filled = stack.copy(data=values.map_blocks(fill, meta=values._meta))
        return xr.Dataset(
            {"prediction": filled, "standard_error": filled * 0, "status": (filled < 0).astype("u1")}
        )

    monkeypatch.setattr("modis_warp.jobs.fill.fill_scene", in_stretches)
    if through_a_file:
        monkeypatch.setattr("modis_warp.jobs.sinks.dates.STREAM_ABOVE_VALUES", 1)
    values, out = series(5), tmp_path / "out"
    times = np.datetime64("2020-03-01T22", "h") + np.arange(5)
    save_dates(tmp_path / "hours", values, times, "lst_%Y%m%dT%H%M.tif")
    command = ("fill", tmp_path / "hours", "--series", "-o", out, "--format", "nc")
    run(*command)
    assert sorted(computed) == [0, 1, 2]
    (out / "filled_2020-03-02T010000.nc").unlink()
    run(*command)
    assert computed[3:] == [1]
    assert len(names_in(out)) == 5
    assert_array_equal(mw.open_series(out).time, times)
    assert_array_equal(mw.open_series(out), np.nan_to_num(values, nan=-1))


def test_the_working_space_of_a_stretch_is_given_back_before_the_next(tmp_path, monkeypatch, lazily):
    alive, counts = weakref.WeakSet(), []

    def noted(*arguments):
        alive.add(scratch := Scratch(*arguments))
        counts.append(len(alive))
        return scratch

    monkeypatch.setattr("modis_warp.jobs.sinks.dates.Scratch", noted)
    monkeypatch.setattr("modis_warp.jobs.sinks.dates.STREAM_ABOVE_VALUES", 1)
    monkeypatch.setattr("modis_warp.jobs.sinks.dates._stretches", lambda _, wanted: [[at] for at in wanted])
    save_dates(tmp_path / "days", series(3))
    gc.disable()  # a command collects seldom
    try:
        run("fill", tmp_path / "days", *QUICK, "-o", tmp_path / "out")
        assert counts == [1, 1, 1] and not alive
    finally:
        gc.enable()


def test_a_lazy_fill_reports_its_progress_to_the_end(tmp_path, lazily):
    save_dates(tmp_path / "days", series(3))
    job, heard = Job.of({"series": True, "model": "gp", "effort": "fast"}), []
    given = [tmp_path / "days"]
    run_fill(given, job, DatesSink(tmp_path / "out", "nc"), progress=lambda *told: heard.append(told))
    assert heard[-1] == ("Filling and writing dates", 1)


def test_masks_and_quality_files_are_applied_guarded_and_watched(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    clouds = np.isnan(series(3)).astype("uint8")
    save_dates(tmp_path / "days", series(3, cloud=0))
    flags = save_dates(tmp_path / "days", 0 * clouds, spelling="haze_%Y-%m-%d.tif")
    masks = save_dates(tmp_path / "days", clouds, spelling="cloud_%Y%j.tif")
    command = ("fill", "days", *QUICK, "--mask", "days/cloud_*.tif", "--quality", "haze=0")
    for path in (flags[1], masks[1]):
        assert "is an input too" in run(*command, "-o", path, "--overwrite", status=1).stderr
    run(*command, "-o", "out", "--report", "fill.html")
    assert_array_equal([mw.open_result(path).status for path in sorted(tmp_path.glob("out/*.tif"))], clouds)
    page = (tmp_path / "fill.html").read_text()
    assert f"{clouds.sum()} cells were filled" in page
    assert "A few cells through time" in page
    save_dates(tmp_path / "days", clouds[1:2], spelling="haze_%Y-%m-%d.tif")
    assert "3 of 3 dates" in run(*command, "-o", "out").stdout


def test_a_cluster_gives_the_local_result(tmp_path, monkeypatch, lazily):
    from distributed import LocalCluster

    monkeypatch.chdir(tmp_path)
    save_dates(tmp_path / "days", series(3))
    run("fill", "days", *QUICK, "-o", "here.nc")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": "127.0.0.1:0", "processes": False}
    with LocalCluster(n_workers=1, threads_per_worker=1, **local) as cluster:
        for output in ("there.nc", "there"):
            run("fill", "days", *QUICK, "-o", output, "--scheduler", cluster.scheduler_address)
        assert any("read-windows" in name for name in cluster.scheduler.task_prefixes)
    for output in ("there.nc", "there"):
        assert_allclose(mw.open_series(output), mw.open_result("here.nc").prediction, rtol=1e-6)


@pytest.fixture
def unfilled(monkeypatch):
    """Stand in for the model with something that shows which cells it would have been asked to fill."""

    def mark(scene, overlays, settings, *_):
        assert settings.borrow
        gaps = scene.isnull() if overlays.masked is None else scene.isnull() | overlays.masked
        status = gaps.where(scene.coords.get("in_domain", True), 2).astype("u1")
        return xr.Dataset({"prediction": scene.fillna(0), "standard_error": scene * 0, "status": status})

    for module in ("jobs.fill", "api.filling"):
        monkeypatch.setattr(f"modis_warp.{module}.fill_scene", mark)


def test_python_and_the_command_match_masks_by_date_alike(tmp_path, unfilled):
    clouds = np.isnan(series(3))
    cube = save_cube(tmp_path / "cube.nc", series(3, cloud=0))
    grid = mw.open_scene(cube).isel(time=0, drop=True)
    for spelling in ("%Y-%m-%d", "%y%d%m"):
        (tmp_path / spelling[1]).mkdir(exist_ok=True)
        for day, cloud in zip(days(3), clouds, strict=True):
            path = tmp_path / spelling[1] / f"cloud{len(spelling)}_{day.item():{spelling}}.tif"
            mw.write(grid.copy(data=cloud.astype("f4")), path)
    usual, odd = (str(tmp_path / "?" / f"cloud{length}_*.tif") for length in (8, 6))
    for flags, keywords in (
        (("--borrow",), {"borrow": True, "mask": usual}),
        (("--series",), {"series": True, "mask": usual}),
        (("--series", "--date-format", "%y%d%m"), {"series": True, "date_format": "%y%d%m", "mask": odd}),
    ):
        run("fill", cube, *flags, "--mask", keywords["mask"], "-o", tmp_path / "out.nc", "--overwrite")
        assert_array_equal(mw.open_result(tmp_path / "out.nc").status, clouds)
        assert_array_equal(mw.fill(mw.open_scene(cube), **keywords).status, clouds)


def test_an_array_is_a_series_as_its_file_is(tmp_path, unfilled):
    values = series(9)
    values[:, :, :3] = np.nan
    cube = save_cube(tmp_path / "cube.nc", values, dim="valid_time")
    run("fill", cube, "--series", "-o", tmp_path / "out.nc")
    array = xr.load_dataset(cube).lst.transpose("lat", "valid_time", "lon")
    status = mw.fill(array, series=True).status
    assert status.dims == ("lat", "time", "lon") and (status[..., :3] == 2).all()
    assert_array_equal(status.transpose("time", ...), mw.open_result(tmp_path / "out.nc").status)
    with pytest.raises(mw.ModisWarpError, match=r"no dimension of dates.*borrow=True"):
        mw.fill(array.drop_vars("valid_time"), series=True)


def test_earlier_results_are_not_taken_for_the_input(tmp_path, unfilled):
    paths = save_dates(tmp_path / "2020", series(3))
    first = run("fill", tmp_path, "--series", "-o", tmp_path / "first.nc").stdout
    run("fill", *paths, "--series", "-o", tmp_path / "dates")
    # A batch gives its results the names of their inputs.
    (tmp_path / "batch").mkdir()
    for result, source in zip(sorted(tmp_path.glob("dates/*.tif")), paths, strict=True):
        (tmp_path / "batch" / source.name).write_bytes(result.read_bytes())
    again = run("fill", tmp_path, "--series", "-o", tmp_path / "first.nc", "--overwrite")
    assert again.stdout == first and "is an earlier result" not in again.stderr
    named = run("fill", tmp_path / "first.nc", "--series", "-o", tmp_path / "second.nc")
    assert "first.nc is an earlier result" in named.stderr


def test_on_windows_too_a_wildcard_gives_each_date_its_mask(tmp_path, monkeypatch, unfilled):
    clouds = np.isnan(series(3)).astype("uint8")
    save_dates(tmp_path / "days", series(3, cloud=0))
    save_dates(tmp_path / "masks", clouds, spelling="cloud_%Y-%m-%d.tif")
    monkeypatch.chdir(tmp_path)
    # Click expands wildcards only in the program's own arguments, and only if the system is called "nt".
    monkeypatch.setattr("click.core.os", SimpleNamespace(**vars(os) | {"name": "nt"}))
    monkeypatch.setattr(
        "sys.argv", ["", "fill", "days/*", "--series", "--mask", "masks/*.tif", "-o", "out.nc"]
    )
    main(standalone_mode=False)
    assert_array_equal(mw.open_result("out.nc").status, clouds)
