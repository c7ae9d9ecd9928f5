"""Polygons in every container mark the same cells, and the coastline knows land from sea."""

import struct
import zipfile

import numpy as np
import pyogrio
import pytest
from affine import Affine

from modis_warp.errors import InputError
from modis_warp.ingest.overlays.masks import read_mask, read_region
from tests.makers import pattern, scene_of

SCENE = scene_of(pattern(), Affine(0.5, 0, 10, 0, -0.5, 50), "EPSG:4326")
INSIDE = np.zeros(SCENE.shape, bool)
INSIDE[2:8, 2:8] = True
INSIDE[4:6, 4:6] = False


def save_ring(path, layer="area", crs="EPSG:4326"):
    shape = struct.pack("<BII", 1, 3, 2)
    for west, south, east, north in ((11, 46, 14, 49), (12, 47, 13, 48)):
        shape += struct.pack("<I10d", 5, west, south, west, north, east, north, east, south, west, south)
    options = {"driver": "KML"} if path.suffix == ".kml" else {}
    shapes = np.array([shape], object)
    pyogrio.raw.write(str(path), shapes, [], [], layer=layer, geometry_type="Polygon", crs=crs, **options)
    return path


@pytest.mark.parametrize("name", ["a.gpkg", "a.shp", "a.kml", "a.zip", "a.kmz"])
def test_every_container(tmp_path, name):
    path = tmp_path / name
    if inner := {".zip": "b.shp", ".kmz": "doc.kml"}.get(path.suffix):
        parts = list(save_ring(tmp_path / inner).parent.iterdir())
        with zipfile.ZipFile(path, "w") as archive:
            for part in parts:
                archive.write(part, f"my área/{part.name}")
                archive.writestr(f"__MACOSX/._{part.name}", "")
    else:
        save_ring(path)
    np.testing.assert_array_equal(read_region(path, SCENE), INSIDE)


def test_what_is_unclear_is_refused(tmp_path):
    path = save_ring(save_ring(tmp_path / "a.gpkg"), layer="other")
    with pytest.raises(InputError, match="several layers: area, other"):
        read_mask(path, SCENE)
    np.testing.assert_array_equal(read_mask(f"{path}:other", SCENE), INSIDE)
    save_ring(tmp_path / "b.shp").with_suffix(".prj").unlink()
    with pytest.raises(InputError, match=r"\.prj"):
        read_mask(tmp_path / "b.shp", SCENE)
    (tmp_path / "b.shx").unlink()
    with pytest.raises(InputError, match=r"\.shx"):
        read_mask(tmp_path / "b.shp", SCENE)


def test_land_and_sea():
    # Longitudes from 0 to 360, as models have them.
    globe = scene_of(np.zeros((180, 360), "float32"), Affine(1, 0, 0, 0, -1, 90), "EPSG:4326")
    land, sea = read_region("Land", globe), read_region("sea", globe)
    places = {
        "Sahara": (10.5, 23.5, True, False),
        "Lake Superior": (272.5, 47.5, True, False),
        "Chukotka, by the date line": (180.5, 67.5, True, False),
        "Antarctica, by the prime meridian": (0.5, -85.5, True, False),
        "Atlantic": (320.5, 30.5, False, True),
        "Caspian": (50.5, 42.5, False, True),
        "Easter Island": (250.5, -27.5, True, True),
    }
    for name, (x, y, *expected) in places.items():
        assert [bool(cells.sel(x=x, y=y)) for cells in (land, sea)] == expected, name
    assert (land | sea).all()
    assert not read_mask("land", globe.sel(x=slice(249, 252), y=slice(-26, -29))).any()
    halved = (land * (1 - sea / 2)).weighted(np.cos(np.radians(globe.y)))
    assert halved.mean() == pytest.approx(0.29, abs=0.02)


def zipped(path, files):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for file in files:
            archive.write(file, file.name)
    return path


@pytest.mark.parametrize("name", ["area.gpkg", "area.shp", "area.kml", "area.zip"])
@pytest.mark.parametrize("folder", ["!work", "a}b; c", "José 数据"])
def test_any_folder_may_hold_polygons(tmp_path, folder, name):
    (tmp_path / "made").mkdir()
    save_ring(tmp_path / "made" / name.replace(".zip", ".shp"))
    zipped(tmp_path / "made/area.zip", sorted(tmp_path.glob("made/*")))
    moved = (tmp_path / "made").rename(tmp_path / folder)
    np.testing.assert_array_equal(read_mask(moved / name, SCENE), INSIDE)


@pytest.mark.parametrize(
    ("inner", "outer"), [("a.kml", None), ("a.kml", "a.kmz"), ("a.shp", "a.zip"), ("a.gpkg", "a.zip")]
)
def test_too_many_polygons_are_refused_unread(tmp_path, monkeypatch, inner, outer):
    path = save_ring(tmp_path / inner)
    path = zipped(tmp_path / outer, sorted(tmp_path.iterdir())) if outer else path
    monkeypatch.setattr("modis_warp.core.limits.MAX_POLYGON_BYTES", 200)
    monkeypatch.setattr(pyogrio, "list_layers", None)
    with pytest.raises(InputError, match="of polygons; the limit is"):
        read_mask(path, SCENE)
