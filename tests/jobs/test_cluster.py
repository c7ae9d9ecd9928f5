"""A real scheduler and two worker processes, all started here and on loopback."""

import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import dask
import pytest
import xarray as xr
import zarr
from distributed import Client, LocalCluster

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.gapfill.scheduling import TILE_TASK
from modis_warp.ingest.results import open_result
from modis_warp.jobs.cluster import computing
from tests.cli.running import names_in, run, wait_until, write_scene
from tests.gapfill.simulated import CHEAP, CHEAP_FLAGS, gapped


@pytest.fixture(scope="module")
def cluster(tmp_path_factory):
    """The scheduler, and the workers' processes by name. They start in a folder of their own."""
    home = tmp_path_factory.mktemp("workers")
    with LocalCluster(
        n_workers=0, host="127.0.0.1", dashboard_address="127.0.0.1:0", processes=True
    ) as local:
        command = [sys.executable, "-m", "distributed.cli.dask_worker", local.scheduler_address]
        command += ["--host", "127.0.0.1", "--nthreads", "1", "--no-nanny", "--no-dashboard"]
        command += ["--dashboard-address", "127.0.0.1:0", "--local-directory", str(home)]
        workers = {
            name: subprocess.Popen([*command, "--name", name], cwd=home, stderr=subprocess.DEVNULL)
            for name in ("first", "second")
        }
        try:
            wait_until(lambda: len(local.scheduler.workers) == 2)
            yield local.scheduler, workers
        finally:
            for worker in workers.values():
                worker.kill()
                worker.wait()


def assert_same_cells(result, expected):
    for name in expected:
        xr.testing.assert_allclose(result[name].variable, expected[name].variable, rtol=1e-6)


@pytest.mark.parametrize("streamed", [False, True])
def test_tiles_on_a_cluster_give_the_local_result(cluster, tmp_path, monkeypatch, streamed):
    scheduler, _ = cluster
    monkeypatch.chdir(tmp_path)
    if streamed:
        monkeypatch.setattr("modis_warp.ingest.meaning.decoding.LAZY_ABOVE_CELLS", 100)
    scene = open_scene(write_scene(tmp_path / "in.tif", (30, 60))).compute()
    expected = fill(scene, effort="fast", tile_size=32, samples=2)
    # Any fit in this process would now fail.
    monkeypatch.setattr("modis_warp.gapfill.tiles.blocks.fill_layer", None)
    flags = ("--effort", "fast", "--tile-size", 32, "--samples", 2, "--scheduler", scheduler.address)
    run("fill", "in.tif", "-o", "out.tif", *flags)
    assert_same_cells(open_result("out.tif"), expected)


def test_the_workers_write_a_store_themselves(cluster, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("modis_warp.ingest.meaning.decoding.LAZY_ABOVE_CELLS", 100)
    expected = fill(open_scene(write_scene(tmp_path / "in.tif", (30, 60))).compute(), tile_size=32, **CHEAP)
    written_here, write = [], zarr.Array.__setitem__
    monkeypatch.setattr(zarr.Array, "__setitem__", lambda *a: (written_here.append(a[0].ndim), write(*a)))
    run(
        "fill", "in.tif", "-o", "out.zarr", "--tile-size", 32, *CHEAP_FLAGS, "--scheduler", cluster[0].address
    )
    assert_same_cells(open_result("out.zarr"), expected)
    assert max(written_here) == 1  # the coordinates


def test_a_batch_runs_on_a_cluster(cluster, tmp_path, monkeypatch):
    scheduler, _ = cluster
    monkeypatch.chdir(tmp_path)
    expected = fill(open_scene(write_scene(tmp_path / "a.tif", (30, 60))), tile_size=32, **CHEAP)
    (tmp_path / "b.tif").touch()
    monkeypatch.setattr("modis_warp.jobs.batch.in_processes", None)
    arguments = ("fill", "a.tif", "b.tif", "-o", "out/", "--tile-size", 32, *CHEAP_FLAGS)
    outcome = run(*arguments, "--scheduler", scheduler.address, status=1)
    assert "1 filled, 0 skipped, 1 failed" in outcome.stdout
    assert "b.tif is empty" in outcome.stderr
    assert names_in(tmp_path / "out") == ["a.tif"]
    assert_same_cells(open_result("out/a.tif"), expected)


def test_a_worker_killed_midway_changes_nothing(cluster):
    scheduler, workers = cluster
    scene, _ = gapped((64, 128))
    expected = fill(scene, tile_size=32, **CHEAP)

    def filling_a_tile():
        victim = next(worker for worker in list(scheduler.workers.values()) if worker.name == "first")
        return any(TILE_TASK in str(task.key) for task in list(victim.processing))

    with Client(scheduler.address), ThreadPoolExecutor(1) as background:
        running = background.submit(fill, scene, tile_size=32, **CHEAP)
        wait_until(lambda: filling_a_tile() or running.done())
        assert not running.done()
        workers["first"].kill()
        assert_same_cells(running.result(timeout=120), expected)
    wait_until(lambda: len(scheduler.workers) == 1)


def test_a_failed_connection_leaves_dask_as_it_was():
    # The error is kept, and with it the client: no garbage collection may be needed.
    with pytest.raises(InputError) as kept, computing("tcp://127.0.0.1:port", None, "cpu"):
        pass
    assert "No Dask scheduler" in str(kept.value)
    assert dask.config.get("scheduler", None) is None
