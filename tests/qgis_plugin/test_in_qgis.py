"""The zip in a real QGIS, on Linux. These take minutes, and run only if MODIS_WARP_QGIS is set:

MODIS_WARP_QGIS=FOLDER xvfb-run -a pytest -o faulthandler_timeout=0 tests/qgis_plugin/test_in_qgis.py

It names the folder that holds `qgis` and `qgis_process`. They get a home of their own, not the user's.
On Debian 12, make a folder whose `qgis_process` links to `qgis_process.bin`, and whose `qgis` starts QGIS.
"""

import json
import os
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely
import xarray as xr

import modis_warp as mw
from modis_warp.sample.series import simulate_series
from tests.cli.running import names_in, write_scene
from tests.gapfill.simulated import field, gapped, on_map

QGIS = os.environ.get("MODIS_WARP_QGIS", "")
ROOT = Path(__file__).parents[2]
pytestmark = pytest.mark.skipif(not QGIS, reason="MODIS_WARP_QGIS is not set")


def in_qgis(folder, program, *arguments):
    environment = {name: os.environ[name] for name in ("DISPLAY", "XAUTHORITY") if name in os.environ}
    environment |= {"HOME": str(folder), "PLUGIN_TRIAL": str(folder), "PATH": os.defpath, "LANG": "C.UTF-8"}
    environment["TZ"] = "America/Los_Angeles"  # a date must not slip into its neighbour away from Greenwich
    command = [Path(QGIS, program), *arguments]
    return subprocess.run(command, env=environment, cwd=folder, capture_output=True, text=True, timeout=900)


def qgis_process(folder, name, *, succeeds=True, **answers):
    pairs = [(key, each) for key, given in answers.items() for each in np.atleast_1d(given)]
    done = in_qgis(folder, "qgis_process", "run", f"modiswarp:{name}", *(f"--{k}={v}" for k, v in pairs))
    assert (done.returncode == 0) == succeeds, done.stdout + done.stderr
    return done.stdout + done.stderr


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """Simulated inputs, and the plug-in as QGIS's own installer leaves it."""
    folder = tmp_path_factory.mktemp("home")
    (program := folder / ".local/bin/modis-warp").parent.mkdir(parents=True)
    lines = [f"#!{sys.executable}", "import runpy, sys", f"sys.path.insert(0, {str(ROOT)!r})"]
    program.write_text("\n".join([*lines, "runpy.run_module('modis_warp', run_name='__main__')"]))
    program.chmod(0o755)
    subprocess.run([sys.executable, ROOT / "scripts/build_plugin.py", folder], check=True)

    (folder / "days").mkdir()
    for day in (stack := simulate_series()[0]):
        mw.write(day, folder / "days" / f"lst_{day.time.values.astype('M8[D]')}.tif")
    mw.write(stack, folder / "cube.nc")
    mw.write(xr.Dataset({"first": gapped()[0], "second": gapped()[0] + 100}), folder / "two é.nc")
    mw.write(on_map(field((12, 12))), folder / "<b>whole&amp;.tif")
    write_scene(folder / "large.tif", (260, 260))

    script = Path(__file__).with_name("in_desktop.py")
    done = in_qgis(folder, "qgis", "--nologo", "--noversioncheck", "--code", script)
    assert (folder / "seen.json").exists(), done.stdout + done.stderr
    # Later releases keep apart the plug-ins that qgis_process loads.
    in_qgis(folder, "qgis_process", "plugins", "enable", "modis_warp_qgis")
    return folder


@pytest.fixture(scope="module")
def seen(home):
    notes = json.loads((home / "seen.json").read_text())
    assert "failure" not in notes, notes["failure"]
    return notes


def test_a_sublayer_is_filled_with_progress_and_opens_styled(seen):
    kind, band, low, high = seen["image"]["style"]
    assert (kind, band) == ("singlebandpseudocolor", 1)
    assert 115 < low < high < 125
    assert any(0 < value < 100 for value in seen["image"]["bar"])


def test_a_series_plays_a_date_at_a_time_on_one_scale(seen):
    series = seen["series"]
    assert len(series["styles"]) == 14
    assert len(set(map(tuple, series["styles"]))) == 1
    (third, colour), (ninth, other_colour) = series["frames"]
    assert (third, ninth) == (["2021-07-03"], ["2021-07-09"])
    assert len({colour, other_colour, "#ffffff"}) == 3
    assert series["played"] == [2, 3, 4]
    assert series["reopened"][0][0] == ["2021-07-06"]


def test_a_table_has_the_zones_that_qgis_shows(home, seen):
    assert set(pd.read_csv(home / "filtered.csv").zone) == {"west", "east"}
    assert set(pd.read_csv(home / "selected.csv").zone) == {"east"}
    assert seen["table"]["rows"] == [28]


def test_text_stays_text_in_the_log(seen):
    # The log repeats the answers before it gives the command.
    warning, error = (
        seen["markup"][key].rpartition("--output=")[2].partition("\n")[2] for key in ("warning", "error")
    )
    assert "<b>whole&amp;.tif" in warning
    assert "-<i>x</i>" in error
    assert "Traceback" not in error


def test_cancel_leaves_no_process_and_no_file(home, seen):
    assert "Cancelled." in seen["cancel"]["log"]
    assert names_in(home / "cancelled") == []
    assert str(home / "cancelled") not in subprocess.check_output(["ps", "-eww", "-o", "args"], text=True)


def test_a_missing_program_is_explained(seen):
    assert "large.tif is not a program" in seen["wrong_setting"]["log"]
    assert "pip install" in seen["no_program"]["log"]


def test_layers_are_checked_within_an_extent_and_from_a_date(home, seen):
    assert "--bbox-crs=EPSG:3857 --series --between 2021-07-02 " in seen["check"]["log"]
    assert "Whittaker" in (home / "dialog.html").read_text()


def test_qgis_process_fills_an_extent_and_replaces_only_if_told(home):
    (output := home / "-é 数.tif").write_text("mine")
    extent = "-4.0,-3.7,40.3,40.5 [EPSG:4326]"
    answers = {"LAYER": "days/lst_2021-07-01.tif", "EXTENT": extent, "EFFORT": 0, "OUTPUT": output}
    assert "exists already" in qgis_process(home, "fillimage", succeeds=False, **answers)
    assert output.read_text() == "mine"
    qgis_process(home, "fillimage", REPLACE="true", **answers)
    assert mw.open_result(output).rio.bounds() == pytest.approx((415e3, 4461e3, 441e3, 4484e3), abs=1500)


def test_qgis_process_fills_layers_between_dates(home):
    layers, dates = sorted(home.glob("days/*.tif")), {"FIRST": "2021-07-03", "LAST": "2021-07-12"}
    qgis_process(home, "fillseries", LAYERS=layers, CLEAN=1, EVERY="3d", EFFORT=0, OUTPUT="regular", **dates)
    assert names_in(home / "regular") == [f"filled_2021-07-{day:02}.tif" for day in (3, 6, 9, 12)]


def test_qgis_process_checks_a_cube(home):
    # In 3.22, qgis_process refuses a sublayer's address in a list of layers, for its own algorithms too.
    layer = home / "cube.nc"
    printed = qgis_process(home, "checkfill", LAYERS=layer, SERIES="true", EFFORT=0, OUTPUT="check.html")
    assert "Whittaker" in printed
    assert "Whittaker" in (home / "check.html").read_text()


def test_qgis_process_takes_one_layer_of_a_geopackage(home):
    for layer, x in (("wells", 410_500), ("stations", 420_500)):
        point, name = np.array([shapely.Point(x, 4_480_500).wkb], object), np.array([layer], object)
        about = {"layer": layer, "geometry_type": "Point", "crs": "EPSG:32630"}
        pyogrio.raw.write(home / "places.gpkg", point, [name], ["name"], **about)
    filled, places = home / "simulated/filled_2021-07-09.tif", f"{home}/places.gpkg|layername=stations"
    qgis_process(home, "maketable", LAYER=filled, PLACES=places, OUTPUT="points.csv")
    (row,) = pd.read_csv(home / "points.csv").itertuples()
    assert row.point == "stations"
    assert row.prediction == pytest.approx(
        mw.open_result(filled).prediction.sel(x=420_500, y=4_480_500).item()
    )
