import json
from html.parser import HTMLParser

import numpy as np
import pytest
import rasterio
from click.testing import CliRunner

from modis_warp.api.evaluating import score
from modis_warp.api.filling import fill, fit
from modis_warp.api.reading import open_scene
from modis_warp.api.report import write_fill_report
from modis_warp.cli.main import main
from modis_warp.output.write import write
from tests.evaluation.scenes import GRID, biased_fill, wavy_scene

MARKUP = "<b id=x>&amp; {{ 7 }} $^$"


class Page(HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.addresses, self.text = [], [], ""
        self.feed(path.read_text(encoding="utf-8"))

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.addresses += [value for name, value in attributes if name in ("src", "srcset", "href")]

    def handle_data(self, data):
        self.text += data


def run(*arguments):
    return CliRunner().invoke(main, list(map(str, arguments)), catch_exceptions=False)


def strict_json(text):
    return json.loads(text, parse_constant=pytest.fail)


def write_plain(path, *bands):
    profile = {"height": 24, "width": 32, "count": len(bands), "transform": GRID, "crs": "EPSG:32633"}
    with rasterio.open(path, "w", driver="GTiff", dtype="float64", **profile) as target:
        target.write(np.stack(bands))
    return path


@pytest.fixture
def truth(tmp_path):
    return write_plain(tmp_path / "truth.tif", wavy_scene())


def test_evaluate_prints_json_and_writes_a_self_contained_page(truth, tmp_path):
    report = tmp_path / "r.html"
    models = ("--model", "gp", "--model", "siwgp:rbf1:64", "--effort", "fast")
    outcome = run("evaluate", truth, "--observed", 300, *models, "--json", "--report", report)
    assert outcome.exit_code == 0, outcome.stderr
    summary, page = strict_json(outcome.stdout), Page(report)
    assert summary["holdout"]["observed_cells"] == 300
    assert f"{summary['models'][0]['coverage']:.1%}" in page.text
    assert "The learned warp: siwgp:rbf1:64" in page.text
    assert "The learned warp: gp" not in page.text
    # Distance, threat, two maps a model, one warp and the traces, each at two widths.
    assert [address[:22] for address in page.addresses] == ["data:image/png;base64,"] * 16
    assert not {"script", "link"} & set(page.tags)


def test_evaluate_prints_a_table(truth):
    outcome = run("evaluate", truth, "--model", "gp", "--effort", "fast", "--holdout", "blocks", "--quiet")
    assert (outcome.exit_code, outcome.stderr) == (0, "")
    for expected in ("154 known cells were hidden as blocks", "1. gp", "gdal_fillnodata", "RMSE"):
        assert expected in outcome.stdout


def test_a_report_replaces_neither_a_file_nor_the_input(truth, tmp_path):
    before = truth.read_bytes()
    (tmp_path / "r.html").write_text("mine")
    assert "exists already" in run("evaluate", truth, "--report", tmp_path / "r.html").stderr
    assert "is an input too" in run("evaluate", truth, "--report", truth, "--overwrite").stderr
    assert (truth.read_bytes(), (tmp_path / "r.html").read_text()) == (before, "mine")


def test_names_and_attributes_stay_text_in_the_report_of_a_fill(tmp_path):
    scene = wavy_scene(source=f"{MARKUP}\udce9.tif", units=MARKUP)
    scene[:3, :5] = np.nan
    fitted = fit(scene, model="gp", effort="fast")
    write_fill_report(scene, fill(scene, model=fitted), fitted, tmp_path / "r.html")
    page = Page(tmp_path / "r.html")
    assert "b" not in page.tags
    for expected in (f"{MARKUP}?.tif", f"temperature ({MARKUP})", "15 cells were filled", "Convergence"):
        assert expected in page.text


@pytest.mark.parametrize("suffix", [".tif", ".nc"])
def test_score_reads_both_formats(truth, tmp_path, suffix):
    scene = wavy_scene()
    scene[5:10, 5:10] = np.nan
    result = fill(scene, model="gp", effort="fast")
    write(result, filled := tmp_path / f"filled{suffix}")
    outcome = run("score", filled, truth, "--threshold", 280, "--json")
    scores = strict_json(outcome.stdout)
    errors = (result["prediction"] - wavy_scene()).values[5:10, 5:10]
    assert (scores["cells"], scores["threat"]["threshold"], outcome.stderr) == (25, 280, "")
    assert scores["mape"] == pytest.approx(np.abs(errors).mean(), rel=1e-4)


def test_score_grids_a_true_granule_like_the_fill(real_data, tmp_path):
    granule = next(real_data.glob("l1b/MYD02HKM.A2019304*"))
    scene = open_scene(granule, band=4, resolution="3km")
    result = fill(scene, model="gp", effort="fast", mask=np.indices(scene.shape)[0] % 5 == 0)
    write(result, tmp_path / "filled.nc")
    scores = strict_json(run("score", tmp_path / "filled.nc", granule, "--band", 4, "--json").stdout)
    assert scores["rmspe"] == pytest.approx(score(result, scene)["rmspe"], rel=1e-4)


def test_score_takes_three_bands_that_lost_their_record(truth, tmp_path):
    filled = write_plain(tmp_path / "cropped.tif", *biased_fill(wavy_scene(), bias=1.5).values())
    assert run("score", filled, truth).stdout.splitlines()[1].split()[:4] == [
        "144",
        "cells",
        "1.500",
        "1.500",
    ]


def test_score_refuses_what_is_not_a_fill(truth):
    outcome = run("score", truth, truth)
    assert (outcome.exit_code, outcome.stdout) == (1, "")
    assert "truth.tif is not a result" in outcome.stderr
