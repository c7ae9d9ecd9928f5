"""A series checks that its dates hold one thing, on one scale, and knows cloudy land from sea."""

import numpy as np
import pytest
from affine import Affine
from numpy.testing import assert_array_equal

import modis_warp as mw
from modis_warp.ingest.shapes.coastline import cells_of
from tests.ingest.series.simulated import days, save_dates, series
from tests.makers import NORTH_UP, save_raster, smooth

KELVINS = series(4, (20, 24), cloud=0)
NDVI = (KELVINS - 275) / 20
EARLY, LATE = days(2, 5, "2022-01-10"), days(2, 5, "2022-01-30")


@pytest.mark.parametrize(
    ("early", "late", "said"),
    [
        (KELVINS, KELVINS - 273.15, "degrees Celsius"),
        (NDVI, (1e4 * NDVI).round(), "only one of them has been scaled"),
        (KELVINS, 50 * KELVINS, "only one of them has been scaled"),
        ((1e3 * NDVI).round(), (1e3 * NDVI).round() + 1000, "Sentinel-2's offset"),
        (KELVINS, KELVINS + 40, None),
        (NDVI, NDVI / 8, None),
        (np.maximum(KELVINS - 288, 0) / 100, np.maximum(KELVINS - 288, 0), None),  # drizzle, then rain
    ],
)
def test_dates_on_different_scales_are_named(tmp_path, caplog, early, late, said):
    save_dates(tmp_path, early[:2], EARLY, "a_%Y%m%d.tif")
    save_dates(tmp_path, late[:2], LATE, "a_%Y%m%d.tif")
    mw.open_series(tmp_path, nodata=np.nan)
    about_scales = [text for text in caplog.messages if "one scale" in text]
    assert [said in text and text.count(".tif") == 2 for text in about_scales] == [True] * bool(said)


@pytest.mark.parametrize(
    ("early", "late", "said"),
    [
        ("ndvi_%Y%j.tif", "evi_%Y%j.tif", "is named as evi"),
        ("LST_Day_%Y%j.tif", "LST_Night_%Y%j.tif", "is named as night"),
        (
            "MOD11A1.A%Y%j.h18v04.006.2022100000000.tif",
            "MOD11A1.A%Y%j.h18v04.061.2022100000000.tif",
            "collection 006",
        ),
        ("first_run_%Y%j.tif", "second_%Y%j.tif", ""),
    ],
)
def test_dates_of_other_quantities_or_collections_are_named(tmp_path, caplog, early, late, said):
    save_dates(tmp_path, KELVINS[:2], EARLY, early)
    save_dates(tmp_path, KELVINS[2:], LATE, late)
    assert_array_equal(mw.open_series(tmp_path), KELVINS)
    assert said in caplog.text
    assert bool(caplog.text) == bool(said)


@pytest.mark.parametrize(("cells", "warned"), [(0.5, True), (3, False)])
def test_grids_half_a_cell_apart_are_named(tmp_path, caplog, cells, warned):
    save_dates(tmp_path, KELVINS[:2], EARLY)
    save_dates(tmp_path, KELVINS[2:], LATE, transform=NORTH_UP * Affine.translation(cells, 0))
    mw.open_series(tmp_path)
    assert ("lst_2022-01-30.tif lie 0.5 of a cell" in caplog.text) == warned


@pytest.mark.parametrize("chunks", [None, "auto"])
@pytest.mark.parametrize("names", [("red", "nir"), ("VV", "VH")])
def test_bands_are_matched_by_name(tmp_path, chunks, names):
    bands = np.stack([KELVINS, KELVINS + 50], axis=1)
    save_dates(tmp_path, bands[:2], EARLY, descriptions=names)
    save_dates(tmp_path, bands[2:, ::-1], LATE, descriptions=names[::-1])
    assert_array_equal(mw.open_series(tmp_path, chunks=chunks), bands)


def test_a_later_edition_replaces_an_earlier_one(tmp_path):
    for made, values in (("2021006151234", KELVINS[:2]), ("2023001000000", KELVINS[2:])):
        save_dates(tmp_path, values, spelling=f"MOD11A1.A%Y%j.h18v04.061.{made}.tif")
    assert_array_equal(mw.open_series(tmp_path), KELVINS[2:])


@pytest.mark.parametrize("band", ["LST_Day_1km", "NDVI"])
def test_a_band_may_name_the_only_layer(tmp_path, band):
    save_dates(tmp_path, KELVINS, spelling=f"field_{band}_doy%Y%j_aid0001.tif")
    assert_array_equal(mw.open_series(tmp_path, band=band), KELVINS)


ROWS, COLUMNS = np.indices((40, 40))
HILL = np.hypot(ROWS - 12, COLUMNS - 30) < 5
# Cells of 2 km on the coast of Gabon, with the sea to the west.
COAST = {"transform": Affine(0.02, 0, 9.1, 0, -0.02, -2.0), "crs": "EPSG:4326"}


def cloudy(shape=(40, 40)):
    values = series(12, shape, cloud=0)
    values[np.random.default_rng(0).random(values.shape) < 0.2] = np.nan
    return values


def sea_of(tmp_path):
    return cells_of(
        "sea", mw.open_scene(save_raster(tmp_path / "grid.tif", smooth((40, 40)), **COAST)), with_coast=False
    )


def test_the_coastline_tells_cloudy_land_from_sea(tmp_path):
    sea, values = sea_of(tmp_path), cloudy()
    assert 0.2 < sea.mean() < 0.8
    assert not (sea & HILL).any()
    save_dates(tmp_path / "land", np.where(sea | HILL, np.nan, values), **COAST)
    assert_array_equal(mw.open_series(tmp_path / "land").in_domain, ~sea)
    save_dates(tmp_path / "sea", np.where(sea, values, np.nan), **COAST)
    assert_array_equal(mw.open_series(tmp_path / "sea").in_domain, sea)
    save_dates(tmp_path / "unplaced", np.where(HILL, np.nan, values), transform=Affine.identity(), crs=None)
    assert_array_equal(mw.open_series(tmp_path / "unplaced").in_domain, ~HILL)


def test_a_cut_has_a_sharp_rim_and_a_lasting_cloud_fades_out(tmp_path):
    inland, values = {"transform": Affine(0.01, 0, 10, 0, -0.01, 50), "crs": "EPSG:4326"}, cloudy()
    corner = ROWS + COLUMNS < 12
    save_dates(tmp_path / "cut", np.where(corner | HILL, np.nan, values), **inland)
    assert_array_equal(mw.open_series(tmp_path / "cut").in_domain, ~corner & ~HILL)
    reach = 12 + np.arange(12)[:, None, None]
    save_dates(tmp_path / "cloud", np.where(reach > ROWS + COLUMNS, np.nan, values), **inland)
    assert "in_domain" not in mw.open_series(tmp_path / "cloud").coords


def test_land_that_always_fails_a_rule_is_a_gap_and_sea_that_does_is_not(tmp_path):
    sea, edge = sea_of(tmp_path), (COLUMNS > 35) & (ROWS < 6)
    save_dates(tmp_path / "days", series(12, (40, 40), cloud=0), **COAST)
    flags = (np.isnan(cloudy()) | sea | edge).astype("uint8")
    save_dates(tmp_path / "days", flags, spelling="qa_%Y-%m-%d.tif", **COAST)
    domain = mw.open_series(tmp_path / "days", quality="qa=0").in_domain.values
    assert domain[~sea].all()
    assert domain[sea].mean() < 0.15  # only what is within the coastline's own error


def test_cells_that_the_quality_layer_calls_cloudy_are_gaps_wherever_they_lie(tmp_path):
    nowhere, edge = {"transform": Affine.identity(), "crs": None}, COLUMNS < 5
    values = np.where(edge | HILL, np.nan, cloudy())
    save_dates(tmp_path, values, spelling="MOD11A1_LST_Day_1km_%Y_%j.tif", **nowhere)
    flags = np.where(np.isnan(values) & ~HILL, 2, 0).astype("uint8")
    save_dates(tmp_path, flags, spelling="MOD11A1_QC_Day_%Y_%j.tif", **nowhere)
    assert_array_equal(mw.open_series(tmp_path).in_domain, ~HILL)


@pytest.mark.parametrize("bbox", [None, (8.6, -2.5, 10.1, 0)])
def test_the_real_coast_of_gabon_keeps_its_land_under_a_strict_rule(real_data, bbox):
    folder = real_data / "series/MOD13A2"
    stack = mw.open_series(folder, quality="pixel_reliability=0", bbox=bbox)
    land, valued = (
        cells_of("land", stack, with_coast=False),
        mw.open_series(folder, bbox=bbox).notnull().any("time"),
    )
    assert (stack.isnull().all("time") & land).sum() > 0.2 * land.sum()
    # The few others are lagoons and rivers, which the product flags as water.
    assert stack.in_domain.values[land & valued.values].mean() > 0.99
    assert stack.in_domain.values[~land].mean() < 0.05
