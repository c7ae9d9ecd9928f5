import json
import os
import pickle
import sys
from pathlib import Path

import numpy as np
import pytest
import rasterio
from rasterio.enums import ColorInterp

from modis_warp.api.reading import open_scene
from modis_warp.core import limits
from modis_warp.core.georeference import transform_of
from modis_warp.errors import InputError
from modis_warp.ingest.gdal.description import describe_raster
from modis_warp.ingest.gdal.reader import read_raster
from modis_warp.ingest.meaning import decoding
from tests.makers import GRIDS, pattern, save_raster, smooth


@pytest.mark.parametrize("grid", GRIDS)
def test_a_raster_keeps_its_grid(tmp_path, grid):
    transform, crs = GRIDS[grid]
    path = save_raster(tmp_path / "a.tif", pattern(), transform, crs)
    scene = read_raster(path)
    np.testing.assert_array_equal(scene, pattern())
    assert scene.dims == ("y", "x")
    assert transform_of(scene) == transform
    with rasterio.open(path) as file:
        assert scene.rio.crs == file.crs
    assert json.loads(json.dumps(describe_raster(path), allow_nan=False))["columns"] == 17


@pytest.mark.parametrize(("driver", "name"), [("ENVI", "a.img"), ("HFA", "a.img"), ("AAIGrid", "a.asc")])
def test_other_formats(tmp_path, driver, name):
    np.testing.assert_array_equal(
        read_raster(save_raster(tmp_path / name, pattern(), driver=driver)), pattern()
    )


@pytest.mark.parametrize("name", ["côte d'été 雲.tif", "a#1 [b]?.tif", "100%25 a!b.tif"])
def test_awkward_names(tmp_path, name):
    name = name.replace("?", "") if sys.platform == "win32" else name
    save_raster(tmp_path / "a.tif", pattern()).rename(tmp_path / name)
    assert read_raster(tmp_path / name).attrs["source"] == name


def test_each_band_is_unpacked_by_its_own_rule(tmp_path):
    stored = pattern((2, 12, 17), "int16")
    stored[1, 3, 4] = -5
    settings = {"scales": (0.5, 0.25), "offsets": (0, 100), "units": ("K", "m"), "descriptions": ("a", "b")}
    path = save_raster(tmp_path / "a.tif", stored, nodata=-5, **settings)
    scene = read_raster(path)
    np.testing.assert_array_equal(
        scene, [stored[0] / 2, np.where(stored[1] < 0, np.nan, stored[1] / 4 + 100)]
    )
    assert list(scene.band_units) == ["K", "m"]
    for band in (2, "2", "B", ["b"]):
        one = read_raster(path, band=band)
        np.testing.assert_array_equal(one, scene[1])
        assert (one.attrs["units"], one.attrs["long_name"]) == ("m", "b")
    assert list(read_raster(path, band="2,1").band) == [2, 1]
    with pytest.raises(InputError, match=r"no band 3.*1 \(a\), 2 \(b\)"):
        read_raster(path, band=3)


def test_every_way_to_mark_a_gap_counts_at_once(tmp_path):
    values = pattern()
    values[0, :5] = np.nan, np.inf, -np.inf, -1, -9999.9
    path = save_raster(tmp_path / "a.tif", values, nodata=-1)
    with rasterio.open(path, "r+") as file:
        file.write_mask(np.arange(values.size).reshape(values.shape) != 5)
    assert list(np.flatnonzero(read_raster(path, nodata=-9999.9).isnull())) == [0, 1, 2, 3, 4, 5]


@pytest.mark.parametrize("count", [2, 4, 5])
def test_alpha_marks_gaps_and_is_no_band(tmp_path, count):
    values = smooth((count, 40, 60), high=250).astype("uint8")
    values[-1] = 255
    values[-1, :10] = 0
    kinds = [ColorInterp.gray] * (count - 1) + [ColorInterp.alpha]
    scene = read_raster(save_raster(tmp_path / "a.tif", values, colorinterp=kinds))
    assert scene.size == (count - 1) * 40 * 60
    assert scene[..., :10, :].isnull().all()
    assert scene[..., 10:, :].notnull().all()


@pytest.mark.parametrize(
    ("dtype", "base"), [("float64", 1e9 + 1e-5), ("int32", 2**30), ("uint32", 2**31 + 9)]
)
def test_precision_is_kept(tmp_path, dtype, base):
    values = (pattern(dtype="float64") + base).astype(dtype)
    scene = read_raster(save_raster(tmp_path / "a.tif", values))
    assert scene.dtype == np.float64
    np.testing.assert_array_equal(scene, values)


def test_valid_range_is_physical(tmp_path):
    scene = read_raster(
        save_raster(tmp_path / "a.tif", pattern(dtype="int16"), scales=[2]), valid_range=(210, 220)
    )
    assert list(scene.values[np.isfinite(scene.values)]) == [210, 212, 214, 216, 218, 220]


@pytest.mark.parametrize("chunks", [None, 5])
def test_quality_bits_from_a_band_or_a_file(tmp_path, chunks):
    values = pattern((2, 12, 17), "uint16")
    flags = np.random.default_rng(0).integers(0, 16, (12, 17)).astype("uint16")
    expected = np.where(np.isin(flags >> 1 & 3, (0, 2)), values, np.nan)
    stack = save_raster(tmp_path / "a.tif", np.array([*values, flags]), descriptions=("a", "b", "c"))
    np.testing.assert_array_equal(open_scene(stack, quality="c:1-2=0,2", chunks=chunks), expected)
    save_raster(tmp_path / "qa.tif", flags, nodata=0)
    apart = open_scene(save_raster(tmp_path / "b.tif", values), quality="qa.tif:1-2=0,2", chunks=chunks)
    np.testing.assert_array_equal(apart, expected)
    save_raster(tmp_path / "small.tif", flags[:5])
    with pytest.raises(InputError, match="same grid"):
        open_scene(stack, quality="small.tif=0", chunks=chunks)


def test_a_band_of_codes_is_left_out_unless_asked_for(tmp_path, caplog):
    values = np.array([smooth(high=5), smooth(low=500, high=900)]).astype("int16")
    path = save_raster(tmp_path / "a.tif", values)
    np.testing.assert_array_equal(read_raster(path), values[1])
    assert "band 1 is left out" in caplog.text
    with pytest.raises(InputError, match="band 1, holds class codes"):
        read_raster(path, band=1)
    np.testing.assert_array_equal(read_raster(path, band=1, valid_range=(0, 5)), values[0])


def test_class_colours_are_refused_and_a_colour_ramp_is_not(tmp_path):
    path = save_raster(tmp_path / "a.tif", smooth(high=200).astype("uint8"))
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, {level: (level, 255 - level, 0, 255) for level in range(256)})
    assert read_raster(path).notnull().all()
    with rasterio.open(path, "r+") as file:
        file.write_colormap(1, dict(enumerate(np.random.default_rng(0).integers(0, 255, (256, 3)).tolist())))
    with pytest.raises(InputError, match="colour table"):
        read_raster(path)


def test_codes_stored_as_floats_get_a_warning(tmp_path, caplog):
    read_raster(save_raster(tmp_path / "a.tif", smooth(high=4).round()))
    assert "may hold class codes" in caplog.text


def test_a_large_raster_is_lazy_and_a_lone_fill_value_is_still_found(tmp_path, monkeypatch):
    monkeypatch.setattr(decoding, "LAZY_ABOVE_CELLS", 1000)
    monkeypatch.setattr(decoding, "CHUNK_SIDE", 32)
    monkeypatch.setattr(decoding.screening, "SAMPLE_CELLS", 500)
    values = smooth((70, 90), low=200, high=900).astype("int16")
    values[45, 77] = -9999
    monkeypatch.chdir(tmp_path)
    scene = read_raster(save_raster(Path("a.tif"), values))
    assert scene.chunks == ((32, 32, 6), (32, 32, 26))
    monkeypatch.chdir(tmp_path.parent)
    copy = pickle.loads(pickle.dumps(scene))
    np.testing.assert_array_equal(copy, np.where(values < 0, np.nan, values))
    np.testing.assert_array_equal(copy[3, ::-2], values[3, ::-2])


@pytest.mark.skipif(sys.platform != "linux", reason="counts open files through /proc")
def test_files_are_closed(tmp_path):
    path = save_raster(tmp_path / "a.tif", pattern())
    scenes = [read_raster(path), read_raster(path, chunks=8).compute()]
    with pytest.raises(InputError):
        read_raster(path, band=9)
    assert str(path) not in [os.path.realpath(link) for link in Path("/proc/self/fd").iterdir()], scenes


@pytest.mark.parametrize(
    ("content", "cause"),
    [(b"", "is empty"), (b"<!DOCTYPE html><html>Log in", "login page"), (b"\x01\x02" * 99, "not a raster")],
)
def test_files_that_are_no_rasters(tmp_path, content, cause):
    (tmp_path / "a.tif").write_bytes(content)
    with pytest.raises(InputError, match=f"a.tif.*{cause}"):
        read_raster(tmp_path / "a.tif")


@pytest.mark.parametrize("chunks", [None, 16])
@pytest.mark.parametrize("driver", ["GTiff", "ENVI"])
def test_truncated_files(tmp_path, driver, chunks):
    path = save_raster(tmp_path / "a.dat", smooth(), driver=driver)
    path.write_bytes(path.read_bytes()[:-3000])
    with pytest.raises(InputError, match="truncated"):
        read_raster(path, chunks=chunks)


@pytest.mark.parametrize("chunks", [None, 16])
@pytest.mark.parametrize("value", [np.nan, -9999.0])
def test_all_missing(tmp_path, value, chunks):
    with pytest.raises(InputError, match="no observed cells"):
        open_scene(save_raster(tmp_path / "a.tif", np.full((20, 20), value)), chunks=chunks)


def test_one_empty_band_does_not_stop_the_rest(tmp_path):
    scene = read_raster(save_raster(tmp_path / "a.tif", np.array([smooth() * np.nan, smooth()])))
    assert list(scene.count(("y", "x"))) == [0, 2400]


def test_absent_and_complex_files(tmp_path):
    with pytest.raises(InputError, match="No such file"):
        read_raster(tmp_path / "a.tif")
    with pytest.raises(InputError, match="amplitude"):
        read_raster(save_raster(tmp_path / "a.tif", pattern(dtype="complex64")))


def test_limits_are_checked_from_the_header(tmp_path, monkeypatch):
    huge = '<VRTDataset rasterXSize="400000" rasterYSize="400000"><VRTRasterBand band="1"/></VRTDataset>'
    (tmp_path / "a.vrt").write_text(huge)
    with pytest.raises(InputError, match="limit is 4,000,000,000 cells"):
        read_raster(tmp_path / "a.vrt")
    monkeypatch.setattr(limits, "MAX_METADATA_BYTES", 1000)
    with rasterio.open(save_raster(tmp_path / "a.tif", pattern()), "r+") as file:
        file.update_tags(note="a" * 2000)
    with pytest.raises(InputError, match="of metadata"):
        read_raster(tmp_path / "a.tif")


def test_an_infrared_band_that_gdal_calls_alpha(tmp_path):
    values = smooth((4, 40, 60), high=250).astype("uint8")
    values[3, 0, 0] = 0
    path = save_raster(tmp_path / "a.tif", values)
    with rasterio.open(path) as file:
        assert file.colorinterp[3] == ColorInterp.alpha
    np.testing.assert_array_equal(read_raster(path), values)
