"""A fill into a Zarr store: broken off, taken up again, run once more, and added to."""

import numpy as np
import pytest
import xarray as xr
import zarr
from locket import lock_file

import modis_warp as mw
from modis_warp.errors import InputError
from modis_warp.output import zarr_store
from tests.cli.running import names_in, run
from tests.ingest.series.simulated import days, save_cube, save_dates, series
from tests.makers import result_of

FLAGS = ("--series", "--effort", "fast", "--workers", 1)
VALUES = series(5, (24, 70))


@pytest.fixture
def blocks(tmp_path, monkeypatch):
    """The blocks that are written, of a stand-in for a lazy fill. Writing fails once they number `most`."""

    class Blocks(list):
        most = np.inf

    written, write = Blocks(), zarr_store._write_block

    def watched(values, *others, block_info=None):
        if block_info and len(written) >= written.most:
            raise OSError(28, "No space left on device")
        written.extend([(others[0].name, block_info[0]["chunk-location"])] if block_info else [])
        return write(values, *others, block_info)

    monkeypatch.setattr(zarr_store, "_write_block", watched)
    monkeypatch.setattr("modis_warp.jobs.fill.fill_scene", lambda scene, *_: result_of(scene.chunk(x=32)))
    monkeypatch.chdir(tmp_path)
    save_dates(tmp_path / "in", VALUES)
    return written


def break_off(blocks):
    blocks.most = 5
    assert "No space left" in run("fill", "in", *FLAGS, "-o", "out.zarr", status=1).stderr
    blocks.most = np.inf


def test_a_broken_run_is_no_result_and_is_taken_up_where_it_stopped(tmp_path, blocks):
    break_off(blocks)
    assert names_in(tmp_path) == [".out.zarr.unfinished", "in"]
    (cells,) = (path for path in (tmp_path / ".out.zarr.unfinished").iterdir() if path.is_dir())
    with pytest.raises(InputError):
        mw.open_result(cells)
    with pytest.raises((FileNotFoundError, ValueError)):
        xr.open_zarr(cells)
    with lock_file(str(cells.parent / "lock")):
        assert "Another run" in run("fill", "in", *FLAGS, "-o", "out.zarr", status=1).stderr

    run("fill", "in", *FLAGS, "-o", "out.zarr")
    assert len(set(blocks)) == len(blocks) > 5
    assert names_in(tmp_path) == ["in", "out.zarr"]
    run("fill", "in", *FLAGS, "-o", "out.nc")
    xr.testing.assert_equal(mw.open_result("out.zarr"), mw.open_result("out.nc"))
    assert "finished already" in run("fill", "in", *FLAGS, "-o", "out.zarr").stdout
    assert "exists already" in run("fill", "in", *FLAGS, "--seed", 1, "-o", "out.zarr", status=1).stderr


def test_chunks_of_other_inputs_are_not_taken_up(tmp_path, blocks):
    break_off(blocks)
    save_dates(tmp_path / "in", VALUES + 50)
    run("fill", "in", *FLAGS, "-o", "out.zarr")
    assert len(blocks) == len(set(blocks)) + 5
    assert mw.open_result("out.zarr").prediction.min() > 320


def test_a_store_that_is_or_holds_an_input_stays(tmp_path):
    store = tmp_path / "a.zarr"
    mw.write(mw.open_series(save_dates(tmp_path / "in", VALUES)), store)
    assert "an input too" in run("fill", store, *FLAGS, "-o", store, "--overwrite", status=1).stderr
    inside = save_dates(store / "days", VALUES)
    assert "holds the input" in run("fill", *inside, *FLAGS, "-o", store, "--overwrite", status=1).stderr


def update(*options, status=0):
    return run("fill", *options, "--series", "--effort", "fast", "--update", status=status).output


def test_an_update_adds_what_a_folder_would_and_keeps_the_rest(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("modis_warp.jobs.fill.STREAM_ABOVE_VALUES", 0)
    values, held = series(7), [0, 1, 3, 4, 5]
    first, *_ = save_dates(tmp_path / "in", values[held], days(7)[held])
    update("in", "-o", "out.zarr")
    update("in", "-o", "out")
    before = mw.open_result("out.zarr")
    assert "no new dates" in update("in", "-o", "out.zarr")
    first.unlink()
    save_dates(tmp_path / "in", values[[2, 6]], days(7)[[2, 6]])
    assert "another --samples" in update("in", "-o", "out.zarr", "--samples", 1, status=1)
    assert "2 dates added, 1 revised, 4 kept" in update("in", "-o", "out.zarr", "--revise", 1)
    update("in", "-o", "out", "--revise", 1)
    after = xr.open_zarr("out.zarr")
    np.testing.assert_array_equal(after.time, days(7))
    np.testing.assert_array_equal(after.standard_error[held[:-1]], before.standard_error[:-1])
    for date, day in enumerate(days(7)):
        for name, expected in mw.open_result(f"out/filled_{day}.tif").items():
            np.testing.assert_array_equal(after[name][date], expected)


def test_regular_dates_of_a_growing_cube_and_a_variable_of_the_users_own(tmp_path):
    cube, store = tmp_path / "lst.nc", tmp_path / "out.zarr"
    for count in (4, 7):
        update(save_cube(cube, series(9)[:count]), "-o", store, "--every", "2d")
    np.testing.assert_array_equal(mw.open_result(store).time, days(4, 2))
    zarr.create_array(store / "mine", data=np.ones(4), zarr_format=2)
    save_cube(cube, series(9))
    assert "differ in the variable mine" in update(cube, "-o", store, "--every", "2d", status=1)
