"""Tables for zones and points, from results whose values are known."""

import json

import numpy as np
import pandas as pd
import pyogrio.raw
import pyproj
import pytest
import shapely
import xarray as xr
from affine import Affine

import modis_warp as mw
from modis_warp.core.georeference import place
from modis_warp.gapfill.result import to_dataset
from modis_warp.gapfill.settings import Settings
from tests.cli.running import run
from tests.ingest.series.simulated import days

UTM = Affine(100, 0, 500_000, 0, -100, 5_000_000)
TO_DEGREES = pyproj.Transformer.from_crs(32633, 4326, always_xy=True).transform


def result_of(samples=0, transform=UTM, crs=32633):
    """Cells worth 100 * date + 10 * row + column. Columns 0 and 1 are filled, and column 5 is empty."""
    date, row, column = np.indices((3, 4, 6))
    values = np.where(column < 5, 100.0 * date + 10 * row + column, np.nan)
    status = np.select([column < 2, column < 5], [1, 0], 2).astype(np.uint8)
    arrays = {"prediction": values, "standard_error": 0 * values + 2 * (status == 1), "status": status}
    if samples:
        # The errors of different cells are independent.
        arrays["samples"] = values + arrays["standard_error"] * np.random.default_rng(0).normal(
            size=(samples, 3, 4, 6)
        )
    scene = place(
        xr.DataArray(values, {"time": days(3).astype("M8[ns]")}, ("time", "y", "x")), transform, f"EPSG:{crs}"
    )
    return to_dataset(arrays, scene, Settings(samples=samples), {})


def cells(left, top, right, bottom):
    return shapely.box(*(UTM * (left, top)), *(UTM * (right, bottom)))


def save(path, shapes, crs="EPSG:32633", layer=None, **fields):
    columns = [np.array(values, object if isinstance(values[0], str) else None) for values in fields.values()]
    kind = shapes[0].geom_type
    pyogrio.raw.write(
        path, shapely.to_wkb(shapes), columns, list(fields), crs=crs, geometry_type=kind, layer=layer
    )
    return path


@pytest.fixture
def zones(tmp_path):
    shapes = [cells(1, 0, 2.5, 1), cells(3.2, 2.2, 3.3, 2.3), cells(4, 3, 9, 4), cells(20, 0, 21, 1)]
    names = ["Zürich", "=1+1", "coast", "abroad"]
    return save(tmp_path / "zones.gpkg", shapes, area=[1.5, 0.01, 5, 1], land=["CH"] * 4, NAME_2=names)


@pytest.mark.parametrize("lazy", [False, True])
def test_means_are_weighted_by_the_covered_area_and_odd_zones_are_named(zones, caplog, lazy):
    result = result_of().chunk(time=2, y=3, x=2).transpose("x", ...) if lazy else result_of()
    table = mw.table(result, zones=zones)
    assert list(table) == ["time", "zone", "mean", "standard_error", "observed_share"]
    assert table.zone.tolist() == ["Zürich", "=1+1", "coast", "abroad"] * 3
    expected = [[100 + 4 / 3, 4 / 3, 1 / 3], [123, 0, 1], [134, 0, 1], [np.nan] * 3]
    np.testing.assert_allclose(table[table.time == "2020-03-02"].iloc[:, 2:], expected)
    assert all(words in caplog.text for words in ("without values: abroad.", "inside: coast.", "upper bound"))


def test_samples_give_the_error_that_the_bound_overstates(tmp_path, caplog):
    zones = save(tmp_path / "zones.shp", [cells(0, 0, 4, 4), cells(2, 0, 4, 4)], code=[7, 8])
    table = mw.table(result_of(samples=1000), zones=zones).set_index("zone")
    np.testing.assert_allclose(table.standard_error["7"], 2 * np.sqrt(8) / 16, rtol=0.07)
    assert not table.standard_error["8"].any()
    assert not caplog.text
    assert mw.table(result_of(), zones=zones).standard_error[0] == pytest.approx(1)


def test_cells_of_degrees_count_by_their_area_and_bands_get_rows(tmp_path):
    result = result_of(transform=Affine(1, 0, 0, 0, -20, 80), crs=4326).isel(time=0)
    result = xr.concat([result, 2 * result], pd.Index(["red", "nir"], name="band"), data_vars="all")
    (tmp_path / "zone.geojson").write_text(shapely.to_geojson(shapely.box(0, 0, 1, 80)))
    table = mw.table(result, zones=tmp_path / "zone.geojson")
    mean = np.average([0, 10, 20, 30], weights=np.diff(np.sin(np.radians([80, 60, 40, 20, 0]))))
    assert table.iloc[:, 1:4].values.tolist() == [
        ["1", "red", pytest.approx(mean)],
        ["1", "nir", pytest.approx(2 * mean)],
    ]


def test_the_command_reads_a_cube_and_a_folder_alike_and_names_stay_text(tmp_path, zones):
    result = result_of(samples=3)
    mw.write(result, tmp_path / "cube.nc")
    (tmp_path / "days").mkdir()
    for date, name in enumerate(["c.tif", "b.nc", "a.tif"]):
        mw.write(result.isel(time=date), tmp_path / "days" / name)
    for name in ("cube.nc", "days"):
        said = run("table", tmp_path / name, "--zones", zones, "-o", tmp_path / f"{name}.csv").output
        assert "12 rows" in said
        assert "only 3 samples" in said
    cube, folder = (pd.read_csv(tmp_path / f"{name}.csv") for name in ("cube.nc", "days"))
    pd.testing.assert_frame_equal(cube, folder, rtol=1e-4)
    assert cube.iloc[1].tolist() == ["2020-03-01", "'=1+1", 23, 0, 1]
    assert cube.zone[0] == "Zürich"

    again = ("table", tmp_path / "days", "--zones", zones, "-o", tmp_path / "days.csv")
    assert "exists already" in run(*again, status=1).output
    mw.write(result.isel(time=0), tmp_path / "days/d.tif")
    assert "same date" in run(*again, "--overwrite", status=1).output
    (tmp_path / "days/d.tif").write_bytes(b"II*\0 cut short")
    assert "d.tif" in run(*again, "--overwrite", status=1).output


LONGITUDE, LATITUDE = TO_DEGREES(*(UTM * (1.5, 2.5)))
COMMAS = f"{LATITUDE:.6f};{LONGITUDE:.6f}".replace(".", ",")


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        (f"height,name,lon,lat\n3,Bäk,{LONGITUDE},{LATITUDE}\n4,far,-70,-30\n", "utf-8-sig"),
        (
            f"Stationen, 2020\r\n\r\nOrt;Breite (°);Länge (°)\r\nBäk;{COMMAS}\r\n;;\r\nfar;-30,125;-70\r\n",
            "cp1252",
        ),
        (
            f"Site\tLatitude\tLongitude\nBäk\t45°{LATITUDE % 1 * 60}' N\t{LONGITUDE}E\nfar\t45.15 S\t15 E",
            "utf-16",
        ),
        ("id,X,Y,day\nBäk,500150,4999750,1\nfar,0,0,1\nBäk,500150,4999750,2\n", "utf-8"),
        (f"id,x,y\nBäk,{LONGITUDE},{LATITUDE}\nfar,0,0\n", "utf-8"),
    ],
)
def test_stations_are_read_as_people_save_them(tmp_path, caplog, text, encoding):
    (tmp_path / "stations.csv").write_bytes(text.encode(encoding))
    table = mw.table(result_of(), points=tmp_path / "stations.csv")
    assert list(table) == ["time", "point", "prediction", "standard_error", "status"]
    assert table.point.tolist() == ["Bäk", "far"] * 3
    np.testing.assert_array_equal(table.iloc[4:, 2:], [[221, 2, 1], [np.nan, np.nan, 2]])
    assert "without values: far." in caplog.text


def test_points_come_from_vector_files_and_a_label_chooses_their_names(tmp_path, zones):
    point = shapely.Point(LONGITUDE, LATITUDE)
    save(zones, [point], "EPSG:4326", layer="stations", name=["mast"], code=["007"])
    feature = {"type": "Feature", "geometry": point.__geo_interface__, "properties": {"code": "007"}}
    (tmp_path / "points.json").write_text(json.dumps({"type": "FeatureCollection", "features": [feature]}))
    for source in (zones, tmp_path / "points.json"):
        table = mw.table(result_of().chunk(x=2), points=source, label="CODE")
        assert table[["point", "prediction"]].values.tolist() == [["007", 21], ["007", 121], ["007", 221]]
    with pytest.raises(mw.ModisWarpError, match="Choose from: name, code"):
        mw.table(result_of(), points=f"{zones}:stations", label="town")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("name,a,b\nA,1,2\n", "no columns named latitude"),
        ("name,lat,lon\nA,45,15\nB,145,15\n", "line 3: '145' is not clearly a latitude"),
        ("name,lat,lon\nA,45,\n", "line 2: '' is not clearly a longitude"),
        ("name,lat,lon\nA,45,15,15,01\n", "more cells than the header"),
        (f"name,lat,lon\nA,{LONGITUDE},{LATITUDE}\n", "not swapped"),
        ("name,lat,lon\n", "holds no point"),
    ],
)
def test_a_table_that_cannot_be_used_is_refused_with_its_cause(tmp_path, text, message):
    (tmp_path / "stations.csv").write_text(text)
    with pytest.raises(mw.ModisWarpError, match=message):
        mw.table(result_of(), points=tmp_path / "stations.csv")


def test_the_stations_are_never_replaced_and_one_kind_of_place_is_needed(tmp_path):
    (stations := tmp_path / "stations.csv").write_text("lat,lon\n45,15\n")
    refusal = run("table", "filled.nc", "--points", stations, "-o", stations, "--overwrite", status=1)
    assert "is an input too" in refusal.output
    run("table", "filled.nc", "-o", tmp_path / "out.csv", status=2)
    with pytest.raises(mw.ModisWarpError, match="holds no polygon"):
        mw.table(result_of(), zones=stations)
