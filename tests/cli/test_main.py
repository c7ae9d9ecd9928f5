import json
import signal
import subprocess
import sys

import pytest

from modis_warp.api.reading import open_scene
from modis_warp.cli.main import main
from modis_warp.ingest.results import open_result
from modis_warp.output.write import write
from tests.cli.running import names_in, run, start, wait_until, write_scene
from tests.gapfill.simulated import CHEAP_FLAGS, gapped


def packages_imported_by(*arguments):
    code = (
        "import sys; from modis_warp.cli.main import main; main(standalone_mode=False); print(*sys.modules)"
    )
    done = subprocess.run(
        [sys.executable, "-c", code, *arguments], capture_output=True, text=True, check=True
    )
    return set(done.stdout.splitlines()[-1].split())


def test_help_imports_nothing_heavy():
    assert not packages_imported_by("--help") & {"numpy", "xarray", "dask", "numba", "rasterio", "rich"}


def test_a_plain_fill_imports_no_plotting_and_no_cluster(tmp_path):
    imported = packages_imported_by(
        "fill", write_scene(tmp_path / "a.tif"), "-o", tmp_path / "b.tif", *CHEAP_FLAGS
    )
    assert "rasterio" in imported
    assert not imported & {"matplotlib", "distributed"}


def test_every_command_has_help():
    commands = main.list_commands(None)
    assert commands == ["demo", "info", "regrid", "fill", "evaluate", "score", "table", "doctor"]
    for command in commands:
        assert f" {command} [OPTIONS]" in run(command, "--help").stdout


@pytest.mark.parametrize("stop", [signal.SIGINT, signal.SIGTERM])
@pytest.mark.skipif(sys.platform == "win32", reason="sends POSIX signals")
def test_an_interrupted_fill_leaves_nothing(tmp_path, stop):
    # So many samples make the result stream to a half-written file while the tiles are fitted.
    source = write_scene(tmp_path / "in.tif", (260, 260))
    with start("fill", source, "-o", tmp_path / "out.nc", "--tile-size", 64, "--samples", 1000) as process:
        wait_until(lambda: len(names_in(tmp_path)) > 1 or process.poll() is not None)
        process.send_signal(stop)
        _, errors = process.communicate(timeout=60)
    assert process.returncode == 128 + stop
    assert errors.endswith("Interrupted.\n")
    assert "Traceback" not in errors
    assert names_in(tmp_path) == ["in.tif"]


def test_info_prints_text_as_text(tmp_path):
    path = tmp_path / "[bold]é :smile:.nc"
    write(gapped()[0].assign_attrs(units="[/red]\x1b[2J"), path)
    printed = run("info", path).stdout
    assert "[bold]é :smile:.nc" in printed
    assert "[/red]" in printed
    assert "\x1b" not in printed
    assert json.loads(run("info", path, "--json").stdout)["rows"] == 24


def test_regrid_changes_the_grid_and_replaces_nothing(tmp_path):
    source, output = write_scene(tmp_path / "in.tif"), tmp_path / "out.nc"
    assert "12 x 15" in run("regrid", source, "-o", output, "--resolution", "2km").stdout
    assert open_scene(output).rio.resolution() == (2000, -2000)
    assert "--overwrite" in run("regrid", source, "-o", output, status=1).stderr
    assert "an input too" in run("regrid", source, "-o", source, "--overwrite", status=1).stderr


def test_the_demo_fills_scores_and_draws(tmp_path):
    folder = tmp_path / "new" / "demo"
    printed = run("demo", "-o", folder, "--effort", "fast").stdout
    assert "simulated truth" in printed
    assert "CRPS" in printed
    geotiff, netcdf = (open_result(folder / name) for name in ("filled.tif", "filled.nc"))
    assert (geotiff.status == 1).sum() > 1000
    assert (geotiff.prediction.fillna(-1).values == netcdf.prediction.fillna(-1).values).all()
    assert (folder / "filled.png").read_bytes().startswith(b"\x89PNG")
    series = open_result(folder / "series_filled.nc")
    assert series.sizes["time"] == len(names_in(folder / "series"))
    assert series.prediction.notnull().all()
    assert (series.status == 1).all(["y", "x"]).sum() == 1
    assert "--overwrite" in run("demo", "-o", folder, status=1).stderr
