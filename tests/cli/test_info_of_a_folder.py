import json

import numpy as np
import pytest

from tests.cli.running import run
from tests.ingest.series.simulated import save_cube, save_dates, series


def test_each_dates_clear_share_follows_the_options_for_reading(tmp_path):
    values = series(3)
    values[1] = np.nan
    values[0] = np.nan_to_num(values[0], nan=285)
    save_dates(tmp_path, values)
    for words, clear in (((), np.isfinite(values)), (("--valid-range", 0, 287), values <= 287)):
        dates = json.loads(run("info", tmp_path, "--json", *words).stdout)["dates"]
        assert [row["date"] for row in dates] == ["2020-03-01", "2020-03-02", "2020-03-03"]
        assert [row["clear_share"] for row in dates] == pytest.approx(clear.mean(axis=(1, 2)), abs=1e-6)
    assert "2020-03-02  0.0%" in run("info", tmp_path).stdout


def test_layers_are_listed_until_one_is_chosen(tmp_path):
    for layer, count in (("day", 3), ("night", 2)):
        files = save_dates(tmp_path, series(count), spelling=f"{layer}_%Y-%m-%d.tif")
    outcome = run("info", tmp_path, "--json")
    found = json.loads(outcome.stdout)
    assert [(layer["first_file"], layer["files"]) for layer in found["layers"]] == [
        ("day_2020-03-01.tif", 3),
        ("night_2020-03-01.tif", 2),
    ]
    assert (found["dates"], "--band" in outcome.stderr) == ([], True)
    assert len(json.loads(run("info", tmp_path, "--json", "--band", "night").stdout)["dates"]) == 2
    run("info", tmp_path, "--band", "dusk", status=1)
    run("info", files[0], "--nodata", 0, status=2)


def test_the_fields_of_a_container_are_listed(tmp_path):
    save_cube(tmp_path / "cube.nc", series(3))
    found = json.loads(run("info", tmp_path, "--json").stdout)
    assert (found["layers"][0]["bands"], len(found["dates"])) == (["lst"], 3)


def test_an_empty_folder_is_refused(tmp_path):
    assert "holds no rasters" in run("info", tmp_path, status=1).output
