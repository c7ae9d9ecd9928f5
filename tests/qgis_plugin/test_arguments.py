"""The plug-in's arguments, given to the real command line."""

import json

import numpy as np
import pandas as pd
import pytest

import modis_warp as mw
from modis_warp.cli.main import main
from modis_warp.qgis_plugin import arguments
from modis_warp.qgis_plugin.arguments import Box, Request, Series
from modis_warp.qgis_plugin.errors import PluginError
from modis_warp.qgis_plugin.outputs import dates_in
from modis_warp.sample.series import simulate_series
from tests.cli.running import run, write_scene

CHEAP = {"effort": "fast", "further": "--model gp"}


def understood(words):
    name, *rest = words
    return main.get_command(None, name).make_context(name, rest).params


def test_awkward_values_arrive_as_they_were_given(tmp_path):
    source, output = tmp_path / "-o é [1].tif", tmp_path / "--overwrite 数.tif"
    box = Box((-1e-05, -8.0, 1.125, -5.0), 'PROJCRS["my map, 2"]')
    further = r'--mask "C:\my clouds\#1.tif" -o elsewhere.tif'
    request = Request([source], band="--clean", cloud_mask=True, box=box, further=further)
    got = understood(arguments.fill_image(request, output, replace=False))
    assert (got["inputs"], got["output"]) == ((source,), str(output))
    assert (got["band"], got["quality"]) == ("--clean", ("auto",))
    assert (got["bbox"], got["bbox_crs"]) == (box.edges, box.crs)
    assert list(map(str, got["mask"])) == [r"C:\my clouds\#1.tif"]
    assert (got["overwrite"], got["clean"], got["series"]) == (False, None, False)


def test_every_choice_is_one_that_the_program_has(tmp_path):
    for cleaning, (clean, effort) in enumerate(zip((None, True, False), arguments.EFFORTS, strict=True)):
        request = Request([tmp_path], series=Series(cleaning=cleaning), effort=effort)
        got = understood(arguments.check_fill(request, tmp_path / "a.html", replace=True))
        assert (got["clean"], got["effort"], got["overwrite"], got["between"]) == (clean, effort, True, None)
    for period, over in enumerate((None, "month", "season", "year", "all")):
        choices = {"points": False, "label": "-x", "period": period, "replace": False}
        got = understood(arguments.make_table(tmp_path, tmp_path / "z", tmp_path / "t", **choices))
        assert (got["over"], got["label"], got["zones"]) == (over, "-x", tmp_path / "z")


def test_an_open_quotation_is_refused(tmp_path):
    with pytest.raises(PluginError, match="never closed"):
        arguments.fill_image(Request([tmp_path], further='--mask "a'), tmp_path, replace=False)


def test_an_image_is_filled_within_a_box_and_checked(tmp_path):
    box = Box((505_000, 3_980_000, 525_000, 3_995_000), "EPSG:32611")
    request = Request([write_scene(tmp_path / "-é 数.tif")], box=box, **CHEAP)
    run(*arguments.fill_image(request, tmp_path / "-out.tif", replace=False))
    assert mw.open_result(tmp_path / "-out.tif").rio.bounds() == box.edges
    run(*arguments.check_fill(request, tmp_path / "-check.html", replace=False))
    assert "-é 数.tif" in (tmp_path / "-check.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("series", "days"), [(Series(first="2021-07-10"), (10, 12, 14)), (Series(last="2021-07-05"), (1, 3, 5))]
)
def test_a_series_with_one_open_end_is_filled_and_tabulated(tmp_path, series, days):
    mw.write(simulate_series()[0][:, :20, :20], tmp_path / "cube.nc")
    folder, table, places = tmp_path / "filled v1.2", tmp_path / "table.csv", tmp_path / "places.geojson"
    run(*arguments.fill_series(Request([tmp_path / "cube.nc"], series=series, **CHEAP), folder, every="2d"))
    dates = dates_in(folder)
    assert list(dates) == [f"2021-07-{day:02}" for day in days]
    assert all(mw.open_result(path).time == np.datetime64(date) for date, path in dates.items())

    places.write_text(json.dumps({"type": "Point", "coordinates": [-4.1, 40.6]}))
    run(*arguments.make_table(folder, places, table, points=True, label="", period=0, replace=False))
    rows = pd.read_csv(table)
    assert list(rows.time) == list(dates)
    assert rows.prediction.between(280, 320).all()
