import json
import logging

import numpy as np
import pytest

from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.ingest.hdf4.l1b_bands import brightness_temperature
from modis_warp.ingest.hdf4.reader import read_hdf
from modis_warp.ingest.hdf4.selection import Selection
from modis_warp.ingest.scene import describe
from modis_warp.sample.hdfeos import DataSet, inventory_metadata, write_hdf4
from modis_warp.sample.l1b import DEAD_DETECTOR, Granule, calibration
from modis_warp.sample.orbit import Overpass
from tests.ingest.hdf4.simulated import (
    NADIR,
    SINUSOIDAL,
    constant,
    painted,
    pattern_error,
    write_grid,
    write_painted,
)


def write_every_band(path, granule):
    return granule.write(
        path, {band: constant(granule, 5000 + 100 * i) for i, band in enumerate(granule.bands)}
    )


def pixels(path, **choices):
    return read_hdf(path, Selection(**choices)).image


@pytest.mark.parametrize(
    ("product", "count"), [("MOD021KM", 38), ("MYD02SSH", 38), ("MYD02HKM", 7), ("MOD02QKM", 2)]
)
def test_every_band_of_every_product_gets_its_own_scale_and_offset(tmp_path, product, count):
    granule = Granule(Overpass(scans=2, frames=20, first_frame=665), product)
    scene = open_scene(write_every_band(tmp_path / "g.hdf", granule), band="all")
    assert scene.dims == ("band", "y", "x")
    assert scene.sizes["band"] == count
    means = dict(zip(scene.band_name.values, scene.mean(["y", "x"]).values, strict=True))
    for i, band in enumerate(granule.bands):
        scale, offset = calibration(band)
        assert means[f"band {band}"] == pytest.approx(scale * (5000 + 100 * i - offset), rel=1e-5)


def test_the_default_is_band_3_radiance_at_10_km(tmp_path):
    scene = open_scene(write_every_band(tmp_path / "g.hdf", Granule(NADIR)))
    assert scene.dims == ("y", "x")
    assert scene.rio.resolution() == (10_000, -10_000)
    assert scene.attrs["long_name"] == "MODIS band 3 (0.469 um) radiance"
    assert scene.attrs["units"] == "W m-2 um-1 sr-1"
    assert scene.attrs["lower_bound"] == 0
    assert scene.time == np.datetime64("2021-06-15T20:30")


@pytest.mark.parametrize(("band", "numbers"), [([31, "1"], [31, 1]), ("13,14HI,b08", [13, 14.5, 8])])
def test_bands_come_in_the_order_asked(tmp_path, band, numbers):
    scene = open_scene(write_every_band(tmp_path / "g.hdf", Granule(NADIR)), band=band)
    assert scene.band.values.tolist() == numbers


def test_an_absent_band_lists_those_present(tmp_path):
    path = write_every_band(tmp_path / "g.hdf", Granule(NADIR, "MOD02HKM"))
    with pytest.raises(InputError, match=r"no band 31. Bands present: 1, 2, 3, 4, 5, 6, 7"):
        open_scene(path, band=31)


def test_a_single_band_file_uses_its_band_and_says_so(tmp_path, caplog):
    path = write_painted(tmp_path / "g.hdf", band="4")
    assert "band 4" in open_scene(path).attrs["long_name"]
    assert "using band 4, its only band" in caplog.text
    with pytest.raises(InputError, match="Bands present: 4"):
        open_scene(path, band=3)


def test_reflectance_has_its_own_scale_and_may_dip_below_zero(tmp_path):
    granule = Granule(NADIR)
    path = granule.write(tmp_path / "g.hdf", {"8": constant(granule, 300)})
    image = pixels(path, bands=("8",), quantity="reflectance")
    np.testing.assert_allclose(image, 0.015 * 1.455e-3 * (300 - 316.9722), rtol=1e-5)


@pytest.mark.parametrize(
    ("band", "terra", "aqua"), [(20, 0.48771, 0.47985), (31, 9.56710, 9.56380), (32, 8.94216, 8.93535)]
)
def test_radiances_of_a_300_k_black_body(band, terra, aqua):
    for platform, radiance in (("Terra", terra), ("Aqua", aqua)):
        kelvin = brightness_temperature(np.array([radiance, 0, -1]), band, platform)
        np.testing.assert_allclose(kelvin, [300, np.nan, np.nan], atol=1e-3)


@pytest.mark.parametrize(("product", "kelvin"), [("MOD021KM", 294.084), ("MYD021KM", 294.103)])
def test_brightness_temperature_follows_the_platform(tmp_path, product, kelvin):
    granule = Granule(NADIR, product)
    scale, offset = calibration("31")
    path = granule.write(tmp_path / "g.hdf", {"31": constant(granule, round(8.75526 / scale + offset))})
    scene = open_scene(path, band=31, quantity="brightness-temperature")
    assert float(scene.mean()) == pytest.approx(kelvin, abs=0.005)
    assert scene.attrs["units"] == "K"


@pytest.mark.parametrize(
    ("band", "quantity", "message"),
    [
        (31, "reflectance", "or brightness_temperature"),
        (26, "brightness_temperature", "or reflectance"),
        (3, "heat", "not a quantity"),
    ],
)
def test_a_quantity_that_a_band_lacks_is_refused(tmp_path, band, quantity, message):
    with pytest.raises(InputError, match=message):
        open_scene(write_every_band(tmp_path / "g.hdf", Granule(NADIR)), band=band, quantity=quantity)


def test_every_flag_is_masked_and_counted_and_saturation_warns(tmp_path, caplog):
    granule = Granule(NADIR)
    flags = [*range(65524, 65536), 65520, 65500, 40000, 32768]
    scaled = constant(granule, 32767)
    scaled[0, : len(flags)] = flags
    uncertain = np.zeros(scaled.shape, bool)
    uncertain[5, :3] = True
    path = granule.write(tmp_path / "g.hdf", {"3": scaled}, uncertain)

    image = pixels(path)
    np.testing.assert_array_equal(image.isnull(), (scaled > 32767) | uncertain)
    assert image.attrs["flagged_pixels"] == len(flags) + 3
    assert image.attrs["saturated_pixels"] == 2
    assert "2 pixels are saturated" in caplog.text
    assert "biased low" in caplog.text
    np.testing.assert_array_equal(pixels(path, keep_uncertain=True).isnull(), scaled > 32767)

    counts = json.loads(json.dumps(describe(path)))["bands"][0]["flags"]
    assert (counts["saturated"], counts["nadir door shut"], counts["too uncertain"]) == (2, 3, 3)
    assert sum(counts.values()) == len(flags) + 3


def test_failed_aggregation_in_band_2_is_not_counted_as_saturation_but_warns(tmp_path, caplog):
    granule = Granule(NADIR)
    scaled = constant(granule, 9000)
    scaled[:2] = 65528
    assert pixels(granule.write(tmp_path / "g.hdf", {"2": scaled}), bands=("2",)).saturated_pixels == 0
    assert "200 pixels could not be aggregated" in caplog.text


def test_a_clean_granule_gives_no_warning(tmp_path, caplog):
    with caplog.at_level(logging.INFO, "modis_warp"):
        open_scene(write_painted(tmp_path / "g.hdf"))
    assert not caplog.records


def test_dead_detectors_are_gaps_at_500_m_and_averaged_over_at_10_km(tmp_path):
    granule = Granule(NADIR, "MYD02HKM")
    scaled = painted(granule, "6")
    scaled[np.arange(len(scaled)) % 4 > 0] = DEAD_DETECTOR
    path = granule.write(tmp_path / "g.hdf", {"6": scaled})
    fine, coarse = (open_scene(path, band=6, resolution=size) for size in (500, "10km"))
    assert float(fine.notnull().where(fine.in_domain).mean()) == pytest.approx(0.25, abs=0.04)
    assert float(coarse.notnull().where(coarse.in_domain).mean()) > 0.9


def test_a_night_granule_has_only_its_emissive_bands_and_band_26(tmp_path):
    path = write_every_band(tmp_path / "g.hdf", Granule(NADIR, night_scans=(0, 1, 2, 3)))
    with pytest.raises(InputError, match=r"night granule.*emissive band"):
        open_scene(path)
    assert open_scene(path, band=[3, 26, 31]).notnull().any(["y", "x"]).values.tolist() == [False, True, True]


def test_a_night_500_m_file_with_no_bands_is_refused(tmp_path):
    granule = Granule(NADIR, "MOD02HKM", night_scans=(0, 1, 2, 3))
    with pytest.raises(InputError, match=r"no bands.*night"):
        open_scene(granule.write(tmp_path / "g.hdf", {}))


def test_the_night_scans_of_a_mixed_granule_are_missing(tmp_path):
    image = pixels(write_painted(tmp_path / "g.hdf", night_scans=(3,)))
    assert image[:30].notnull().all()
    assert image[30:].isnull().all()


def test_a_band_with_nothing_but_flags_is_refused(tmp_path):
    granule = Granule(NADIR)
    with pytest.raises(InputError, match=r"all are flagged \(4,000 nadir door shut\)"):
        open_scene(granule.write(tmp_path / "g.hdf", {"3": constant(granule, 40000)}))


def test_the_user_can_reject_pixels(tmp_path):
    granule = Granule(NADIR)
    scaled = constant(granule, 1000)
    scaled[0], scaled[1] = 7, 30000
    path = granule.write(tmp_path / "g.hdf", {"3": scaled})
    assert pixels(path, nodata=7, valid_range=(0, 100)).isnull().sum("x")[:3].values.tolist() == [100, 100, 0]
    with pytest.raises(InputError, match="Loosen"):
        open_scene(path, valid_range=(-5, -1))


def test_a_quality_rule_may_name_a_field_of_the_mod03(tmp_path):
    land = np.zeros((40, 100), np.uint8)
    land[:, :30] = 1
    fields = dict(zip(("Longitude", "Latitude"), NADIR.positions(), strict=True)) | {"Land/SeaMask": land}
    companion = write_hdf4(
        tmp_path / "geo.hdf",
        {name: DataSet(values, ["y", "x"]) for name, values in fields.items()},
        {"CoreMetadata.0": inventory_metadata("MYD03", Granule.start)},
    )
    path = write_painted(tmp_path / "g.hdf", short_name="MYD02HKM")
    image = open_scene(
        path, geolocation=companion, quality="Land/SeaMask=1", swath_blocks=True, resolution=500
    )
    np.testing.assert_array_equal(image.in_domain, image.notnull())  # the sea is no gap in the land
    np.testing.assert_array_equal(image.notnull(), land.repeat(2, 0).repeat(2, 1))


@pytest.mark.parametrize("scans", [1, 203, 204])
def test_any_number_of_scans(tmp_path, scans):
    path = write_painted(tmp_path / "g.hdf", Overpass(scans=scans, frames=40, first_frame=655))
    assert open_scene(path, swath_blocks=True).shape == (scans, 4)
    assert np.nanmax(pattern_error(open_scene(path))) < 1


@pytest.mark.parametrize(
    "name",
    ["a1.21166.2030.1000m.hdf", "MOD02QKM.A2000001.0000.061.hdf", "été à São Tomé/my scene.tif", "A.L1B_LAC"],
)
def test_the_name_does_not_matter(tmp_path, name):
    path = tmp_path / name
    path.parent.mkdir(exist_ok=True)
    assert open_scene(str(write_painted(path))).attrs["source"] == path.name
    summary = describe(path)
    assert (summary["product"], summary["platform"]) == ("MYD021KM", "Aqua")
    assert summary["start_time"] == "2021-06-15T20:30:00Z"
    assert summary["centre_longitude"] == pytest.approx(-118, abs=0.05)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize(
    ("product", "metres", "bands"), [("MOD021KM", 1000, ("3", "8", "31")), ("MOD02HKM", 500, ("3",))]
)
def test_satpy_finds_the_same_radiances_and_positions(tmp_path, product, metres, bands):
    import dask
    import satpy

    from modis_warp.grids.geolocation import to_degrees
    from tests.ingest.hdf4.simulated import kilometres_apart

    granule = Granule(Overpass(scans=3), product)
    random = np.random.default_rng(0)
    shape = constant(granule, 0).shape
    scaled = {band: random.integers(0, 34000, shape).astype(np.uint16) for band in granule.bands}
    path = granule.write(
        tmp_path / f"{product}.A2021166.2030.061.2021167000000.hdf", scaled, random.random(shape) < 0.05
    )
    files = [path]
    if metres == 500:  # satpy places 500 m pixels only with a MOD03
        files.append(granule.write_geolocation(tmp_path / "MOD03.A2021166.2030.061.2021167000000.hdf"))

    with dask.config.set(scheduler="synchronous"):
        theirs = satpy.Scene(reader="modis_l1b", filenames=list(map(str, files)))
        theirs.load(bands, calibration="radiance", resolution=metres)
        for band in bands:
            swath = read_hdf(path, Selection((band,)))
            np.testing.assert_allclose(swath.image, theirs[band].values, rtol=1e-5, atol=1e-5)
        their_positions = [np.asarray(array) for array in theirs[band].attrs["area"].get_lonlats()]
    distances = kilometres_apart(
        to_degrees(swath.geolocation.vectors(*map(np.arange, shape))), their_positions
    )
    assert distances.mean() < 0.02
    assert distances.max() < 0.4


@pytest.mark.parametrize(
    ("place", "epsg"),
    [
        ({"Projection": "GCTP_UTM", "ZoneCode": -31, "SphereCode": -1}, 32731),
        (
            {
                "Projection": "GCTP_GEO",
                "UpperLeftPointMtrs": "(10000000,46000000)",
                "LowerRightMtrs": "(11000000,45000000)",
            },
            4326,
        ),
        ({}, None),
    ],
    ids=["UTM", "degrees", "sinusoidal"],
)
def test_a_granule_that_the_archive_has_reprojected_is_a_grid(tmp_path, place, epsg):
    stored = np.arange(6000, 6000 + 30 * 100, dtype="uint16").reshape(30, 100)
    stored[:, 50:] = stored[10:12] = 65535  # the edge of the swath, and a lost scan
    calibration = {
        f"{kind}_{part}": 2.0 for kind in ("radiance", "reflectance") for part in ("scales", "offsets")
    }
    fields = {"EV_250_Aggr1km_RefSB": (stored, {"band_names": "1", **calibration})}
    scene = open_scene(
        write_grid(tmp_path / "a.hdf", fields, short_name="MOD021KM", header=SINUSOIDAL | place)
    )
    np.testing.assert_array_equal(scene, np.where(stored == 65535, np.nan, 2 * (stored - 2.0)))
    np.testing.assert_array_equal(scene.in_domain, np.broadcast_to(np.arange(100) < 50, stored.shape))
    assert scene.rio.crs.to_epsg() == epsg


def test_an_index_of_a_swath_is_made_of_its_reflectances(tmp_path):
    granule = Granule(NADIR, "MYD021KM")
    path = granule.write(tmp_path / "a.hdf", {"1": constant(granule, 2000), "2": constant(granule, 9000)})
    red, nir = open_scene(path, band="red,nir", quantity="reflectance")
    np.testing.assert_allclose(open_scene(path, band="NDVI"), (nir - red) / (nir + red), rtol=1e-5)
