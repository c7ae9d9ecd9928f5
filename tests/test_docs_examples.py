"""The manual's examples run, and give what it says."""

import shutil
import subprocess
import sys
from contextlib import chdir
from pathlib import Path

import pandas as pd
import pytest
from click.testing import CliRunner

import modis_warp as mw
from modis_warp.cli.main import main
from tests.evaluation.scenes import wavy_scene
from tests.manual import ROOT, blocks, commands

RECIPES = commands(ROOT / "docs/recipes.md")
NDVI, BULLETIN, STATIONS, ON_REAL_FILES = RECIPES[:1], RECIPES[1:3], RECIPES[3:5], RECIPES[5:]


def run_commands(lines):
    for words in lines:
        expanded = [str(next(Path().glob(word))) if "*" in word else word for word in words]
        outcome = CliRunner().invoke(main, expanded)
        assert outcome.exit_code == 0, outcome.output


def run_python(page):
    names = {"mw": mw}
    for block in blocks(ROOT / "docs" / page, "python"):
        exec(block, names)
    return names


@pytest.fixture(scope="module")
def after_the_tutorial(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual")
    with chdir(folder):
        run_commands(commands(ROOT / "docs/tutorial.md"))
    return folder


def test_the_tutorial(after_the_tutorial):
    assert (after_the_tutorial / "check.html").exists()
    assert (mw.open_result(after_the_tutorial / "band3.tif").status == 1).any()


def test_the_tutorial_for_a_series(after_the_tutorial, monkeypatch):
    monkeypatch.chdir(after_the_tutorial)
    page = ROOT / "docs/tutorial-series.md"
    Path("places.csv").write_text(*blocks(page, "text"))
    run_commands(commands(page))
    errors = mw.open_result("lst.nc").standard_error.mean(["y", "x"])
    assert errors.idxmax("time").dt.day == 9
    assert len(pd.read_csv("daily.csv").dropna()) == 2 * 14
    assert (pd.read_csv("means.csv")["standard_error"] > 0).tolist() == [True, True]
    assert mw.open_result("regular.nc").time.dt.day.values.tolist() == [1, 6, 11]


def test_the_python_page(after_the_tutorial, monkeypatch):
    monkeypatch.chdir(after_the_tutorial)
    names = run_python("python.md")
    assert names["again"].prediction.equals(names["result"].prediction)
    assert names["prediction"].mean[50] == pytest.approx(1, abs=0.1)


def test_the_examples_of_the_other_pages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = wavy_scene(30, 40)
    mw.write(scene, "scene.tif")
    mw.write(scene.where(scene < scene.max() - 1), "large.tif")
    assert set(run_python("evaluation.md")["evaluation"].scores) >= {"auto", "gp"}
    assert run_python("scaling.md")["result"].prediction.chunks
    assert run_python("paper.md")["sampled"].predict([0.9]).mean == pytest.approx(1, abs=0.2)
    assert run_python("outputs.md")["scene"].notnull().all()


@pytest.fixture(scope="module")
def simulated_inputs(tmp_path_factory):
    folder = tmp_path_factory.mktemp("recipes")
    subprocess.run([sys.executable, ROOT / "scripts/simulate_recipe_inputs.py", folder], check=True)
    return folder


def test_the_recipe_for_ndvi_which_the_readme_shows(simulated_inputs, monkeypatch):
    monkeypatch.chdir(simulated_inputs)
    assert commands(ROOT / "README.md") == NDVI
    run_commands(NDVI)
    ndvi = mw.open_result("ndvi.nc")
    assert ndvi.prediction.notnull().all()
    assert (ndvi.status == 3).any()


def test_the_recipe_for_a_bulletin(simulated_inputs, monkeypatch):
    monkeypatch.chdir(simulated_inputs)
    for path in sorted(Path("lst").glob("*.tif"))[20:]:
        path.unlink()  # all three years would take a minute
    run_commands(BULLETIN)
    assert run_python("recipes.md")["table"]["anomaly"].notnull().all()
    assert mw.open_scene("anomaly.tif").notnull().all()


def test_the_recipe_for_stations(simulated_inputs, monkeypatch):
    monkeypatch.chdir(simulated_inputs)
    run_commands(STATIONS)
    assert mw.open_result("terra.nc").prediction.notnull().all()


def test_the_recipes_on_real_files(real_data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shutil.copytree(real_data / "series/MOD13Q1", "MOD13Q1")
    for pattern in ("products/MOD11A1.hdf", "products/LE07_B4.TIF", "l1b/MYD02HKM.A2019308.2120.*"):
        shutil.copy(next(real_data.glob(pattern)), ".")
    run_commands(ON_REAL_FILES)
    for name in ("modis.nc", "lst.tif", "b4.tif", "clear.tif"):
        assert (mw.open_result(name).status == 1).any()
