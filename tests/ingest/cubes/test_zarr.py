"""Zarr stores that xarray wrote are read as NetCDF is, and ours open in xarray and GDAL."""

import json
import sys

import numpy as np
import pytest
import rasterio
import xarray as xr
import zarr

import modis_warp as mw
from modis_warp.errors import InputError, OutputError
from tests.cli.running import run
from tests.ingest.cubes.simulated import assert_same_fill, clear_ndvi, dataset
from tests.makers import GRIDS, NORTH_UP, UTM, pattern, result_of, scene_of, swath_of


@pytest.mark.parametrize("version", [2, 3])
def test_a_store_fills_as_files_do(tmp_path, from_files, version):
    cube, filled = tmp_path / "cube.zarr", tmp_path / "filled.zarr"
    dataset().to_zarr(cube, zarr_format=version, consolidated=False)
    run("fill", cube, "--series", "--band", "NDVI", "--quality", "auto", "--effort", "fast", "-o", filled)
    assert_same_fill(mw.open_result(filled), from_files)
    assert_same_fill(xr.open_zarr(filled, decode_coords="all"), from_files)
    with rasterio.open(f'ZARR:"{filled}":/prediction:3') as third:
        assert (third.crs, third.transform) == (UTM, NORTH_UP)
        np.testing.assert_array_equal(third.read(1), from_files.prediction[3])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["cube.zarr", "filled.zarr"]


@pytest.mark.parametrize("version", [2, 3])
def test_a_fill_value_marks_gaps_and_a_zero_does_not(tmp_path, version):
    values = pattern()
    values[0, :2] = 0, np.nan
    encoding = {"lst": {"_FillValue": -5.0}}
    data = scene_of(values).to_dataset(name="lst")
    data.to_zarr(tmp_path / "a", zarr_format=version, consolidated=False, encoding=encoding)
    np.testing.assert_array_equal(mw.open_scene(tmp_path / "a"), values)


def test_a_store_serves_wherever_a_file_does(tmp_path, from_files):
    cube, filled = tmp_path / "in" / "cube.zarr", tmp_path / "filled.zarr"
    dataset().to_zarr(cube, consolidated=False)
    stack = mw.open_series(cube.parent, band="NDVI", quality=f"{cube}:scl=4", like=f"{cube}:red")
    np.testing.assert_allclose(stack, clear_ndvi(), atol=1e-6)
    assert json.loads(run("info", cube, "--json").stdout)["format"] == "Zarr"
    mw.write(from_files, filled)
    (tmp_path / "points.csv").write_text("name,longitude,latitude\na,15.005,45.15\n")
    rows, expected = (mw.table(each, points=tmp_path / "points.csv") for each in (filled, from_files))
    assert rows.to_dict("list") == expected.to_dict("list")


@pytest.mark.parametrize("grid", ["rotated", "degrees", "no-place", "swath"])
def test_a_result_reads_back_as_from_netcdf(tmp_path, grid):
    bands = {"dims": ("band",), "band": ["red", "nir"]}
    scene = swath_of(pattern()) if grid == "swath" else scene_of(pattern((2, 12, 17)), *GRIDS[grid], **bands)
    result = result_of(scene).chunk(y=(5, 3, 4), x=7)
    for name in ("a.nc", "a.zarr"):
        mw.write(result, tmp_path / name)
    xr.testing.assert_identical(mw.open_result(tmp_path / "a.zarr"), mw.open_result(tmp_path / "a.nc"))


def test_only_a_store_is_ever_replaced_and_only_by_a_whole_one(tmp_path):
    result, store = result_of(scene_of(pattern())), tmp_path / "a.zarr"
    (tmp_path / "notes.zarr").mkdir()
    (tmp_path / "notes.zarr" / "mine.txt").touch()
    with pytest.raises(OutputError, match="no Zarr store"):
        mw.write(result, tmp_path / "notes.zarr", overwrite=True)
    mw.write(result, store)
    with pytest.raises(OutputError, match="exists already"):
        mw.write(result, store)
    failing = result.prediction.chunk().data.map_blocks(lambda block: 1 // 0, dtype="float32")
    with pytest.raises(ZeroDivisionError):
        mw.write(result.prediction.copy(data=failing), store, overwrite=True)
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.zarr", "notes.zarr"]
    # A run that is killed as it swaps the stores leaves the earlier one in its draft.
    (tmp_path / ".a.zarr.unfinished").mkdir()
    store.rename(tmp_path / ".a.zarr.unfinished" / "replaced")
    with pytest.raises(OutputError, match="exists already"):
        mw.write(result, store)
    np.testing.assert_array_equal(mw.open_result(store).prediction, pattern())


def test_a_damaged_or_later_store_is_refused(tmp_path):
    store = tmp_path / "a.zarr"
    mw.write(result_of(scene_of(pattern())), store)
    (store / "status" / "0.0").write_bytes(b"broken")
    with pytest.raises(InputError, match="damaged Zarr store"):
        mw.open_result(store)
    (store / "status" / "0.0").unlink()
    with pytest.raises(InputError, match="lacks 1 chunks of status"):
        mw.open_result(store)
    zarr.open_group(store, use_consolidated=False).attrs["store_version"] = 2
    with pytest.raises(InputError, match="later release"):
        mw.open_result(store)


def test_nothing_is_unpickled(tmp_path):
    store = tmp_path / "a.zarr"
    mw.write(scene_of(pattern()), store)
    header = store / "scene" / ".zarray"
    header.write_text(json.dumps(json.loads(header.read_text()) | {"compressor": {"id": "pickle"}}))
    with pytest.raises(InputError, match="pickle"):
        mw.open_scene(store)


def test_without_the_extra_the_message_says_how_to_install_it(tmp_path, monkeypatch):
    monkeypatch.setitem(sys.modules, "zarr", None)
    assert "modis-warp[zarr]" in run("fill", "any.tif", "-o", tmp_path / "a.zarr", status=1).stderr
