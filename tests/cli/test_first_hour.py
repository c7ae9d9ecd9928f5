"""What a newcomer meets: forgiving options, plain messages, a verdict, and a style for QGIS."""

import html
import io
import json
import re
import subprocess
import sys
from xml.etree import ElementTree

import numpy as np
import pytest

import modis_warp as mw
from modis_warp.cli import console
from modis_warp.output.verdict import sentences
from tests.cli.running import run
from tests.evaluation.scenes import biased_fill, wavy_scene
from tests.makers import degrees, pattern, save_netcdf, save_raster

QUICK = {"models": "gp", "effort": "fast"}


def striped():
    scene = wavy_scene(96, 24)
    return scene.where(np.arange(22, 118)[:, None] % 32 >= np.full(24, 11))


def test_options_as_typed_and_a_report_with_a_verdict(tmp_path):
    values = wavy_scene().values
    values[5:12, 5:15] = -9999
    path, page = save_raster(tmp_path / "a.tif", values), tmp_path / "a.html"
    typed = (
        "--model GP --effort Fast --quantiles 0,05;0,95 --bounds 0,5 inf --grow-gaps 1 --max-distance 1,5km"
    )
    outcome = run("fill", path, "-o", tmp_path / "b.nc", *typed.split(), "--report", page)
    result = mw.open_result(tmp_path / "b.nc")
    settings = json.loads(result.attrs["settings"])
    assert [settings[key] for key in ("model", "effort", "quantiles", "bounds", "max_distance")] == [
        *("gp", "fast", [0.05, 0.95], [0.5, None], "1,5km")
    ]
    assert (result.status > 0).sum() == 9 * 12
    opening = html.unescape(page.read_text().partition("</header>")[0])
    assert re.search(r"typically off by [\d.]+.*95% intervals.*fillnodata", opening, re.DOTALL)
    warnings = re.findall("^Warning: (.*)", outcome.stderr, re.MULTILINE)
    assert warnings and all(warning in opening for warning in warnings)


def test_the_default_holdout_is_as_deep_as_the_real_stripes(caplog):
    own = mw.evaluate(striped().to_dataset(name="t"), **QUICK)
    hidden = np.isnan(own.gapped.values) & np.isfinite(own.truth.values)
    assert own.summary["holdout"]["pattern"] == "own" and not own.warnings
    runs = np.diff(np.flatnonzero(np.diff(np.r_[0, hidden[:, hidden.sum(axis=0).argmax()], 0])))[::2]
    assert runs.max() == 11
    thin = mw.evaluate(striped(), holdout="Stripes", **QUICK)
    assert "real gaps are deeper" in thin.warnings[0] and thin.warnings[0] in caplog.text


@pytest.mark.parametrize(
    ("rmse", "coverage", "expected"),
    [(1, 0.95, "hold: .*beats.*50% smaller"), (2, 0.8, "too narrow.*about as"), (3, 1, "wider.*worse.*50%")],
)
def test_the_verdict_follows_the_scores(rmse, coverage, expected):
    best = {"model": "gp", "mape": 0.5, "rmspe": rmse, "coverage": coverage}
    said = sentences({"models": [best], "baseline": {"model": "gdal_fillnodata", "rmspe": 2}}, "K")
    assert re.search(f"off by 0.500 K.*{expected}", " ".join(said))


def test_python_is_told_of_keywords(tmp_path):
    path = save_raster(tmp_path / "a.tif", pattern())
    with pytest.raises(mw.ModisWarpError, match="swath_blocks=True does not"):
        mw.open_scene(path, swath_blocks=True)
    assert (
        "--swath-blocks" in run("regrid", path, "--swath-blocks", "-o", tmp_path / "b.tif", status=1).stderr
    )


def test_fill_takes_a_dataset_of_one_raster_as_xarray_opens_it():
    scene = striped()[:24]
    dataset = scene.to_dataset(name="t").reset_coords("spatial_ref")
    result = mw.fill(dataset, model="GP", effort="Fast", grow_gaps=1, max_distance="2km")
    assert result.status[:, 0].values.tolist() == [0] * 9 + [1] * 2 + [2] * 9 + [1] * 2 + [0] * 2
    assert result.rio.crs == scene.rio.crs
    with pytest.raises(mw.ModisWarpError, match="Choose with `band` from: t, u"):
        mw.fill(dataset.assign(u=dataset.t))


def test_a_style_draws_the_prediction_and_spares_the_users_own(tmp_path):
    result, style = biased_fill(wavy_scene()), tmp_path / "a.qml"
    for offset in (0, 100):
        mw.write(result.assign(prediction=result.prediction + offset), tmp_path / "a.tif", overwrite=True)
        renderer = ElementTree.parse(style).find("pipe/rasterrenderer")
        assert (renderer.get("type"), renderer.get("band")) == ("singlebandpseudocolor", "1")
        assert 274 < float(renderer.get("classificationMin")) - offset < 280
    edited = style.read_text().replace("#440154", "#000000")
    style.write_text(edited)
    mw.write(result, tmp_path / "a.tif", overwrite=True)
    assert style.read_text() == edited


def test_info_gives_the_gaps_and_splits_no_name(tmp_path, monkeypatch):
    values, name = pattern((12, 16)), "a_name-that_is_longer_than_the_terminal_is_wide"
    values[:3] = -9999
    axes = degrees(np.arange(12.0), np.arange(16.0))
    cube = save_netcdf(tmp_path / "a.nc", **{name: (("lat", "lon"), values, {})}, **axes)
    for path in (cube, save_raster(tmp_path / "a.tif", values)):
        assert "25.0%" in run("info", path).stdout
    for module in ("console", "info"):
        monkeypatch.setattr(f"modis_warp.cli.{module}.width_of", lambda stream: 30)
    assert f"\n{name}\n" in run("info", cube).stdout
    assert console.wrapped(f"Pass --max-distance or {name}.", io.StringIO()).endswith(f"or\n{name}.")


def test_info_on_a_geotiff_loads_no_heavy_package(tmp_path):
    command = ["-X", "importtime", "-m", "modis_warp", "info", save_raster(tmp_path / "a.tif", pattern())]
    done = subprocess.run([sys.executable, *command], capture_output=True, text=True, check=True)
    assert "0.0%" in done.stdout and not re.search(r"\| +(xarray|dask|scipy)$", done.stderr, re.MULTILINE)


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_an_ascii_grid_from_windows(tmp_path, encoding):
    path = save_raster(tmp_path / "a.asc", pattern(), driver="AAIGrid")
    plain = mw.open_scene(path)
    path.write_text(path.read_text().replace(".", ","), encoding, newline="\r\n")
    scene = mw.open_scene(path)
    assert scene.equals(plain) and scene.rio.crs == plain.rio.crs


def test_help_has_headings():
    text = run("fill", "--help").stdout
    assert re.search(r"Area and grid:\n  --bbox.*What is filled:\n  --mask.*Other:\n  -h", text, re.DOTALL)


def test_a_folder_or_polygons_given_as_the_input(tmp_path):
    (tmp_path / "area.geojson").write_text('{"type": "FeatureCollection", "features": []}')
    assert "--series" in run("fill", tmp_path, "-o", tmp_path / "out.tif", status=1).stderr
    assert "--region" in run("info", tmp_path / "area.geojson", status=1).stderr


@pytest.mark.parametrize("command", ["fill", "evaluate"])
def test_a_report_says_how_the_input_was_read(tmp_path, command):
    path, page = tmp_path / "a.tif", tmp_path / "a.html"
    mw.write(wavy_scene().assign_attrs(long_name="height", units="m"), path)
    output = ["-o", tmp_path / "b.tif"] * (command == "fill")
    typed = "--model gp --effort fast --nodata 0 --valid-range -900 900"
    outcome = run(command, path, *output, *typed.split(), "--like", path, "--report", page)
    record = dict(re.findall("<dt>(.*?)</dt><dd>(.*?)</dd>", page.read_text()))
    assert [record[name] for name in ("nodata", "valid range", "like")] == ["0.0", "-900.0 900.0", "a.tif"]
    assert record["quantity"] == "height (m)"
    assert "bbox" not in record and outcome.stdout.endswith(f"Wrote {page}.\n")


def test_who_asks_for_all_is_not_told_that_cells_are_left_empty(tmp_path, caplog):
    coded = wavy_scene().round().astype("int16") + 100
    coded[:, :6], coded[5:9, 10:14] = 254, 255
    coded = coded.assign_attrs(flag_values=np.int16([254, 255]), flag_meanings="land missing", units="K")
    coded.to_dataset(name="t").to_netcdf(path := tmp_path / "a.nc")
    command = ("fill", path, "--model", "gp", "-o", tmp_path / "b.tif", "--overwrite")
    assert "left empty, because" in run(*command).stderr
    outcome = run(*command, "--region", "all")
    assert "left empty" not in outcome.stderr and outcome.stdout.endswith(" 0 left empty.\n")

    for region, warned in [("all", False), (None, True)]:
        caplog.clear()
        mw.fill(coded, model="gp", region=region)
        assert ("left empty" in caplog.text) == warned
