"""What the command says of a simulated hazy series."""

import re

import numpy as np
import pytest
import xarray as xr
from click.testing import CliRunner

import modis_warp as mw
from modis_warp.cli.main import main
from tests.engine.series.hazy import clouds, farmland, seen_through


@pytest.fixture
def fill(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    days, ground = farmland(8, 24)
    times = np.datetime64("2021-03-01", "ns") + days * np.timedelta64(1, "D")
    place = {"time": times, "y": -10.0 * np.arange(24), "x": 10.0 * np.arange(24)}
    values = seen_through(ground, clouds(ground.shape, [2, 5], radius=6))
    for name in ("NDVI", "simulated"):
        xr.DataArray(values, place, name=name).to_netcdf(f"{name}.nc")

    def run(*words):
        outcome = CliRunner().invoke(main, ["fill", "--series", "--effort", "fast", "--model", "gp", *words])
        assert outcome.exit_code == 0, outcome.output
        return " ".join(outcome.output.split())

    return run


def test_the_cells_that_are_counted_as_suspect_are_those_that_clean_replaces(fill):
    said = fill("NDVI.nc", "-o", "kept/", "--report", "report.html")
    counted = int(re.search(r"(\d+) of the observed cells .* --clean replaces them", said)[1])
    assert f"{counted} replaced" in fill("NDVI.nc", "--clean", "-o", "cleaned.tif")
    assert int((mw.open_result("cleaned.tif").status == 3).sum()) == counted > 0
    assert "--clean" not in fill("NDVI.nc", "--no-clean", "-o", "believed.nc")


def test_a_series_of_no_name_is_said_to_be_believed(fill):
    assert "every cell is believed" in fill("simulated.nc", "-o", "believed.nc")
    assert "not trusted" in fill("simulated.nc", "--cloud-effect", "lowers", "-o", "kept.nc")
