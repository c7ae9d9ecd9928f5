"""The table of products, and the rows of MODIS and VIIRS where they differ."""

import itertools
import re
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import modis_warp as mw
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.meaning.quality import parse_quality
from modis_warp.ingest.products.indices import SPELLINGS
from modis_warp.ingest.products.lookup import by_preference, product_of, row_of
from modis_warp.ingest.products.table import PRODUCTS
from tests.ingest.hdf4.simulated import write_grid
from tests.makers import save_netcdf, save_raster, smooth

SHAPE = (20, 24)
CLOUD = smooth(SHAPE, 7) > 0.7


def test_every_row_is_well_formed():
    assert len({row.title for row in PRODUCTS}) == len(PRODUCTS)
    for row in PRODUCTS:
        assert set(row.bands.values()) <= {"", *SPELLINGS}
        rules = [rule for each in (*row.cloud_masks, *row.outside) for rule in each.rules]
        assert [str(parse_quality(rule)) for rule in rules] == rules
        assert all(map(re.compile, (*row.main_fields, *row.bands, *(each.pattern for each in row.storage))))


@pytest.mark.parametrize(
    ("name", "title"),
    [
        ("MYD13Q1.A2020001.hdf", "MOD13"),
        ("VJ115A2H.002_Lai.tif", "VNP15"),
        ("MOD16A2GF.061_ET_500m.tif", "MOD16"),
        ("MOD16A2.061_ET_500m.tif", "MOD16 before gap filling"),
        ("MOD03.hdf", "MODIS or VIIRS"),
        ("LT05_L2SP_193028_20000601_20200822_02_T1_SR_B4.TIF", "Landsat 4, 5 or 7"),
        ("T32TQM_20200301T103021_B04.jp2", "Sentinel-2 Level-1C"),
        ("HLS.L30.T32TQM.2020061T103021.v2.0.B04.tif", "HLS L30"),
        ("bus2020.tif", None),
    ],
)
def test_a_name_finds_its_row(name, title):
    row = row_of(product_of(Attributes(), Path(name)))
    assert (row and row.title) == title


@pytest.mark.parametrize(
    ("product", "names"),
    [
        ("MOD11A1", ("LST_Day_1km", "LST_Night_1km", "Emis_31")),
        ("MOD09A1", ("sur_refl_b01", "sur_refl_b02", "sur_refl_b07")),
        ("VNP09GA", ("SurfReflect_M2_1", "SurfReflect_M10_1", "SurfReflect_QF1_1")),
    ],
)
def test_the_default_does_not_depend_on_the_order_of_fields(product, names):
    for order in itertools.permutations(names):
        assert order[by_preference(product, order)[0]] == names[0]


@pytest.mark.parametrize(
    ("product", "measured", "flags"),
    [
        ("MOD09A1", "sur_refl_b01", {"sur_refl_state_500m": (8, 9)}),
        ("MOD09GA", "sur_refl_b01_1", {"state_1km_1": (8, 8 | 1 << 10)}),
        ("VNP09GA", "SurfReflect_I1_1", {"SurfReflect_QF1_1": (3, 15), "SurfReflect_QF2_1": (1, 1)}),
        ("MOD13Q1", "250m_16_days_NDVI", {"250m_16_days_pixel_reliability": (1, 3)}),
        ("MOD13Q1", "250m_16_days_NDVI", {"250m_16_days_VI_Quality": (2049, 2050)}),
        ("VNP13A1", "500_m_16_days_NDVI", {"500_m_16_days_pixel_reliability": (3, 9)}),
        ("MOD15A2H", "Lai_500m", {"FparLai_QC": (0, 8)}),
        ("VNP15A2H", "Lai", {"FparLai_QC": (17, 17), "FparExtra_QC": (0, 3)}),
        ("MOD11A1", "LST_Night_1km", {"QC_Night": (0, 193), "QC_Day": (193, 0)}),
        ("VNP21A1D", "LST_1KM", {"QC": (3 << 14, 1)}),
    ],
)
def test_each_product_has_its_own_cloud_mask(tmp_path, product, measured, flags):
    def save(field, values):
        return save_raster(
            tmp_path / f"{product}.061_{field}_doy2020153_aid0001.tif", values.astype("uint16")
        )

    path = save(measured, smooth(SHAPE, 0, *((14_000, 15_000) if "LST" in measured else (10, 90))))
    for field, (clear, cloudy) in flags.items():
        save(field, np.where(CLOUD, cloudy, clear))
    scene = mw.open_scene(path, quality="auto")
    assert_array_equal(scene.isnull(), CLOUD)
    assert "in_domain" not in scene.coords


@pytest.mark.parametrize(("product", "outside"), [("MOD15A2H", True), ("VNP15A2H", False)])
def test_bits_that_are_the_sea_in_modis_are_cloud_in_viirs(tmp_path, product, outside):
    path = save_raster(tmp_path / f"{product}_Lai.tif", smooth(SHAPE, 0, 5, 60).astype("uint8"))
    save_raster(tmp_path / f"{product}_FparExtra_QC.tif", (3 * CLOUD).astype("uint8"))
    assert ("in_domain" in mw.open_scene(path, quality="FparExtra_QC:0-1=0").coords) == outside


@pytest.mark.parametrize(("product", "outside"), [("MOD16A2GF", True), ("MOD16A2", False)])
def test_barren_may_be_cloud_until_the_product_is_gap_filled(tmp_path, caplog, product, outside):
    stored = np.where(CLOUD, 32765, smooth(SHAPE, 0, 100, 300)).astype("int16")
    attributes = {"scale_factor": 0.1, "valid_range": np.int16([-32767, 32700])}
    scene = mw.open_scene(
        write_grid(tmp_path / "a.hdf", {"ET_500m": (stored, attributes)}, short_name=product)
    )
    assert_array_equal(scene.isnull(), CLOUD)
    assert ("in_domain" in scene.coords) == outside == ("stands for cloud" not in caplog.text)


def test_modis_bands_go_by_colour(tmp_path):
    red, nir = (smooth(SHAPE, seed, low, 2 * low).astype("int16") for seed, low in ((1, 500), (2, 2000)))
    fields = {f"sur_refl_b0{n}": (band, {"scale_factor": 1e-4}) for n, band in ((1, red), (2, nir))}
    path = write_grid(tmp_path / "a.hdf", fields, short_name="MOD09A1")
    assert_allclose(mw.open_scene(path, band="nir,red"), [nir / 1e4, red / 1e4], rtol=1e-6)
    assert_allclose(mw.open_scene(path, band="NDVI"), (nir - red) / (nir + red), rtol=1e-5)
    assert mw.open_scene(path, band="2,1").common_name.values.tolist() == ["nir", "red"]


def test_earth_engines_names_of_bit_fields_are_no_measurements(tmp_path):
    values = np.stack([smooth(SHAPE, seed, 2000, 6000) for seed in (0, 1)]).astype("int32")
    path = save_raster(tmp_path / "MOD13Q1_2020_06_09.tif", values, descriptions=("NDVI", "DetailedQA"))
    assert_allclose(mw.open_scene(path), values[0] / 1e4)


def test_a_coarse_band_on_a_small_crop_is_no_class_code(tmp_path):
    for side in (2, 4):
        values = np.random.default_rng(0).integers(500, 900, (side, side)).repeat(6, 0).repeat(6, 1)
        assert_array_equal(mw.open_scene(save_raster(tmp_path / "a.tif", values.astype("uint16"))), values)


def test_a_whole_classic_file_is_not_called_truncated(tmp_path):
    stored = smooth((8, 8), 0, 0, 200).astype("uint8")
    attributes = {"valid_range": np.int16([0, 250]), "units": "%"}
    path = save_netcdf(tmp_path / "a.nc", "NETCDF3_CLASSIC", v=(("y", "x"), stored.view("int8"), attributes))
    assert_array_equal(mw.open_scene(path), stored)
