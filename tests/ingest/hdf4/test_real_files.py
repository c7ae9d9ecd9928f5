import json

import numpy as np
import pyproj
import pytest
import rasterio
from pyhdf.SD import SD
from scipy import ndimage

from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.ingest.scene import describe
from tests.ingest.hdf4.simulated import cell_degrees

GRANULES = ["2019300.2030", "2019300.2035", "2019301.2115", "2019302.2020", "2019304.2010", "2019308.2120"]


@pytest.fixture
def find(real_data):
    return lambda pattern: next(real_data.glob(pattern))


def stored(path, name):
    """A field and its attributes, by plain pyhdf."""
    handle = SD(str(path))
    field = handle.select(name)
    contents = field.get(), field.attributes()
    field.endaccess()
    handle.end()
    return contents


def difference_from_nasa(granule, regridded):
    """The mean relative difference from NASA's 500 m grid averaged to our cells, and the cells compared."""
    scene = open_scene(granule, band=4)
    with rasterio.open(regridded) as raster:
        scaled = raster.read(1)
        rows, columns = np.nonzero(scaled <= 32767)
        degrees = raster.xy(rows, columns)
    x, y = pyproj.Transformer.from_crs(4326, scene.rio.crs, always_xy=True).transform(*degrees)
    left, bottom, right, top = scene.rio.bounds()
    radiance = scaled[rows, columns] * stored(granule, "EV_500_RefSB")[1]["radiance_scales"]
    sums, counts = (
        np.histogram2d(-y, x, scene.shape, [(-top, -bottom), (left, right)], weights=weights)[0]
        for weights in (radiance, None)
    )
    interior = ndimage.binary_erosion((counts > 0) & scene.notnull().values, np.ones((3, 3)))
    return np.abs(scene.values[interior] * counts[interior] / sums[interior] - 1).mean(), interior.sum()


@pytest.mark.parametrize("stamp", ["2019300.2030", "2019301.2115", "2019302.2020", "2019308.2120"])
def test_the_10_km_grid_agrees_with_nasas_regridding(find, stamp):
    name = f"MYD02HKM.A{stamp}.*"
    difference, cells = difference_from_nasa(find(f"l1b/{name}"), find(f"l1b_regridded_by_nasa/{name}"))
    assert cells > 500
    assert difference <= 0.025


@pytest.mark.parametrize("stamp", GRANULES)
def test_each_laads_crop_opens_with_no_false_gaps(find, stamp):
    path = find(f"l1b/MYD02HKM.A{stamp}.*")
    scene = open_scene(path, resolution="2km")
    np.testing.assert_array_equal(scene.notnull(), ndimage.binary_fill_holes(scene.in_domain))
    scaled, attributes = stored(path, "EV_500_RefSB")
    assert float(scene.mean()) == pytest.approx(scaled.mean() * attributes["radiance_scales"], rel=0.1)
    with pytest.raises(InputError, match="Bands present: 4"):
        open_scene(path, band=3)


def test_a_real_myd03_is_accepted_for_its_own_granule_only(find):
    granule = find("l1b/MYD02HKM.A2019300.2030.*")
    own, other = find("l1b/MYD03.A2019300.*"), find("l1b/MYD03.A2019308.*")
    np.testing.assert_allclose(open_scene(granule, geolocation=own), open_scene(granule))
    with pytest.raises(InputError, match="start time is 2019-11-04"):
        open_scene(granule, geolocation=other)
    land = open_scene(granule, geolocation=own, quality="Land/SeaMask=1")
    assert 0.2 < land.count() / open_scene(granule).count() < 0.8
    np.testing.assert_array_equal(land.in_domain, land.notnull())


def test_two_consecutive_crops_join_without_a_crack(find):
    paths = [find(f"l1b/MYD02HKM.A{stamp}.*") for stamp in GRANULES[:2]]
    mosaic = open_scene(paths, resolution=500)
    assert ndimage.label(mosaic.in_domain)[1] == 1
    np.testing.assert_array_equal(mosaic.notnull(), ndimage.binary_fill_holes(mosaic.in_domain))


def test_mod11a1_is_kelvin_in_north_east_brazil(find):
    path = find("products/MOD11A1.hdf")
    scene = open_scene(path, band="LST_Day_1km")
    raw = stored(path, "LST_Day_1km")[0]
    np.testing.assert_allclose(scene, np.where(raw > 0, 0.02 * raw, np.nan), rtol=1e-6)
    assert scene.attrs["units"] == "K"
    assert [degrees[0, 0] for degrees in cell_degrees(scene[:1, :1])] == pytest.approx([-40, 0], abs=0.01)
    assert 0.95 < open_scene(path, band="Emis_31").mean() < 1
    assert open_scene(path, band="Day_view_angl").min() < 0
    good = open_scene(path, quality="QC_Day:0-1=0")
    assert good.count() == ((stored(path, "QC_Day")[0] & 3 == 0) & (raw > 0)).sum() < scene.count()
    with pytest.raises(InputError, match="bit field"):
        open_scene(path, band="QC_Day")


def test_mod13a2_divides_by_its_scale(find):
    path = find("products/MOD13A2.*")
    scene = open_scene(path, band="1 km 16 days NDVI")
    np.testing.assert_allclose(scene, stored(path, "1 km 16 days NDVI")[0] / 10000, rtol=1e-6)
    assert 48.5 < cell_degrees(scene)[1].mean() < 50.5
    with pytest.raises(InputError, match="class codes"):
        open_scene(path, band="reliability")


def test_mod09a1_gives_several_bands_of_reflectance(find):
    path = find("products/MOD09A1.*")
    scene = open_scene(path, band=[3, "sur_refl_b04"])
    assert scene.band_name.values.tolist() == ["sur_refl_b03", "sur_refl_b04"]
    np.testing.assert_allclose(scene[1], stored(path, "sur_refl_b04")[0] / 10000, rtol=1e-6)
    assert scene.rio.bounds() == pytest.approx((753346.477, 5098293.133, 783925.116, 5132114.961))
    assert scene.time == np.datetime64("2017-07-12")
    assert open_scene(path, band="all").band_name.values.tolist() == [f"sur_refl_b0{n}" for n in range(1, 8)]


def test_myd09ga_is_all_fill(find):
    with pytest.raises(InputError, match="no observed cells in sur_refl_b03_1: every one is missing"):
        open_scene(find("products/MYD09GA.*"), band="sur_refl_b03_1")


@pytest.mark.parametrize("band", [None, "Maximum_Snow_Extent", "Eight_Day_Snow_Cover"])
def test_mod10a2_holds_only_codes(find, band):
    with pytest.raises(InputError, match=r"class codes or a bit field.*(25=no snow|'bit')"):
        open_scene(find("products/MOD10A2.*"), band=band)


def test_mod05_by_night_gives_infrared_water_vapour_near_the_pole(find):
    path = find("products/MOD05_L2.*")
    scene = open_scene(path)
    raw = stored(path, "Water_Vapor_Infrared")[0]
    assert scene.attrs["units"] == "cm"
    assert float(scene.mean()) == pytest.approx(0.001 * raw[raw >= 0].mean(), rel=0.15)
    assert int(scene.in_domain.sum()) * 100 == pytest.approx(2330 * 2030, rel=0.05)
    np.testing.assert_array_equal(scene.in_domain, ndimage.binary_fill_holes(scene.in_domain))
    assert 88.5 < cell_degrees(scene)[1][scene.in_domain].max() < 89.5
    with pytest.raises(InputError, match="has some: Water_Vapor_Infrared"):
        open_scene(path, band="Water_Vapor_Near_Infrared")


def test_the_netcdf_swath_is_regridded(find):
    scene = open_scene(find("products/SS_MODIS_T*"))
    assert scene.rio.resolution() == (10_000, -10_000)
    assert 265 < scene.min() < scene.max() < 290


def test_each_kind_of_hdf4_file_can_be_described(real_data):
    for path in [*real_data.glob("products/*.hdf"), *real_data.glob("l1b/*.A2019300.2030.*")]:
        summary = json.loads(json.dumps(describe(path), allow_nan=False))
        assert summary["bands"]
        assert "bounds" in summary or "centre_latitude" in summary
