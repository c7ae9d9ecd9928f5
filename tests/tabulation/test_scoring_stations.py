"""Scores against stations, from a result whose cells are worth 100 * date + 10 * row + column."""

import json

import numpy as np
import pandas as pd
import pytest
import shapely
import xarray as xr

import modis_warp as mw
from tests.cli.running import run
from tests.tabulation.test_table import TO_DEGREES, UTM, result_of, save

PLACES = {"Gap": TO_DEGREES(*(UTM * (1.5, 2.5))), "Clear": TO_DEGREES(*(UTM * (3.5, 0.5))), "Far": (0.0, 0.0)}
# The fill is 1 and 5 too low in the gap, and the input 0.5 too high where it is clear.
ROWS = [
    ("Gap", 1, 22),
    ("Gap", 2, np.nan),
    ("Gap", 3, 226),
    ("Gap", 19, 0),
    ("Clear", 2, 102.5),
    ("Far", 1, 0),
]


def stations():
    rows = [(name, *PLACES[name], 350, pd.Timestamp(2020, 3, day), value) for name, day, value in ROWS]
    return pd.DataFrame(rows, columns=["station", "lon", "lat", "elevation", "date", "LST day (K)"])


def check(scores):
    assert [scores[key] for key in ("cells", "bias", "mape", "coverage")] == [2, -3, 3, 0.5]
    assert scores["observed"] == {"cells": 1, "rmspe": 0.5, "bias": 0.5}
    assert [(row["station"], row["cells"]) for row in scores["stations"]] == [("Gap", 2)]


@pytest.mark.parametrize(
    "style",
    [
        {},
        {"sep": ";", "decimal": ",", "date_format": "%d.%m.%Y", "na_rep": "-9999"},
        {"date_format": "%m/%d/%Y"},
    ],
)
def test_a_folder_against_a_table_as_people_save_it(tmp_path, style):
    stations().to_csv(tmp_path / "stations.csv", index=False, **style)
    (tmp_path / "out").mkdir()
    for date in range(3):
        mw.write(result_of().isel(time=date), tmp_path / "out" / f"{2 - date}.tif")
    check(json.loads(run("score", tmp_path / "out", tmp_path / "stations.csv", "--json").stdout))
    assert "by -3." in run("score", tmp_path / "out", tmp_path / "stations.csv").stdout


def test_a_data_frame_and_a_vector_file(tmp_path):
    table = stations()
    check(mw.score(result_of(), table.set_index("date")))
    fields = {"name": [*table.station], "day": [*table.date.astype(str)], "value": [*table.iloc[:, -1]]}
    check(
        mw.score(
            result_of(),
            save(tmp_path / "s.gpkg", shapely.points(table.lon, table.lat), "EPSG:4326", **fields),
        )
    )


def test_a_pass_is_paired_with_the_nearest_measurement_in_utc():
    result = result_of().assign_coords(time=result_of().time + np.timedelta64(630, "m"))
    table = stations()
    near = table.assign(date=table.date.dt.strftime("%Y-%m-%dT12:40+02:00"))
    far = table.assign(date=table.date.dt.strftime("%Y-%m-%dT10:00Z"))
    far.iloc[:, -1] = far.iloc[:, -1] + 50
    check(mw.score(result, pd.concat([far, near])))
    check(mw.score(result, table))
    with pytest.raises(mw.ModisWarpError, match="nothing to score"):
        mw.score(result, table.assign(time="11:01"))


def test_bands_are_paired_with_their_columns():
    other = result_of().assign(prediction=result_of().prediction + 1000)
    result = xr.concat([other, result_of()], pd.Index(["red", "nir"], name="band"))
    scores = mw.score(result, stations().rename(columns={"LST day (K)": "NIR"}))
    check(scores)
    assert [row["layer"] for row in scores["layers"]] == ["nir"]


@pytest.mark.parametrize(
    ("change", "words"),
    [
        (lambda table: table.assign(wind=3), "Name it with `column`"),
        (lambda table: table.drop(columns="date"), "no column of dates"),
        (lambda table: table.assign(date="01/03/2020"), "cannot be told apart"),
        (lambda table: table.assign(date=43891), "not clearly a date"),
        (lambda table: table.assign(value="1,250"), "not clearly a number"),
    ],
)
def test_what_is_unclear_is_not_guessed(change, words):
    with pytest.raises(mw.ModisWarpError, match=words):
        mw.score(result_of(), change(stations()))
