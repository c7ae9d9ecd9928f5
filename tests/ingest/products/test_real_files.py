"""Real Sentinel-2 files, and MODIS files that LAADS has reprojected: their units and their places."""

import numpy as np
import pytest
import rasterio
from numpy.testing import assert_allclose, assert_array_equal
from pyhdf.SD import SD

import modis_warp as mw
from modis_warp.ingest.formats import describe


@pytest.fixture
def find(real_data):
    return lambda pattern: next((real_data / "more_products").glob(pattern))


def stored_in(path):
    with rasterio.open(path) as file:
        return file.read().squeeze().astype(float)


def test_a_safe_gives_an_ndvi_from_its_narrow_infrared(find):
    window = (slice(400, 600), slice(100, 300))
    red, nir, classes = (stored_in(find(f"*.SAFE/**/*_{n}_60m.jp2"))[window] for n in ("B04", "B8A", "SCL"))
    box = (499_980 + 60 * 100, 5_900_040 - 60 * 600, 499_980 + 60 * 300, 5_900_040 - 60 * 400)
    scene = mw.open_scene(find("*.SAFE"), band="NDVI", quality="auto", bbox=box, bbox_crs="EPSG:32629")
    assert scene.rio.crs.to_epsg() == 32629
    assert scene.rio.bounds() == box
    kept = np.isin(classes, (4, 5, 6)) & (np.minimum(red, nir) > 1000)
    assert 0.2 < kept.mean() < 1
    assert_allclose(scene.values[kept], ((nir - red) / (nir + red - 2000))[kept], atol=1e-6)
    assert scene.where(~np.isin(classes, (4, 5, 6))).isnull().all()
    assert 0.7 < scene.where(classes == 4).median() < 0.9  # Irish pasture


def test_a_stack_from_sen2r_keeps_its_coarse_bands_and_agrees_with_its_own_ndvi(find):
    path = find("S2A2A_*_BOA_10.tif")
    scene = mw.open_scene(path)
    assert_allclose(scene, stored_in(path) / 1e4, rtol=1e-6)
    assert scene.common_name.values[[0, 3, 7, 10]].tolist() == ["coastal", "red", "nir", "swir22"]
    assert scene.rio.bounds() == (580_560, 5_101_700, 580_800, 5_102_120)
    assert_allclose(mw.open_scene(path, band="NDVI"), mw.open_scene(find("S2A2A_*_NDVI_10.tif")), atol=1e-4)
    clear = np.isin(stored_in(find("S2A2A_*_SCL_10.tif")), (4, 5, 6)).repeat(2, 0).repeat(2, 1)
    assert_array_equal(mw.open_scene(path, band="red", quality="auto").notnull(), clear)


@pytest.mark.parametrize(
    ("pattern", "epsg", "bounds", "scale", "offset"),
    [
        ("MOD021KM*EV_1KM*", 32659, (333529.19, 6669564.34, 666406.61, 8883084.96), 0.0138722, 316.9722),
        ("MOD021KM*EV_250*", 4326, (121.857506, 60.161842, 222.309082, 84.852661), 0.0302359, 0),
        ("MOD08_D3*", 32631, (166021.44, -9328876.14, 833849.58, 8883084.96), 0.001, 0),
    ],
)
def test_what_laads_has_reprojected_lies_on_its_grid(find, pattern, epsg, bounds, scale, offset):
    file = SD(str(find(pattern)))
    stored = file.select(0).get()
    scene = mw.open_scene(find(pattern), keep_uncertain=True)
    valid = (stored != -9999) & (stored <= 32767)
    assert_array_equal(scene.notnull(), valid)
    assert_allclose(scene.values[valid], scale * (stored[valid] - offset), rtol=1e-5, atol=1e-5)
    assert scene.rio.crs.to_epsg() == epsg
    assert scene.rio.bounds() == pytest.approx(bounds, rel=1e-7)
    assert describe(find(pattern))["kind"] == "grid"
