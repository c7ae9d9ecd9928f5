"""The real files that are not HDF4: read in the right units and place, then filled and written."""

import numpy as np
import pyproj
import pytest
import rasterio
import xarray as xr
from pyhdf.SD import SD
from scipy.spatial import KDTree

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.core.conventions import Status
from modis_warp.grids.geolocation import to_vectors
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
    margin = 0.01 * (window.max() - window.min())  # most of a window may be saturated, and so at its maximum
    assert window.min() - margin <= np.median(filled) <= window.max() + margin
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
    assert f"nodata={marker}" in caplog.text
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


@pytest.fixture
def find(real_data):
    return lambda pattern: sorted(real_data.glob(pattern))[0]


def centre_of(scene):
    to_degrees = pyproj.Transformer.from_crs(scene.rio.crs, 4326, always_xy=True)
    return to_degrees.transform(scene.x.mean(), scene.y.mean())


@pytest.mark.parametrize(
    ("pattern", "divisor", "longitude", "latitude"),
    [
        ("more_products/MOD13A1*", 10000, (-118, -92), (30, 40)),
        ("series/MOD13Q1/*NDVI.tif", 10000, (-116, -95), (20, 30)),
        ("series/MYD04_3K/*", 1000, (-121, -114), (32, 37)),
    ],
)
def test_converted_modis_fields(find, pattern, divisor, longitude, latitude):
    scene = open_scene(find(pattern))
    with rasterio.open(find(pattern)) as file:
        np.testing.assert_allclose(
            scene, np.where(file.read(1) == -9999, np.nan, file.read(1) / divisor), rtol=1e-6
        )
    for degrees, (low, high) in zip(centre_of(scene), (longitude, latitude), strict=True):
        assert low < degrees < high


def test_a_reliability_layer_beside_its_ndvi(real_data):
    ndvi, reliability = (
        sorted(real_data.glob(f"series/MOD13Q1/*{end}.tif"))[10] for end in ("NDVI", "reliability")
    )
    with rasterio.open(reliability) as file:
        cloudy = file.read(1) > 1
    assert cloudy.any()
    np.testing.assert_array_equal(open_scene(ndvi, quality="pixel_reliability=0,1").isnull(), cloudy)


@pytest.mark.parametrize(("pattern", "gaps"), [("products/MOD11A1.hdf", 88_946), ("series/MOD13A2/MOD*", 0)])
def test_the_atlantic_is_no_gap(find, pattern, gaps):
    scene = open_scene(find(pattern))
    assert (scene.isnull() & scene.in_domain).sum() == gaps
    assert (~scene.in_domain).sum() > 1_000_000


def test_aerosol_depth_is_the_default_of_mod04(find):
    scene = open_scene(find("more_products/modis_aod.hdf"), swath_blocks=True)
    file = SD(str(find("more_products/modis_aod.hdf")))
    depth, latitude = (file.select(name).get() for name in ("Optical_Depth_Land_And_Ocean", "Latitude"))
    file.end()
    np.testing.assert_allclose(scene, np.where(depth == -9999, np.nan, depth / 1000), rtol=1e-6)
    np.testing.assert_allclose(scene.latitude.values[latitude > -999], latitude[latitude > -999], atol=1e-4)


def test_viirs_night_lights(find):
    scene = open_scene(find("more_products/VNP46A2*"))
    assert (scene.rio.crs, scene.rio.bounds()) == ("EPSG:4326", pytest.approx((-80, 30, -70, 40)))
    assert (scene.units, scene.time) == ("nWatts/(cm^2 sr)", np.datetime64("2018-08-13"))
    with xr.open_dataset(
        find("more_products/VNP46A2*"), group="HDFEOS/GRIDS/VNP_Grid_DNB/Data Fields"
    ) as file:
        np.testing.assert_allclose(scene, file["DNB_BRDF-Corrected_NTL"], rtol=1e-6)
    # Raleigh is on land, and the tile's south-east is open sea.
    assert scene.in_domain.sel(x=-78.6, y=35.8, method="nearest")
    assert not scene.in_domain.sel(x=-72, y=32, method="nearest")


def test_sea_ice(find):
    scene = open_scene(find("more_products/seaice*"))
    assert (scene.min(), scene.max(), scene.lower_bound, scene.upper_bound) == (0, 1, 0, 1)
    to_map = pyproj.Transformer.from_crs(4326, scene.rio.crs, always_xy=True)
    greenland, arctic, atlantic = (
        scene.sel(dict(zip("xy", to_map.transform(*place), strict=True)), method="nearest")
        for place in ((-42, 72), (180, 82), (-30, 55))
    )
    assert not greenland.in_domain and arctic > 0.9 and atlantic == 0


def test_scatterometer_winds(find):
    path = find("more_products/ascat*")
    pixels = read_netcdf(path)
    assert (pixels.name, pixels.units) == ("wind_speed", "m s-1")
    scene = open_scene(path, band="wind_dir", crs="EPSG:4326", resolution="0.25deg")
    with xr.open_dataset(path, mask_and_scale=False, decode_times=False) as file:
        land = file.wvc_quality_flag.values & 2**15 > 0
    np.testing.assert_array_equal(open_scene(path, swath_blocks=True).in_domain, ~land | pixels.notnull())
    tree = KDTree(to_vectors(pixels.longitude.values, pixels.latitude.values).reshape(3, -1).T)
    observed = scene.notnull().values
    distance, nearest = tree.query(to_vectors(*np.meshgrid(scene.x, scene.y))[:, observed].T)
    assert distance.max() * 6371 < 30
    turn = (
        scene.values[observed] - read_netcdf(path, band="wind_dir").values.ravel()[nearest] + 180
    ) % 360 - 180
    assert np.nanmean(np.abs(turn) > 90) < 0.002


def test_global_chlorophyll(find):
    scene = open_scene(find("more_products/S2009*"))
    assert scene.rio.bounds() == pytest.approx((-180, -90, 180, 90), abs=1e-3)
    assert (scene.units, scene.lower_bound, scene.upper_bound) == ("mg m^-3", 0.001, 100)
    assert 0.05 < scene.median() < 0.3
    assert scene.sel(x=slice(0, 20), y=slice(28, 18)).isnull().all()  # the Sahara
