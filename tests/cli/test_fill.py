import json
import shlex

import numpy as np
import pytest
import xarray as xr

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.gapfill.tiles import blocks
from modis_warp.ingest.results import open_result
from modis_warp.jobs import fill as fill_job
from modis_warp.output.write import write
from tests.cli.running import names_in, run, write_scene
from tests.gapfill.simulated import CHEAP, CHEAP_FLAGS, field, gapped, on_map


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    write_scene(tmp_path / "in.tif")
    return tmp_path


@pytest.mark.parametrize("output", ["[red]fillé d.tif", "filled.nc"])
def test_the_command_writes_what_the_function_returns(output):
    outcome = run("fill", "in.tif", "-o", output, *CHEAP_FLAGS, "--seed", 4)
    assert outcome.stdout == f"Wrote {output}: 540 cells observed, 180 filled, 0 left empty.\n"
    assert "Reading" in outcome.stderr
    written, expected = open_result(output), fill(open_scene("in.tif"), **CHEAP, seed=4)
    for name in expected:
        np.testing.assert_array_equal(written[name], expected[name])
    assert (written.source, written.seed) == ("in.tif", 4)


def test_quiet_keeps_only_warnings(folder):
    assert run("fill", "in.tif", "-o", "a.tif", *CHEAP_FLAGS, "--quiet").output == ""
    write(on_map(field((9, 9))), "whole.tif")
    outcome = run("fill", "whole.tif", "-o", "b.tif", "--quiet")
    assert outcome.stderr.startswith("Warning: whole.tif has no gaps")
    assert outcome.stdout == ""
    np.testing.assert_array_equal(open_result("b.tif").prediction, field((9, 9)))


def test_options_reach_the_fill():
    rows, columns = np.indices((24, 30))
    for name, values in (("mask", rows == 3), ("region", columns < 20), ("covariate", field((24, 30)))):
        write(on_map(values.astype(np.float32)), f"{name}.tif")
    flags = """--mask mask.tif --region region.tif --covariate covariate.tif --max-distance 9 --samples 2
        --quantiles 0.05,0.95 --bounds -inf 20.5 --valid-range 19 99 --noise-free --precision float32"""
    run("fill", "in.tif", "-o", "out.nc", *CHEAP_FLAGS, *flags.split())
    result = open_result("out.nc")
    np.testing.assert_array_equal(result.status[3], np.where(columns[3] < 20, 1, 2))
    assert not ((result.status == 0) & (open_scene("in.tif").values < 19)).any()
    assert result.samples.shape == result.quantiles.shape == (2, 24, 30)
    assert result.samples[..., :20].max() == 20.5
    settings = json.loads(result.settings)
    assert (settings["covariates"], settings["max_distance"]) == (["covariate.tif"], 9)
    assert (settings["noise_free"], settings["precision"]) == (True, "float32")


def test_a_saved_model_predicts_the_same_later_and_the_report_is_written(folder):
    run("fill", "in.tif", "-o", "a.tif", "--effort", "fast", "--save-model", "m.npz", "--report", "r.html")
    run("fill", "in.tif", "-o", "b.tif", "--effort", "fast", "--load-model", "m.npz")
    xr.testing.assert_equal(open_result("a.tif"), open_result("b.tif"))
    assert open_result("b.tif").model_file == "m.npz"
    assert "Convergence" in (folder / "r.html").read_text()


def test_a_constant_raster_has_a_report_too(folder):
    write(gapped()[0] * 0 + 3.5, "flat.tif")
    run("fill", "flat.tif", "-o", "out.tif", "--report", "r.html")
    assert (open_result("out.tif").prediction == 3.5).all()
    assert (folder / "r.html").exists()


def test_several_inputs_and_one_file_make_a_mosaic():
    scene = gapped()[0]
    write(scene[:, :15], "west.tif")
    write(scene[:, 15:], "east.tif")
    run("fill", "west.tif", "east.tif", "-o", "out.tif", *CHEAP_FLAGS)
    np.testing.assert_array_equal(open_result("out.tif").prediction, fill(scene, **CHEAP).prediction)


def test_a_large_stack_streams_to_its_file_with_each_tile_fitted_once(folder, monkeypatch):
    fits, real = [], blocks.fill_layer
    monkeypatch.setattr(blocks, "fill_layer", lambda *arguments: fits.append(1) or real(*arguments))
    write_scene(folder / "stack.tif", (2, 24, 60))
    flags = ("--band", "all", "--tile-size", 32, "--borrow", *CHEAP_FLAGS)
    whole = run("fill", "stack.tif", "-o", "whole.tif", *flags)
    count = len(fits)
    monkeypatch.setattr(fill_job, "STREAM_ABOVE_VALUES", 100)
    streamed = run("fill", "stack.tif", "-o", "streamed.tif", *flags)
    assert len(fits) == 2 * count
    assert "Filling and writing" in streamed.stderr
    assert streamed.stdout.replace("streamed", "whole") == whole.stdout
    xr.testing.assert_identical(open_result("streamed.tif"), open_result("whole.tif"))


@pytest.mark.parametrize(
    ("arguments", "status", "message"),
    [
        ("absent.tif -o out.tif", 1, "absent.tif"),
        ("login.hdf -o out.tif", 1, "web page"),
        ("in.tif -o in.tif --overwrite", 1, "an input too"),
        ("in.tif -o link.tif --overwrite", 1, "an input too"),
        ("in.tif -o old.tif --mask old.tif --overwrite", 1, "an input too"),
        ("in.tif -o old.tif", 1, "--overwrite"),
        ("in.tif -o nowhere/out.tif", 1, "does not exist"),
        ("in.tif -o out.png", 1, ".tif"),
        ("in.tif -o out.tif --report old.tif", 1, "--overwrite"),
        ("in.tif -o out.tif --save-model out.tif", 1, "two outputs"),
        ("in.tif -o out.tif --load-model old.tif", 1, "old.tif"),
        ("in.tif -o out.tif --covariate absent.tif", 1, "absent.tif"),
        ("in.tif -o out.tif --model '[bold]'", 1, "'[bold]'"),
        ("in.tif -o out.tif --band 7", 1, "in.tif"),
        ("in.tif -o out.tif --valid-range 0 1", 1, "in.tif"),
        ("in.tif -o out.tif --quantiles 5,95", 1, "0.05"),
        ("in.tif -o out.tif --quantiles low", 2, "0.05"),
        ("in.tif -o out.tif --seed -1", 1, "seed"),
        ("in.tif -o out.tif --format nc", 2, "batch"),
        ("in.tif -o out.tif --scheduler tcp://127.0.0.1:port", 1, "No Dask scheduler"),
        ("in.tif -o out/ --report r.html", 2, "one fill"),
        ("in.tif -o out/ --model none", 1, "no model"),
        ("in.tif -o old.tif/", 1, "cannot be made"),
        ("in.tif -o .", 1, "an input too"),
    ],
)
def test_a_fault_is_one_message_before_any_fit(folder, monkeypatch, arguments, status, message):
    monkeypatch.setattr(blocks, "fill_layer", None)
    (folder / "login.hdf").write_text("<!DOCTYPE html><html>Earthdata Login</html>")
    (folder / "old.tif").write_text("mine")
    (folder / "link.tif").symlink_to("in.tif")
    before = names_in(folder)
    outcome = run("fill", *shlex.split(arguments), "--quiet", status=status)
    assert message in outcome.stderr.splitlines()[-1]
    assert outcome.stderr.count("Error:") == 1
    assert outcome.stdout == ""
    assert names_in(folder) == before
    assert (folder / "old.tif").read_text() == "mine"
