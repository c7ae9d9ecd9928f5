import os
import shutil
from pathlib import Path

import numpy as np
import psutil
import pytest
import xarray as xr

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.errors import OutputError
from modis_warp.ingest.results import open_result, read_record
from modis_warp.jobs import batch
from modis_warp.jobs.batch import fill_batch, output_names
from modis_warp.jobs.job import Job
from modis_warp.jobs.processes import in_processes
from modis_warp.output.write import write
from tests.cli.running import names_in, run, start, wait_until, write_scene
from tests.gapfill.simulated import CHEAP, CHEAP_FLAGS, field, on_map
from tests.makers import save_netcdf, save_raster


@pytest.fixture
def states(tmp_path, monkeypatch):
    """Run a batch in this process, which is far quicker to start, and return what became of each input."""
    monkeypatch.setattr(batch, "in_processes", lambda work, pairs, count: ((p, work(p)) for p in pairs))

    def run_batch(*inputs, overwrite=False, **filling):
        outcomes = fill_batch(inputs, tmp_path / "out", "tif", Job.of(CHEAP | filling), overwrite=overwrite)
        return [outcome.state for outcome in outcomes]

    return run_batch


def test_one_bad_file_stops_no_other_and_is_named(tmp_path):
    good = write_scene(tmp_path / "good.tif")
    write(on_map(field((9, 9))), tmp_path / "whole.tif")
    (tmp_path / "cut.tif").write_bytes(good.read_bytes()[:300])
    inputs = [tmp_path / name for name in ("cut.tif", "good.tif", "absent.tif", "whole.tif")]
    outcome = run("fill", *inputs, "-o", tmp_path / "out", "--format", "nc", *CHEAP_FLAGS, status=1)
    assert "2 filled, 0 skipped, 2 failed" in outcome.stdout
    assert outcome.stderr.endswith(f"2 of 4 inputs failed:\n  {inputs[0]}\n  {inputs[2]}\n")
    assert "Warning: whole.tif has no gaps" in outcome.stderr
    assert names_in(tmp_path / "out") == ["good.nc", "whole.nc"]
    xr.testing.assert_allclose(
        open_result(tmp_path / "out/good.nc").prediction.variable,
        fill(open_scene(good), **CHEAP).prediction.variable,
    )


def test_finished_files_are_skipped_and_stale_ones_redone(tmp_path, states):
    a, b = write_scene(tmp_path / "a.tif"), write_scene(tmp_path / "b.tif", seed=1)
    assert states(a, a) == ["filled"]
    assert states(a, b) == ["skipped", "filled"]
    os.utime(a, (0, 0))
    write_scene(b, seed=2)
    assert states(a, b, device="cpu") == ["skipped", "filled"]
    assert states(a, seed=1) == ["filled"]
    assert read_record(tmp_path / "out/a.tif")["seed"] == 1
    assert states(a, seed=1, overwrite=True) == ["filled"]
    (tmp_path / "moved").mkdir()
    assert states(Path(shutil.move(a, tmp_path / "moved")), seed=1) == ["skipped"]


def test_a_changed_covariate_is_another_setting(tmp_path, states):
    a, covariate = write_scene(tmp_path / "a.tif"), write_scene(tmp_path / "covariate.tif", seed=1)
    assert states(a, covariates=(covariate,)) + states(a, covariates=(covariate,)) == ["filled", "skipped"]
    write_scene(covariate, seed=2)
    assert states(a, covariates=(covariate,)) == ["filled"]


def test_only_a_batchs_own_output_of_the_same_input_is_replaced(tmp_path, states):
    a, b = write_scene(tmp_path / "a.tif"), write_scene(tmp_path / "b.tif")
    namesake = write_scene(tmp_path / "other/b.tif", seed=1)
    write_scene(tmp_path / "out/a.tif", seed=2)
    assert states(b) == ["filled"]
    before = [path.read_bytes() for path in sorted((tmp_path / "out").iterdir())]
    assert states(a, namesake) == ["failed", "failed"]
    assert [path.read_bytes() for path in sorted((tmp_path / "out").iterdir())] == before
    assert states(a, namesake, overwrite=True) == ["filled", "filled"]


def test_files_are_closed(tmp_path, states):
    inputs = [write_scene(tmp_path / f"{n}.{'nc' if n % 2 else 'tif'}", (8, 8)) for n in range(8)]
    assert set(states(*inputs)) == {"filled"}
    assert set(states(*inputs)) == {"skipped"}
    assert not [file for file in psutil.Process().open_files() if file.path.startswith(str(tmp_path))]


def test_namesakes_get_names_of_their_own():
    paths = [Path(name) for name in ("d/1/lst.tif", "d/2/LST.tif", "d/x.hdf", "d/x.nc", "d/MOD.A1.061.hdf")]
    assert output_names(paths, "tif") == ["1_lst.tif", "2_LST.tif", "x_hdf.tif", "x_nc.tif", "MOD.A1.061.tif"]
    with pytest.raises(OutputError, match="share"):
        output_names([Path("a.tif"), Path("A.tif")], "tif")


def test_a_process_that_dies_costs_only_its_own_item():
    results = dict(in_processes(eval, ["1", "__import__('os')._exit(3)", "2", "3"], 2))
    assert sorted(results.values(), key=str) == [1, 2, 3, None]


def test_a_killed_batch_resumes_with_nothing_lost_or_left_over(tmp_path):
    inputs = [write_scene(tmp_path / f"{n}.tif", (40, 40), seed=n) for n in range(8)]
    folder = tmp_path / "out"
    arguments = ("fill", *inputs, "-o", folder, *CHEAP_FLAGS, "--workers", 1)
    with start(*arguments) as process:
        wait_until(lambda: len(list(folder.glob("[0-9].tif"))) >= 2 or process.poll() is not None)
        children = psutil.Process(process.pid).children()
        process.kill()
        # The pipes close only when the workers, which share them, have gone too.
        process.communicate(timeout=60)
    assert children
    finished = len(list(folder.glob("[0-9].tif")))
    assert 2 <= finished < 8
    (folder / ".7.tif.0a1b2c3d.partial").mkdir()
    (folder / ".notes.txt.0a1b2c3d.partial").touch()

    assert f"{8 - finished} filled, {finished} skipped, 0 failed" in run(*arguments).stdout
    assert names_in(folder) == [".notes.txt.0a1b2c3d.partial", *(path.name for path in inputs)]
    for path in inputs:
        expected = fill(open_scene(path), **CHEAP).prediction.variable
        xr.testing.assert_allclose(open_result(folder / path.name).prediction.variable, expected)


def test_every_file_that_shaped_an_output_is_watched_and_never_replaced(tmp_path, states):
    a = save_raster(tmp_path / "day1_heat.img", field((24, 30)).astype("float32"), driver="ENVI")
    flags = np.zeros((24, 30), "uint8")
    sibling = save_raster(tmp_path / "day1_qa.img", flags, driver="ENVI")
    mask = save_netcdf(tmp_path / "m.nc", a=(("y", "x"), np.eye(24, 30), {}), b=(("y", "x"), flags, {}))
    options = {"quality": ("qa=0",), "mask": (Path(f"{mask}:a"),)}
    assert states(a, **options) + states(a, **options) == ["filled", "skipped"]
    os.utime(sibling, (0, 0))
    assert states(a, **options) == ["skipped"]
    flags[5] = 1
    save_raster(sibling, flags, driver="ENVI")
    assert states(a, **options) == ["filled"]
    with a.with_suffix(".hdr").open("a") as header:
        header.write("data ignore value = 0\n")
    assert states(a, **options) == ["filled"]
    assert states(a, **options | {"mask": (Path(f"{mask}:b"),)}) == ["filled"]

    b, quality = write_scene(tmp_path / "day2_heat.tif"), save_raster(tmp_path / "day2_qa.tif", flags)
    for command, option, given, output in (
        ("regrid", "--quality", "qa=0", quality),
        ("fill", "--quality", f"{quality}:0=0", quality),
        ("fill", "--region", f"{mask}:a", mask),
    ):
        assert (
            "is an input too" in run(command, b, option, given, "-o", output, "--overwrite", status=1).stderr
        )


def test_another_releases_output_is_made_again_and_the_user_told(tmp_path, states, monkeypatch, caplog):
    caplog.set_level("INFO", "modis_warp")
    a = write_scene(tmp_path / "a.tif")
    assert states(a) == ["filled"] and "made again" not in caplog.text
    monkeypatch.setattr("modis_warp.jobs.records.__version__", "99.0.0")
    assert states(a) + states(a) == ["filled", "skipped"] and "made again" in caplog.text
