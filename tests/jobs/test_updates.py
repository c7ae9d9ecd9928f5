"""An update adds dates, and leaves every other file as it was."""

import json
import os
from hashlib import sha256

import numpy as np
import pytest

import modis_warp as mw
from modis_warp.gapfill.series import stretches
from modis_warp.ingest.series.sources import FileSource
from modis_warp.jobs import excerpt, records
from modis_warp.jobs import fill as fill_job
from tests.cli.running import names_in, run
from tests.ingest.series.simulated import days, save_cube, save_dates, series
from tests.jobs.test_reruns import quick_fill

WINDOW, COUNT = 6, 20
VALUES, DAYS = series(COUNT + 10), days(COUNT + 10)


@pytest.fixture
def stubbed(monkeypatch):
    def fill(scene, *rest):
        return quick_fill(scene, *rest).assign_attrs(settings="{}", modis_warp_version=mw.__version__)

    monkeypatch.setattr(stretches, "WINDOW", WINDOW)
    for module in (fill_job, excerpt):
        monkeypatch.setattr(module, "fill_scene", fill)


def add(home, dates, values=VALUES):
    return save_dates(home / "days", values[dates], DAYS[dates])


def fill(home, *options, status=0):
    arguments = "--series", "--effort", "fast", "--model", "gp", "-o", f"{home / 'out'}/"
    return " ".join(run("fill", home / "days", *arguments, *options, status=status).output.split())


def contents(home):
    return {path.name: (path.read_bytes(), path.stat().st_mtime_ns) for path in (home / "out").glob("*.tif")}


def updated(home, *options):
    """The dates whose files an update wrote, and what it said."""
    before, said = contents(home), fill(home, "--update", *options)
    after = contents(home)
    assert set(before) <= set(after)
    return sorted(name[7:-4] for name in after if after[name] != before.get(name)), said


def result(home, date):
    return mw.open_result(home / "out" / f"filled_{date}.tif")


@pytest.mark.parametrize(("new", "window"), [(COUNT - 1, range(14, 20)), (9, range(6, 12)), (0, range(6))])
def test_a_new_date_needs_one_window_wherever_it_lies(tmp_path, stubbed, monkeypatch, new, window):
    add(tmp_path, [date for date in range(COUNT) if date != new])
    fill(tmp_path)
    (path,) = add(tmp_path, [new])
    read, hashed, reader, digest = set(), set(), FileSource.read, records._contents_digest
    monkeypatch.setattr(FileSource, "read", lambda own, *rest: read.add(own.path.name) or reader(own, *rest))
    monkeypatch.setattr(records, "_contents_digest", lambda path: hashed.add(path) or digest(path))
    dates, said = updated(tmp_path)
    assert dates == [str(DAYS[new])]
    assert "1 dates added, 0 revised, 19 kept" in said
    assert (read, hashed) == ({f"lst_{DAYS[date]}.tif" for date in window}, {path})
    attributes = result(tmp_path, DAYS[new]).attrs
    assert attributes["later_dates_known"] == ("no" if new == COUNT - 1 else "yes")
    assert attributes["last_input_date"] == str(DAYS[COUNT - 1])
    read.clear()
    assert updated(tmp_path)[0] == []
    assert not read


def test_revising_remakes_the_last_dates_with_hindsight(tmp_path, stubbed):
    add(tmp_path, range(10))
    fill(tmp_path, "--update")
    assert result(tmp_path, DAYS[9]).attrs["later_dates_known"] == "no"
    add(tmp_path, [10])
    assert updated(tmp_path, "--revise", 2)[0] == [str(day) for day in DAYS[8:11]]
    assert result(tmp_path, DAYS[9]).attrs["later_dates_known"] == "yes"


def test_a_changed_input_is_named_though_it_keeps_its_size_and_time(tmp_path, stubbed):
    paths = add(tmp_path, range(12))
    fill(tmp_path)
    os.utime(paths[1])
    (tmp_path / "days").rename(tmp_path / "moved")
    (tmp_path / "moved").rename(tmp_path / "days")
    before = paths[2].stat()
    add(tmp_path, [2], VALUES + 1)
    os.utime(paths[2], ns=(before.st_atime_ns, before.st_mtime_ns))
    dates, said = updated(tmp_path)
    assert dates == []
    assert f"were made: {paths[2].name}. " in said
    assert "--revise 10" in said
    assert "Changed" not in updated(tmp_path, "--revise", 10)[1] + updated(tmp_path)[1]


def test_the_grid_and_the_domain_stay_the_archives(tmp_path, stubbed):
    values = VALUES.copy()
    values[:, :3, :3] = values[8:, -3:, -3:] = np.nan
    add(tmp_path, range(COUNT), values)
    fill(tmp_path)
    add(tmp_path, range(COUNT, COUNT + WINDOW), values[:, :, :-2])
    updated(tmp_path)
    add(tmp_path, [COUNT + WINDOW], values[:, :, :-2])
    updated(tmp_path)
    first, last = result(tmp_path, DAYS[0]), result(tmp_path, DAYS[COUNT + WINDOW])
    assert last.rio.transform() == first.rio.transform()
    assert (~last["in_domain"]).sum() == (~first["in_domain"]).sum() == 9
    seen = last["status"].to_numpy() == 0
    np.testing.assert_array_equal(last["prediction"].to_numpy()[seen], values[COUNT + WINDOW][seen])


def test_the_window_reaches_across_empty_dates(tmp_path, stubbed):
    values = VALUES.copy()
    values[5:] = np.nan
    add(tmp_path, range(15), values)
    fill(tmp_path)
    add(tmp_path, [15], values)
    assert updated(tmp_path)[0] == [str(DAYS[15])]
    assert np.isfinite(result(tmp_path, DAYS[15])["prediction"]).all()


def test_a_second_pass_of_a_day_gets_a_name_of_its_own(tmp_path, stubbed):
    times = (DAYS[[0, 1, 2, 2]] + np.array([10, 10, 10, 22], "m8[h]")).astype("M8[s]")
    save_dates(tmp_path / "days", VALUES[:3], times[:3], "lst_%Y%m%dT%H%M%S.tif")
    fill(tmp_path)
    save_dates(tmp_path / "days", VALUES[3:4], times[3:], "lst_%Y%m%dT%H%M%S.tif")
    assert updated(tmp_path)[0] == [f"{DAYS[2]}T220000"]
    assert updated(tmp_path)[0] == []


def test_a_cube_that_has_grown_and_a_folder_of_netcdf(tmp_path, stubbed):
    (tmp_path / "days").mkdir()
    save_cube(tmp_path / "days" / "lst.nc", VALUES[:8])
    fill(tmp_path, "--format", "nc")
    save_cube(tmp_path / "days" / "lst.nc", VALUES[:9])
    assert "1 dates added" in fill(tmp_path, "--update")
    assert names_in(tmp_path / "out") == [f"filled_{day}.nc" for day in DAYS[:9]]


def test_an_archive_of_the_first_release(tmp_path, stubbed):
    def digest(texts):
        return sha256(json.dumps(texts).encode()).hexdigest()

    paths = add(tmp_path, range(8))
    fill(tmp_path)
    for day, path in zip(DAYS, paths, strict=False):
        own = sha256(sha256(path.read_bytes()).digest()).hexdigest()
        record = {"version": 1, "series": "0", "place": digest([str(path)]), "contents": digest([own])}
        old = result(tmp_path, day).drop_attrs(deep=False).assign_attrs(series_record=json.dumps(record))
        mw.write(old, tmp_path / "out" / f"filled_{day}.tif", overwrite=True)
    add(tmp_path, [1, 8], VALUES + 1)
    dates, said = updated(tmp_path, "--revise", 1)
    assert dates == [str(day) for day in DAYS[7:9]]
    assert f"were made: {paths[1].name}. " in said


def test_inputs_that_now_read_otherwise_are_reported(tmp_path, stubbed):
    add(tmp_path, range(3), VALUES * 100)
    fill(tmp_path)
    add(tmp_path, [3], VALUES * 100)
    assert "now reads" not in updated(tmp_path)[1]
    add(tmp_path, range(5))
    assert "now reads as about 2" in updated(tmp_path)[1]


def test_what_cannot_be_updated_is_refused(tmp_path, stubbed):
    add(tmp_path, range(3))
    one_file = run("fill", tmp_path / "days", "--series", "--update", "-o", tmp_path / "a.nc", status=2)
    assert "Give a folder" in one_file.output
    fill(tmp_path)
    before = contents(tmp_path)
    assert "Give one" in fill(tmp_path, "--update", "--overwrite", status=2)
    assert "another --every: none, and not 10d" in fill(tmp_path, "--update", "--every", "10d", status=1)
    assert "other options" in fill(tmp_path, "--update", "--seed", 1)
    assert contents(tmp_path) == before


def test_a_new_date_is_filled_as_in_a_whole_run_of_its_window(tmp_path):
    add(tmp_path, range(8))
    fill(tmp_path)
    add(tmp_path, [8])
    updated(tmp_path)
    stack = mw.open_series(tmp_path / "days")
    plain = mw.fill(stack, series=True, effort="fast", model="gp").isel(time=-1)
    for name in ("prediction", "standard_error", "status"):
        np.testing.assert_array_equal(result(tmp_path, DAYS[8])[name], plain[name])


def test_regular_dates_keep_their_rhythm_when_the_first_inputs_are_gone(tmp_path):
    options = "--every", "4d", "--clean", "--cloud-effect", "lowers", "--samples", 2
    paths = add(tmp_path, [0, 1, 2, 3, 5, 6, 7, 9, 10])
    fill(tmp_path, *options)
    paths[0].unlink()
    add(tmp_path, [11])
    dates, said = updated(tmp_path, *options)
    assert (dates, "Changed" in said) == ([], False)
    add(tmp_path, [13])
    dates, said = updated(tmp_path, *options)
    assert dates == [str(DAYS[12])]
    new = result(tmp_path, DAYS[12])
    assert (new["status"] == 1).all()
    assert abs(np.nanmean(new["prediction"] - VALUES[12])) < 1
    assert json.loads(new.attrs["settings"]) == json.loads(result(tmp_path, DAYS[0]).attrs["settings"])
    assert "other options" not in said
