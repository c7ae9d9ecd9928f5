"""Lazy results are computed once and a little at a time, and a failed write leaves nothing behind."""

import os
import signal
import threading
import uuid
import weakref
from contextlib import contextmanager

import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from distributed import Client

from modis_warp.api.reading import open_scene
from modis_warp.errors import FitError, OutputError
from modis_warp.ingest.results import open_result
from modis_warp.output.streaming import stream
from modis_warp.output.write import write
from tests.makers import pattern, result_of, save_raster, scene_of

SUFFIXES = pytest.mark.parametrize("suffix", [".tif", ".nc"])


def through(scene, function):
    """A result whose three variables all come from one task a chunk."""
    return result_of(scene.copy(data=scene.data.map_blocks(function, meta=np.empty((0, 0), scene.dtype))))


def logging_calls(folder):
    folder.mkdir()

    def logged(block):
        (folder / f"{os.getpid()} {uuid.uuid4()}").touch()
        return block

    return logged


@SUFFIXES
@pytest.mark.parametrize("scheduler", ["threads", "synchronous", "processes"])
def test_each_chunk_is_computed_once(tmp_path, suffix, scheduler):
    scene = scene_of(pattern())
    with dask.config.set(scheduler=scheduler):
        write(through(scene.chunk(6), logging_calls(tmp_path / "calls")), tmp_path / f"a{suffix}")
    assert len(list((tmp_path / "calls").iterdir())) == 6
    xr.testing.assert_equal(open_result(tmp_path / f"a{suffix}"), result_of(scene))


def test_workers_read_and_compute_and_the_caller_writes(tmp_path):
    path = save_raster(tmp_path / "0.tif", pattern())
    expected = result_of(open_scene(path))
    with Client(n_workers=1, threads_per_worker=2, host="127.0.0.1", dashboard_address=None):
        for name in ("1.nc", "2.tif"):
            calls = tmp_path / f"calls {name}"
            write(through(open_scene(path, chunks=6), logging_calls(calls)), path := tmp_path / name)
            processes = [int(call.name.split()[0]) for call in calls.iterdir()]
            assert len(processes) == 6
            assert os.getpid() not in processes
            xr.testing.assert_equal(open_result(path), expected)


def test_a_sliver_at_the_edge_of_a_crop_does_not_set_the_size_of_the_stored_chunks(tmp_path):
    scene = scene_of(np.random.default_rng(0).random((40, 50), "float32"))
    write(result_of(scene.chunk(16))[{"y": slice(15, None), "x": slice(14, None)}], tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as stored:
        assert stored.prediction.encoding["chunksizes"] == (16, 16)
        np.testing.assert_array_equal(stored.prediction, result_of(scene).prediction[15:, 14:])


def test_few_chunks_are_held_at_once():
    made, held = [], []

    def make(block):
        made.append(weakref.ref(fresh := block + 1))
        return fresh

    shared = da.zeros((100, 100), chunks=10).map_blocks(make, meta=np.empty((0, 0)))
    with dask.config.set(num_workers=2):
        stream({"a": shared, "b": shared * 2}, lambda *_: held.append(sum(r() is not None for r in made)))
    assert len(held) == 200
    assert max(held) <= 10


@SUFFIXES
@pytest.mark.parametrize("fault", [KeyboardInterrupt, FitError])
def test_an_interruption_keeps_the_old_file_and_leaves_no_debris(tmp_path, suffix, fault):
    if fault is KeyboardInterrupt and not hasattr(signal, "pthread_kill"):
        pytest.skip("Windows cannot signal one thread")

    def fail_once(block):
        if block[0, 0] == pattern()[6, 6]:
            if fault is FitError:
                raise FitError
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return block

    path = tmp_path / f"a{suffix}"
    path.write_text("old")
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        with pytest.raises(fault):
            write(through(scene_of(pattern()).chunk(6), fail_once), path, overwrite=True)
    finally:
        signal.signal(signal.SIGINT, previous)
    assert list(tmp_path.iterdir()) == [path]
    assert path.read_text() == "old"


@contextmanager
def room_for(size):
    """Make the system refuse writes past `size` bytes of any file, as it does on a full disk."""
    resource = pytest.importorskip("resource")
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@SUFFIXES
@pytest.mark.parametrize("share", [0.001, 0.5, 0.9, 0.9999])
def test_a_full_disk(tmp_path, suffix, share):
    # Noise does not compress, so with its overviews the GeoTIFF outgrows the raw cells.
    scene = scene_of(np.random.default_rng(0).random((520, 520), "float32"))
    path = tmp_path / f"a{suffix}"
    write(scene, path)
    size = path.stat().st_size
    path.unlink()
    with pytest.raises(OutputError, match=r"could not be written.*Free space"), room_for(int(size * share)):
        write(scene, path)
    assert not list(tmp_path.iterdir())


def test_an_unwritable_folder(tmp_path):
    tmp_path.chmod(0o500)
    try:
        if os.access(tmp_path, os.W_OK):
            pytest.skip("this user may write anywhere")
        with pytest.raises(OutputError, match="not writable"):
            write(scene_of(pattern()), tmp_path / "a.tif")
    finally:
        tmp_path.chmod(0o700)
