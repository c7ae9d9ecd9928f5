# ruff: noqa: E501  (a product to a line)
import tempfile
from pathlib import Path

import numpy as np
import pytest
import rasterio
import rasterio.shutil
import xarray as xr
from hypothesis import given, settings
from hypothesis import strategies as st

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.ingest.arrays import as_scene
from modis_warp.ingest.attributes import Attributes
from modis_warp.output.write import write
from tests.ingest.containers import CELLS, CONTAINERS, SHAPE, as_geotiff, as_netcdf
from tests.makers import save_raster, smooth

LEGEND = "FILL VALUE LEGEND\n255 = _Fillvalue, assigned when:\n254 = land cover assigned as inland water."
SNOW = "0-100=NDSI snow, 200=missing data, 239=ocean, 250=cloud, 255=fill"
ICE = "0.0=missing, 25.0=land, 50.0=cloud, 243.0-273.0 expected range"
# Product, field, type, valid range, fill, further attributes, the value by the product's guide, a code outside.
PRODUCTS = [
    ("MOD13Q1", "NDVI", "i2", (-2000, 10000), -3000, {"scale_factor": 1e4}, lambda n: n / 1e4, None),
    ("VNP13A1", "EVI2", "i2", (-10000, 10000), -13000, {"scale_factor": 1e4}, lambda n: n / 1e4, -15000),
    ("MYD09GA", "sur_refl_b01_1", "i2", (-100, 16000), -28672, {"scale_factor": 1e4}, lambda n: n / 1e4, None),
    ("MOD09A1", "sur_refl_b02", "i2", (-100, 16000), -28672, {"scale_factor": 1e-4}, lambda n: n / 1e4, None),
    ("VNP09GA", "SurfReflect_I1", "i2", (-100, 16000), -28672, {"Scale": 1e-4}, lambda n: n / 1e4, None),
    ("MOD11A2", "LST_Day_1km", "u2", (7500, 17000), 0, {"scale_factor": 0.02}, lambda n: n / 50, None),
    ("MOD11A1", "Emis_31", "u1", (1, 255), 0, {"scale_factor": 0.002, "add_offset": 0.49}, lambda n: n / 500 + 0.49, None),
    ("MOD08_D3", "Cloud_Top_Temperature_Mean", "i2", (0, 20000), -9999, {"scale_factor": 0.01, "add_offset": -15000.0, "units": "K"}, lambda n: n / 100 + 150, None),
    ("MCD15A2H", "Lai_500m", "u1", (0, 100), 255, {"scale_factor": 0.1, "MOD15A2_FILLVALUE_DOC": LEGEND}, lambda n: n / 10, 254),
    ("VNP15A2H", "Fpar", "u1", (0, 100), 255, {"scale_factor": 0.01}, lambda n: n / 100, 250),
    ("MOD16A2", "LE_500m", "i2", (-32767, 32700), 32767, {"scale_factor": 1e4}, lambda n: n * 1e4, 32766),
    ("MOD17A2H", "Gpp_500m", "i2", (0, 30000), 32767, {"scale_factor": 1e-4}, lambda n: n / 1e4, 32762),
    ("MOD10A1", "NDSI_Snow_Cover", "u1", (0, 100), 255, {"Key": SNOW}, lambda n: n, 239),
    ("VNP10A1", "NDSI_Snow_Cover", "u1", (0, 100), 255, {"mask_values": np.uint8([237, 250]), "mask_meanings": "lake cloud"}, lambda n: n, 237),
    ("MOD29P1D", "Ice_Surface_Temperature", "u2", (21000, 31300), 65535, {"scale_factor": 0.01, "Key": ICE}, lambda n: n / 100, 2500),
    ("MOD44B", "Percent_Tree_Cover", "u1", (0, 100), 253, {"units": "percent"}, lambda n: n, 200),
]  # fmt: skip


def assert_same_in_every_container(case, seed):
    product, name, dtype, valid, fill_value, more, rule, outside_code = case
    stored = smooth(SHAPE, seed, *valid).round().astype(dtype)
    gaps, outside = smooth(SHAPE, seed + 1) > 0.8, np.zeros(SHAPE, bool)
    stored[gaps] = fill_value
    if outside_code:
        outside[:, : 1 + seed % 5] = True
        stored[outside] = outside_code
    attributes = more | {"valid_range": np.array(valid, dtype), "_FillValue": stored.dtype.type(fill_value)}
    with tempfile.TemporaryDirectory() as folder:
        scenes = [
            open_scene(write(Path(folder), product, {name: (stored, attributes)})) for write in CONTAINERS
        ]
    for scene in scenes:
        np.testing.assert_allclose(scene, np.where(gaps | outside, np.nan, rule(1.0 * stored)), rtol=1e-6)
        np.testing.assert_array_equal(scene, scenes[0])
        np.testing.assert_array_equal(scene.coords.get("in_domain", True), ~outside)
        # A reflectance may be stored a little below zero, but is never predicted there.
        least = 0 if "refl" in name.lower() else rule(valid[0])
        assert (scene.lower_bound, scene.upper_bound) == pytest.approx((least, rule(valid[1])))
        assert scene.rio.transform().almost_equals(CELLS)
        assert scene.rio.crs.to_dict() == scenes[0].rio.crs.to_dict()
        assert scene.time == np.datetime64("2020-01-01")


@pytest.mark.parametrize("case", PRODUCTS, ids=lambda case: case[0])
def test_each_product_follows_its_guide(case):
    assert_same_in_every_container(case, 0)


@settings(max_examples=5)
@given(case=st.sampled_from(PRODUCTS), seed=st.integers(1, 999))
def test_any_field_gives_the_same_scene_in_every_container(case, seed):
    assert_same_in_every_container(case, seed)


NDVI = smooth(SHAPE, low=1000, high=8000).astype("int16")


def test_a_converted_field_that_lost_its_attributes_is_known_by_its_name(tmp_path, caplog):
    stored = np.where(NDVI > 7000, -3000, NDVI).astype("int16")
    scene = open_scene(save_raster(tmp_path / "MOD13Q1.A2015001.250m_16_days_NDVI.tif", stored))
    np.testing.assert_allclose(scene, np.where(stored < 0, np.nan, stored / 1e4), rtol=1e-6)
    assert "the product's own is applied: 0.0001" in caplog.text
    for name, values in (
        ("MOD13Q1_NDVI.tif", NDVI // 40),
        ("MOD11A1_LST.tif", NDVI // 100 + 250),
        ("field.tif", NDVI),
    ):
        values = values.astype(np.min_scalar_type(values.max()))
        np.testing.assert_array_equal(open_scene(save_raster(tmp_path / name, values)), values)


@pytest.mark.parametrize(("dtype", "divisor"), [("int16", 1), ("float32", 1), ("float32", 1e4)])
def test_a_scale_in_the_tags_alone_applies_unless_it_has_been_applied(tmp_path, dtype, divisor):
    path = save_raster(tmp_path / "a.tif", (NDVI / divisor).astype(dtype))
    with rasterio.open(path, "r+") as file:
        file.update_tags(scale_factor="10000", units="NDVI", valid_range="500, 10000")
    np.testing.assert_allclose(open_scene(path), NDVI / 1e4, rtol=1e-6)


@pytest.mark.parametrize("write", [as_geotiff, as_netcdf])
def test_an_atmosphere_offset_that_a_converter_rewrote_is_not_rewritten_again(tmp_path, write):
    attributes = {"scale_factor": 0.01, "add_offset": 150.0, "units": "K"}
    scene = open_scene(write(tmp_path, "MOD06_L2", {"Cloud_Top_Temperature": (NDVI, attributes)}))
    np.testing.assert_allclose(scene, NDVI / 100 + 150, rtol=1e-6)


def test_a_range_in_physical_units_is_recognised_in_text_too(tmp_path):
    attributes = {"scale_factor": 0.01, "add_offset": 250.0, "valid_range": [200, 340]}
    assert open_scene(as_geotiff(tmp_path, "", {"a": (NDVI, attributes)})).notnull().all()


@pytest.mark.parametrize(
    ("name", "units", "scale", "warned"),
    [
        ("NDVI", "", 1.0, True),
        ("NDVI", "", 1e-4, False),
        ("surface temperature", "K", 1.0, True),
        ("surface temperature anomaly", "K", 1e-3, False),
        ("reflectance", "%", 1e-2, False),
        ("elevation", "m", 1.0, False),
    ],
)
def test_impossible_values_are_named(tmp_path, caplog, name, units, scale, warned):
    open_scene(save_raster(tmp_path / "a.tif", NDVI * scale, descriptions=[name], units=[units]))
    assert ("impossible" in caplog.text) == warned


@pytest.mark.parametrize("chunks", [None, 8])
@pytest.mark.parametrize(
    "more", [{"scale_factor": 0.5}, {"valid_range": np.uint8([0, 100])}, {"units": "%"}, {}]
)
def test_a_measurement_that_lists_flag_values_is_a_measurement(tmp_path, caplog, more, chunks):
    stored = smooth(SHAPE, high=100).astype("uint8")
    stored[:3], stored[5, 5] = 254, 251
    flags = {"flag_values": np.uint8([251, 254]), "flag_meanings": "pole_hole land"}
    scene = open_scene(as_netcdf(tmp_path, "", {"ice": (stored, flags | more)}), chunks=chunks)
    np.testing.assert_array_equal(scene.isnull(), stored > 100)
    np.testing.assert_array_equal(scene.in_domain, stored != 254)
    assert "72 cells" in caplog.text and "254, land" in caplog.text and 'region="all"' in caplog.text


def test_cells_outside_stay_empty_unless_asked_for_and_fills_keep_to_the_range(tmp_path):
    stored = smooth(SHAPE, low=-60, high=160).clip(0, 100).astype("uint8")
    stored[smooth(SHAPE, 1) > 0.6], stored[:4] = 255, 254
    scene = open_scene(as_geotiff(tmp_path, "MCD15A2H", {"Lai_500m": (stored, {"scale_factor": 0.1})}))
    cheap = {"model": "gp", "effort": "fast"}
    result = fill(scene, samples=3, quantiles=[0.01, 0.99], **cheap)
    np.testing.assert_array_equal(result.status == 1, stored == 255)
    for name in ("quantiles", "samples"):
        assert (result[name].min(), result[name].max()) == (0, 10)
    np.testing.assert_array_equal(fill(scene, region="all", **cheap).status == 1, stored > 100)


@pytest.mark.parametrize("chunks", [None, 8])
def test_bounds_do_not_outlive_arithmetic(chunks):
    kelvin = xr.DataArray(smooth(SHAPE, low=280, high=300), dims=("y", "x"), attrs={"lower_bound": 150.0})
    kelvin = kelvin.chunk(chunks) if chunks else kelvin
    assert as_scene(kelvin).lower_bound == 150
    assert "lower_bound" not in as_scene(kelvin.copy(data=kelvin.data - 273.15)).attrs


@pytest.mark.parametrize("chunks", [None, 8])
@pytest.mark.parametrize("decode", [True, False])
@pytest.mark.parametrize(("product", "scale", "divisor"), [("", 1e-3, 1e3), ("MOD13A1", 1e4, 1e4)])
def test_an_array_opened_by_xarray_means_what_its_file_does(
    tmp_path, chunks, decode, product, scale, divisor
):
    stored = NDVI.copy()
    stored[0], stored[1], stored[2] = -1, 9500, 9999
    attributes = {"scale_factor": scale, "valid_range": np.int16([0, 9000]), "_FillValue": np.int16(-1)}
    attributes |= {"flag_values": np.int16([9999]), "flag_meanings": "lake"}
    with xr.open_dataset(
        as_netcdf(tmp_path, product, {"NDVI": (stored, attributes)}), mask_and_scale=decode
    ) as file:
        scene = as_scene(file["NDVI"].chunk(chunks) if chunks else file["NDVI"]).load()
    np.testing.assert_allclose(scene, np.where(stored == NDVI, NDVI / divisor, np.nan), rtol=1e-6)
    np.testing.assert_array_equal(scene.in_domain, stored != 9999)
    assert (scene.lower_bound, scene.upper_bound) == (0, 9000 / divisor)


def test_each_band_keeps_to_its_own_range(tmp_path):
    stored = np.where(smooth(SHAPE, 1) > 0.6, -1, smooth(SHAPE, low=-60, high=160).clip(0, 100)).astype(
        "int16"
    )
    fields = {"a": (stored, {"valid_range": np.int16([0, 100])}), "b": (stored, {"_FillValue": np.int16(-1)})}
    write(open_scene(as_netcdf(tmp_path, "", fields), band="a,b"), tmp_path / "both.tif")
    result = fill(open_scene(tmp_path / "both.tif"), quantiles=[0.001], model="gp", effort="fast")
    assert result.quantiles[0, 0].min() == 0 > result.quantiles[0, 1].min()


def test_a_geotiff_that_gdal_turned_into_netcdf_keeps_its_meaning(tmp_path):
    attributes = {"scale_factor": 1e4, "valid_range": [0, 7000]}
    path = as_geotiff(tmp_path, "MOD13A1", {"blue": (NDVI, attributes)})
    rasterio.shutil.copy(path, tmp_path / "a.nc", driver="netCDF")
    scene = open_scene(tmp_path / "a.nc")
    np.testing.assert_array_equal(scene.sortby("y", ascending=False), open_scene(path))
    assert scene.time == np.datetime64("2020-01-01")


@pytest.mark.parametrize("write", [CONTAINERS[0], *CONTAINERS[2:]])
def test_a_word_of_its_name_finds_a_field(tmp_path, write):
    fields = {"500 m 16 days NDVI": (smooth(SHAPE), {}), "500 m 16 days EVI": (-smooth(SHAPE), {})}
    assert open_scene(write(tmp_path, "VNP13A1", fields), band="evi").min() == -1


def test_level_1b_converted_by_gdal_is_calibrated(tmp_path):
    stored = np.stack([NDVI, NDVI]).astype("uint16")
    stored[0, 0] = 65533
    with rasterio.open(save_raster(tmp_path / "a.tif", stored), "r+") as file:
        file.update_tags(radiance_scales="0.5, 0.25", radiance_offsets="0, 100", valid_range="0, 32767")
    expected = [np.where(stored[0] > 32767, np.nan, NDVI / 2), (NDVI - 100) / 4]
    np.testing.assert_allclose(open_scene(tmp_path / "a.tif"), expected)


@pytest.mark.parametrize("write", [CONTAINERS[0], *CONTAINERS[2:]])
@pytest.mark.parametrize(
    ("product", "names"),
    [
        ("MCD15A2H", ["Fpar_500m", "Lai_500m"]),
        ("MCD19A2", ["Optical_Depth_047", "Optical_Depth_055"]),
        ("", ["Cloud_Pixel_Distance_Land_Ocean", "Optical_Depth_Land_And_Ocean"]),
        ("VNP21A1D", ["Emis_14", "LST_1KM"]),
        ("MOD06_L2", ["Brightness_Temperature", "Cloud_Top_Temperature"]),
    ],
)
def test_the_default_band_is_the_products_measurement(tmp_path, write, product, names):
    fields = {name: (smooth(SHAPE) + at, {}) for at, name in enumerate(names)}
    assert open_scene(write(tmp_path, product, fields)).min() == 1


def test_a_product_of_codes_does_not_fall_back_on_a_side_field(tmp_path):
    fields = {"MaxFRP": (NDVI, {"scale_factor": 0.1}), "FireMask": (NDVI // 1000, {"Legend": "3=water"})}
    with pytest.raises(InputError, match="FireMask holds class codes"):
        open_scene(CONTAINERS[0](tmp_path, "MOD14A1", fields))


@pytest.mark.parametrize(
    ("text", "numbers"),
    [("0-65534 \n", [0, 65534]), ("-100 - 16000", [-100, 16000]), ("{-2.5,1e-3}", [-2.5, 1e-3]), ("n/a", [])],
)
def test_numbers_written_as_text(text, numbers):
    assert Attributes({"Valid_Range": text}).numbers("valid_range").tolist() == numbers


@pytest.mark.parametrize(
    ("tags", "time"),
    [
        ({"RANGEBEGINNINGDATE": "2022-03-22", "RANGEBEGINNINGTIME": "10:30:00.5"}, "2022-03-22T10:30"),
        ({"NC_GLOBAL#time_coverage_start": "20190805T135001Z"}, "2019-08-05T13:50:01"),
        ({"SENSING_TIME": "2020-01-01T23:00:00-02:00; 2020-01-01T23:01:00-02:00"}, "2020-01-02T01"),
        ({"TIFFTAG_DATETIME": "2024:01:01 00:00:00", "PRODUCTIONDATETIME": "2022-04-11T18:58:17Z"}, None),
    ],
)
def test_the_time_is_that_of_the_observation(tmp_path, tags, time):
    with rasterio.open(save_raster(tmp_path / "a.tif", smooth()), "r+") as file:
        file.update_tags(**tags)
    assert open_scene(tmp_path / "a.tif").coords.get("time") == (time and np.datetime64(time))
