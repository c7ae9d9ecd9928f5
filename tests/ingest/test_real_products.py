"""The real files that are not HDF4: read in the right units and place, then filled and written."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.core.conventions import Status
from modis_warp.ingest.netcdf.reader import read_netcdf
from modis_warp.ingest.results import open_result
from modis_warp.output.write import write


@pytest.fixture
def product(real_data):
    return lambda pattern: next((real_data / "products").glob(pattern))


def assert_fills(scene, folder):
    """Fill the 40 x 40 window whose share of gaps is nearest a third, and read it back from both formats."""
    gaps = scene.isnull().coarsen(y=40, x=40, boundary="trim").mean().values
    row, column = np.unravel_index(np.abs(gaps - 1 / 3).argmin(), gaps.shape)[-2:]
    window = scene[..., 40 * row : 40 * row + 40, 40 * column : 40 * column + 40]
    result = fill(window, model="gp", effort="fast")
    filled = result.prediction.values[result.status == Status.FILLED]
    assert filled.size > 0
    assert window.min() <= np.median(filled) <= window.max()
    for name in ("a.tif", "a.nc"):
        write(result, folder / name)
        back = open_result(folder / name)
        xr.testing.assert_allclose(back, result)
        assert back.rio.crs == scene.rio.crs


@pytest.mark.parametrize(("pattern", "marker"), [("LE07_B1*", 0), ("LE07_B4*", 0)])
def test_undeclared_fill(product, pattern, marker, caplog, tmp_path):
    scene = open_scene(product(pattern))
    with rasterio.open(product(pattern)) as file:
        np.testing.assert_array_equal(scene, np.where(file.read(1) == marker, np.nan, file.read(1)))
        assert (scene.rio.transform(), scene.rio.crs) == (file.transform, file.crs)
    assert f"--nodata {marker}" in caplog.text
    assert_fills(scene, tmp_path)


def test_true_colour(product, caplog):
    scene = open_scene(product("*.tiff"))
    assert list(scene.band_name) == ["red", "green", "blue"]
    assert not caplog.text
    with rasterio.open(product("*.tiff")) as file:
        np.testing.assert_array_equal(fill(scene).prediction, file.read([1, 2, 3]))


def test_geostationary_temperature(product, tmp_path):
    scene = open_scene(product("OR_ABI*"))
    with xr.open_dataset(product("OR_ABI*")) as file:
        np.testing.assert_allclose(scene, file.LST, rtol=1e-6)
        stated = file.geospatial_lat_lon_extent.attrs
    centre = pyproj.Transformer.from_crs(scene.rio.crs, 4326, always_xy=True).transform(
        scene.x.mean(), scene.y.mean()
    )
    assert centre == pytest.approx(
        (stated["geospatial_lon_center"], stated["geospatial_lat_center"]), abs=0.03
    )
    assert scene.attrs["units"] == "K"
    assert str(scene.time.values).startswith("2021-05-18T17:00:5")
    assert_fills(scene, tmp_path)


def test_sea_temperature_swath(product, tmp_path):
    swath = read_netcdf(product("SS_MODIS*"))
    with xr.open_dataset(product("SS_MODIS*"), decode_timedelta=False) as file:
        expected = file.sea_surface_temperature.where(lambda kelvin: kelvin > 268.149)
        np.testing.assert_allclose(swath, expected, rtol=1e-6)
        np.testing.assert_array_equal(swath.latitude, file.lat)
    scene = open_scene(product("SS_MODIS*"))
    assert (scene.dims, scene.attrs["units"]) == (("time", "y", "x"), "kelvin")
    assert scene.time[0] == np.datetime64("2019-08-05T13:50:01")
    assert_fills(scene, tmp_path)


def test_no_benchmark_scene_is_second_guessed(real_data, caplog):
    for path in (real_data / "scenes").glob("*/*.tif"):
        with rasterio.open(path) as file:
            np.testing.assert_array_equal(open_scene(path), file.read(1))
    assert not caplog.text
