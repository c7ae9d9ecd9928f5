"""Sentinel-2, Landsat and HLS: their scales, their bands by colour, their indices and their cloud masks."""

import logging
import shutil

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

import modis_warp as mw
from modis_warp.ingest.dependencies import files_read
from modis_warp.ingest.options import ReadOptions
from tests.cli.running import run
from tests.ingest.products.simulated import GROUND, SHAPE, clouds, hls, landsat, ratio, save, sentinel2

LANDSAT_STEP = 2.75e-5
DAYS = ("20220110", "20220120", "20220130", "20220209")


@pytest.fixture(scope="module")
def safes(tmp_path_factory):
    folder = tmp_path_factory.mktemp("safes")
    for seed, day in enumerate(DAYS):
        sentinel2(folder, day, "0400" if day > "20220125" else "0301", clouds(seed))
    return folder


def clear(values):
    return [np.where(clouds(seed), np.nan, values) for seed in range(len(DAYS))]


@pytest.mark.parametrize("chunks", [None, "auto"])
def test_sentinel2_is_on_one_scale_across_its_baselines(safes, chunks, caplog):
    stack = mw.open_series(safes, band="B04", quality="auto", chunks=chunks)
    assert_allclose(stack, clear(GROUND["red"]), atol=1e-6)
    assert (stack.long_name, stack.common_name) == ("red surface reflectance", "red")
    assert (stack.lower_bound, stack.upper_bound, stack.units) == (0, 1.6, "1")
    ndvi = mw.open_series(safes, band="NDVI", quality="auto", chunks=chunks)
    assert_allclose(ndvi, clear(ratio("nir", "red")), atol=1e-6)
    assert (ndvi.name, ndvi.long_name, ndvi.lower_bound, ndvi.upper_bound) == ("NDVI", "NDVI", -1, 1)
    assert not caplog.text


def test_each_index_follows_its_formula_on_the_finest_cells(tmp_path):
    product = sentinel2(tmp_path, "20220601")
    scene = mw.open_scene(product, band="ndvi,EVI,NDWI,NBR,swir22")
    nir, red, blue = (GROUND[colour] for colour in ("nir", "red", "blue"))
    evi = 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1)
    expected = [ratio("nir", "red"), evi, ratio("green", "nir"), ratio("nir", "swir22"), GROUND["swir22"]]
    assert_allclose(scene, expected, atol=1e-6)
    assert scene.band.values.tolist() == ["NDVI", "EVI", "NDWI", "NBR", "swir22"]
    assert scene.band_lower_bound.values.tolist() == [-1, -1, -1, -1, 0]
    kept = mw.open_scene(product, band="NDVI", valid_range=(0.7, 1))
    assert_array_equal(kept.notnull(), scene[0] >= 0.7)
    with pytest.raises(mw.ModisWarpError, match="no swir16 band for NDMI"):
        mw.open_scene(product, band="NDMI")
    with pytest.raises(mw.ModisWarpError, match="holds the bands B02"):
        mw.open_scene(product)


@pytest.mark.parametrize("chunks", [None, 8])
def test_bands_of_two_cell_sizes_are_masked_and_cropped_together(safes, chunks):
    box = {"bbox": (600_030, 5_299_890, 600_150, 5_300_010), "bbox_crs": "EPSG:32633"}
    stack = mw.open_series(safes, band="NBR", quality="auto", chunks=chunks, **box)
    assert_allclose(stack, np.array(clear(ratio("nir", "swir22")))[:, 3:15, 3:15], atol=1e-6)
    scene = mw.open_scene(min(safes.iterdir()), band="NBR,red", quality="auto", chunks=chunks)
    assert_allclose(scene, [clear(ratio("nir", "swir22"))[0], clear(GROUND["red"])[0]], atol=1e-6)


def test_bands_in_one_folder_go_together_before_those_of_its_sisters(tmp_path):
    images = sorted(sentinel2(tmp_path, "20220601").glob("GRANULE/*/IMG_DATA/R20m/*_B*"))
    assert_allclose(mw.open_scene(images, band="NDVI"), ratio("nir08", "red")[::2, ::2], atol=1e-6)


def test_the_offset_comes_from_the_metadata_the_folder_or_with_a_warning_the_date(tmp_path, caplog):
    product = sentinel2(tmp_path, "20200601", "0500")
    (image,) = product.glob("**/*B04_10m.jp2")
    metadata = product / "MTD_MSIL2A.xml"
    metadata.write_text(metadata.read_text().replace('"3">-1000', '"3">-900'))
    assert_allclose(mw.open_scene(image), GROUND["red"] + 0.01, atol=1e-6)
    metadata.unlink()
    assert_allclose(mw.open_scene(image), GROUND["red"], atol=1e-6)
    assert not caplog.text
    loose = shutil.copy(image, tmp_path / image.name.replace("2020", "2023"))
    assert_allclose(mw.open_scene(loose), GROUND["red"], atol=1e-6)
    assert "baseline is unknown" in caplog.text


def test_ranges_rules_and_bounds_may_be_in_stored_numbers(tmp_path):
    red = f"{landsat(tmp_path, 'LC08', '20200601')}SR_B4.TIF"
    stored = ((GROUND["red"] + 0.2) / LANDSAT_STEP).round()
    edge = int(np.sort(stored, axis=None)[300])
    value = edge * LANDSAT_STEP - 0.2 + 1e-7
    for options in (
        {"valid_range": (1, edge)},
        {"valid_range": (0, value)},
        {"quality": f"SR_B4<={edge}"},
        {"quality": f"SR_B4=7273-{edge}"},
        {"quality": f"SR_B4<{value}"},
    ):
        assert_array_equal(mw.open_scene(red, **options).notnull(), stored <= edge)
    assert mw.open_scene(red, valid_range=(1, np.inf), quality="SR_B4>=1").notnull().all()
    gapped = mw.open_scene(red).where(~clouds(0))
    filled = mw.fill(gapped, bounds=(7273, edge), model="gp", effort="fast").prediction.values[clouds(0)]
    assert filled.max() == pytest.approx(value, abs=1e-6)


def test_landsat_temperature_is_in_kelvins(tmp_path):
    path = save(
        tmp_path / "LC09_L2SP_193028_20220601_20220822_02_T1_ST_B10.TIF", np.full(SHAPE, 44178, "uint16")
    )
    scene = mw.open_scene(path, valid_range=(200, 400))
    assert_allclose(scene, 300, atol=0.002)
    assert (scene.units, scene.common_name) == ("K", "lwir11")


def test_landsat_7_and_8_mix_by_colour_and_never_by_number(tmp_path):
    for seed, (sensor, day) in enumerate((("LE07", "20200601"), ("LC08", "20200609"))):
        landsat(tmp_path, sensor, day, clouds(seed))
    stack = mw.open_series(tmp_path, band="red,nir", quality="auto")
    for band, colour in enumerate(("red", "nir")):
        assert_allclose(stack[:, band], clear(GROUND[colour])[:2], atol=LANDSAT_STEP)
    assert (stack.band.values.tolist(), stack.common_name.values.tolist()) == (
        ["red", "nir"],
        ["red", "nir08"],
    )
    assert stack.long_name == "surface reflectance"
    for band in ("B4", 4, "B3,B4"):
        with pytest.raises(mw.ModisWarpError, match=r"LE07.*LC08.*cannot form one series"):
            mw.open_series(tmp_path, band=band)


def test_hls_takes_the_narrow_infrared_of_both_satellites(tmp_path):
    for seed, (sensor, day) in enumerate((("L30", 161), ("S30", 163))):
        hls(tmp_path, sensor, day, clouds(seed))
    stack = mw.open_series(tmp_path, band="NDVI", quality="auto")
    assert_allclose(stack, clear(ratio("nir08", "red"))[:2], atol=1e-6)
    with pytest.raises(mw.ModisWarpError, match=r"near infrared.*red edge"):
        mw.open_series(tmp_path, band="B05")


@pytest.mark.parametrize(
    "spelling",
    ["{day}_{band}.tif", "{day}/{band}.tif", "{band}/field_{band}_{day}.tif", "{band}/{day}.tif"],
)
@pytest.mark.parametrize("names", [("red", "nir"), ("B04", "B08")])
def test_files_of_no_known_product_are_found_by_their_names(tmp_path, spelling, names):
    for date, day in enumerate(DAYS[:2]):
        for band, colour in zip(names, ("red", "nir"), strict=True):
            values = np.roll(GROUND[colour], date, axis=0).astype("float32")
            save(tmp_path / spelling.format(day=day, band=band), values)
    expected = [np.roll(ratio("nir", "red"), date, axis=0) for date in range(2)]
    assert_allclose(mw.open_series(tmp_path, band="NDVI"), expected, atol=1e-6)


def test_a_layer_of_the_index_is_preferred_and_stored_numbers_are_doubted(tmp_path, caplog):
    bands = np.stack([GROUND["nir"], GROUND["red"], GROUND["blue"]])
    path = save(tmp_path / "a.tif", bands.astype("float32"), descriptions=("NIR", "Red", "NDVI"))
    assert_allclose(mw.open_scene(path, band="ndvi"), GROUND["blue"], atol=1e-6)
    path = save(tmp_path / "b.tif", (1e4 * bands).round().astype("uint16"), descriptions=("B8A", "B4", "B2"))
    assert_allclose(mw.open_scene(path, band="NDVI"), ratio("nir", "red"), atol=1e-6)
    assert "right only if they have no offset" in caplog.text
    with pytest.raises(mw.ModisWarpError, match="EVI needs reflectances"):
        mw.open_scene(path, band="EVI")


def test_the_mask_is_named_if_unused_and_missed_if_absent(tmp_path, caplog):
    caplog.set_level(logging.INFO)
    stem = landsat(tmp_path, "LC08", "20200601", clouds(0))
    assert mw.open_scene(f"{stem}SR_B4.TIF").notnull().all()
    assert 'quality="auto" would remove' in caplog.text
    scene = mw.open_scene(f"{stem}SR_B4.TIF", quality=["auto", "SR_B5>0.4"])
    assert_array_equal(scene.notnull(), ~clouds(0) & (mw.open_scene(f"{stem}SR_B5.TIF") > 0.4))
    assert "keeping the cells that pass QA_PIXEL:0-4=0" in caplog.text
    next(tmp_path.glob("*QA_PIXEL*")).unlink()
    with pytest.raises(mw.ModisWarpError, match="lacks its cloud mask, QA_PIXEL"):
        mw.open_scene(f"{stem}SR_B4.TIF", quality="auto")
    mw.open_scene(save(tmp_path / "plain.tif", GROUND["red"]), quality="auto")
    assert "no cloud mask is known" in caplog.text


def test_of_a_date_that_was_processed_twice_the_newer_is_taken(tmp_path):
    sentinel2(tmp_path / "s2", "20200601", "0214", clouds(0))
    sentinel2(tmp_path / "s2", "20200601", "0500", clouds(1), made="235959")
    landsat(tmp_path / "l8", "LC08", "20200601", clouds(0), made="20200610")
    landsat(tmp_path / "l8", "LC08", "20200601", clouds(1))
    for folder in ("s2", "l8"):
        assert_array_equal(
            mw.open_series(tmp_path / folder, band="red", quality="auto").isnull(), [clouds(1)]
        )


def test_every_file_that_goes_into_an_index_is_listed(safes):
    image = next(safes.glob("*/GRANULE/*/IMG_DATA/R10m/*B04*"))
    names = {path.stem[-7:] for path in files_read(image, ReadOptions(band="NDVI", quality="auto"))}
    assert names == {"B08_10m", "SCL_20m", "_MSIL2A"}


@pytest.mark.parametrize("suffix", ["nc", "tif"])
def test_common_names_are_written_and_found_again(safes, tmp_path, suffix):
    stack = mw.open_series(safes, band="B04,B08", quality="auto")
    result = mw.fill(stack[:2], model="gp", effort="fast")
    mw.write(result, path := tmp_path / f"bands.{suffix}")
    assert mw.open_result(path).common_name.values.tolist() == ["red", "nir"]
    red, nir = result.prediction.transpose("band", ...)
    assert_allclose(mw.open_scene(path, band="NDVI"), (nir - red) / (nir + red), atol=1e-6)


def test_a_folder_of_sentinel2_needs_no_other_option(safes, tmp_path):
    run(
        "fill",
        safes,
        "--series",
        "--band",
        "NDVI",
        "--quality",
        "auto",
        "--clean",
        "-o",
        tmp_path / "ndvi.nc",
    )
    result = mw.open_result(tmp_path / "ndvi.nc")
    assert_array_equal(result.status == 1, [clouds(seed) for seed in range(len(DAYS))])
    assert_allclose(result.prediction, [ratio("nir", "red")] * len(DAYS), atol=0.03)


def test_level_1c_has_the_offset_too_and_never_joins_level_2a(tmp_path):
    product = tmp_path / "S2B_MSIL1C_20230601T103021_N0509_R108_T33UXP_20230601T134500.SAFE"
    stored = (1e4 * GROUND["red"] + 1000).round().astype("uint16")
    save(product / "GRANULE/L1C_T33UXP/IMG_DATA/T33UXP_20230601T103021_B04.jp2", stored)
    assert_allclose(mw.open_scene(product, band="red"), GROUND["red"], atol=1e-6)
    sentinel2(tmp_path, "20230606")
    with pytest.raises(mw.ModisWarpError, match=r"top-of-atmosphere.*surface reflectance"):
        mw.open_series(tmp_path, band="red")
    save(product / "GRANULE/L1C_T33UXP/IMG_DATA/T33UXP_20230601T103021_B08.jp2", 2 * stored)
    with pytest.raises(mw.ModisWarpError, match=r"holds top-of-atmosphere NDVI, but .* holds NDVI"):
        mw.open_series(tmp_path, band="NDVI")


def test_landsats_collections_come_onto_one_scale_with_a_warning(tmp_path, caplog):
    landsat(tmp_path, "LC08", "20200617")
    name = "LC08_L1TP_193028_20200601_20200722_01_T1_sr_band4.tif"
    save(tmp_path / name, (1e4 * GROUND["red"]).round().astype("int16"))
    assert_allclose(mw.open_series(tmp_path, band="red"), [GROUND["red"]] * 2, atol=LANDSAT_STEP)
    assert f"{name} is of collection 01" in caplog.text


def test_an_export_of_no_known_name_is_masked_by_its_scene_classes(tmp_path):
    bands = np.stack([GROUND["red"], GROUND["nir"], np.where(clouds(0), 9, 4)]).astype("float32")
    path = save(tmp_path / "export.tif", bands, descriptions=("B04", "B08", "SCL"))
    assert_allclose(
        mw.open_scene(path, band="NDVI", quality="auto"), clear(ratio("nir", "red"))[0], atol=1e-6
    )
    assert mw.open_scene(path, quality="auto").common_name.values.tolist() == ["red", "nir"]


def test_a_model_that_was_fitted_to_stored_numbers_fills_the_scaled_product(tmp_path):
    stored = np.where(clouds(0), 0, (GROUND["nir"] + 0.2) / LANDSAT_STEP).round().astype("uint16")
    plain = mw.open_scene(save(tmp_path / "plain.tif", stored, nodata=0))
    scaled = mw.open_scene(save(tmp_path / "LC08_20200601_SR_B5.TIF", stored, nodata=0))
    model = mw.fit(plain, model="gp", effort="fast")
    filled, expected = mw.fill(scaled, model=model), mw.fill(plain, model=model)
    assert_allclose(filled.prediction, expected.prediction * LANDSAT_STEP - 0.2, atol=1e-5)
    assert_allclose(filled.standard_error, expected.standard_error * LANDSAT_STEP, atol=1e-5)


def test_a_threshold_may_be_in_stored_numbers(tmp_path):
    red = mw.open_scene(f"{landsat(tmp_path, 'LC08', '20200601')}SR_B4.TIF")
    for threshold in (10_000, 0.075):
        summary = mw.evaluate(red, models="gp", effort="fast", threshold=threshold).summary
        assert summary["models"][0]["threat"]["threshold"] == pytest.approx(0.075)


@pytest.mark.parametrize("spelling", ["Band {}", "Band_{}", "Band{}"])
def test_a_position_in_a_stack_is_no_band_of_the_sensor(tmp_path, spelling):
    colours = ("blue", "green", "red", "nir", "swir22")
    bands = np.stack([GROUND[colour] for colour in colours]).astype("float32")
    names = [spelling.format(number) for number in range(1, 6)]
    stack = save(tmp_path / "LC08_20200601_stack.tif", bands, descriptions=names)
    assert "common_name" not in mw.open_scene(stack).coords
    with pytest.raises(mw.ModisWarpError, match="has no band 'NDVI'"):
        mw.open_scene(stack, band="NDVI")
    lone = save(tmp_path / "LC08_20200617_SR_B4.tif", bands[2], descriptions=names[:1])
    assert mw.open_scene(lone).common_name == "red"


def test_an_offset_that_was_taken_out_already_is_noticed(tmp_path, caplog):
    name = "S2A_MSIL2A_20220601T103021_N0400_R108_T33UXP_B04.tif"
    mw.open_scene(save(tmp_path / "kept" / name, (1e4 * GROUND["red"] + 1000).astype("uint16")))
    assert not caplog.text
    mw.open_scene(save(tmp_path / "removed" / name, (1e4 * GROUND["red"]).astype("uint16")))
    assert "offset may have been taken out already" in caplog.text
