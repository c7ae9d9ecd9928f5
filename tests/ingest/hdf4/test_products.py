import json
from datetime import datetime

import numpy as np
import pytest
import xarray as xr

from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.ingest.scene import describe
from modis_warp.sample.hdfeos import DataSet, inventory_metadata, write_hdf4
from modis_warp.sample.orbit import Overpass
from tests.ingest.hdf4.simulated import (
    SINUSOIDAL,
    cell_degrees,
    pattern,
    pattern_error,
    write_grid,
    write_painted,
)

RAMP = np.arange(200, dtype=np.int16).reshape(10, 20)
KELVIN = {"units": "K", "scale_factor": 0.5, "_FillValue": np.int16(0)}


@pytest.mark.parametrize(
    ("product", "grid", "attributes", "expected"),
    [
        ("MOD11A1", "G", {"scale_factor": 0.002, "add_offset": 0.49}, 0.69),
        ("MYD11A1", "G", {"scale_factor": 1.0, "add_offset": -65.0, "units": "deg"}, 35),
        ("", "MODIS_Grid_Daily_1km_LST", {"scale_factor": 0.002, "add_offset": 0.49}, 0.69),
        ("MOD13Q1", "G", {"scale_factor": 10000.0}, 0.01),
        ("", "MODIS_Grid_16DAY_1km_VI", {"scale_factor": 100.0, "units": "degrees"}, 1),
        ("", "G", {"scale_factor": 10000.0, "units": "reflectance"}, 0.01),
        ("MOD09GA", "G", {"scale_factor": 0.0001, "units": "reflectance"}, 0.01),
        ("MOD09GA", "G", {"scale_factor": 25.0, "units": "meters"}, 2500),
        ("MOD16A2", "G", {"scale_factor": 10000.0, "units": "J/m^2/day"}, 1e6),
        ("MOD08_D3", "G", {"scale_factor": 0.01, "add_offset": -15000.0}, 151),
        ("MYD21A2", "G", {"scale_factor": "n/a", "add_offset": "n/a", "units": "K"}, 100),
    ],
)
def test_each_product_is_scaled_by_its_own_rule(tmp_path, caplog, product, grid, attributes, expected):
    fields = {"value": (RAMP, attributes | {"_FillValue": np.int16(-1)})}
    scene = open_scene(write_grid(tmp_path / "p.hdf", fields, short_name=product, name=grid))
    assert float(scene[5, 0]) == pytest.approx(expected)
    assert not {"scale_factor", "add_offset", "_FillValue"} & {*scene.attrs, *scene.encoding}
    assert not caplog.records


def test_an_unknown_rule_is_named(tmp_path, caplog):
    fields = {"value": (RAMP, {"scale_factor": 2.0, "add_offset": 10.0})}
    assert open_scene(write_grid(tmp_path / "p.hdf", fields, short_name=""))[5, 0] == 180
    assert "scaling rule is unknown" in caplog.text


def test_fill_and_range_apply_to_stored_numbers_and_the_users_range_to_physical(tmp_path):
    path = write_grid(tmp_path / "p.hdf", {"LST": (RAMP, KELVIN | {"valid_range": np.int16([0, 149])})})
    np.testing.assert_array_equal(open_scene(path).notnull(), (RAMP > 0) & (RAMP < 150))
    scene = open_scene(path, nodata=30, valid_range=(10, 20))
    np.testing.assert_array_equal(scene.notnull(), (RAMP >= 20) & (RAMP <= 40) & (RAMP != 30))


def test_an_undeclared_fill_value_is_not_taken_for_data(tmp_path, caplog):
    stored = np.where(RAMP % 20 < 5, -9999, RAMP).astype(np.int16)
    scene = open_scene(write_grid(tmp_path / "p.hdf", {"LST": (stored, {"units": "K"})}))
    np.testing.assert_array_equal(scene.isnull(), stored == -9999)
    assert "nodata=" in caplog.text


def test_quality_bits_make_gaps(tmp_path):
    flags = RAMP.astype(np.uint8)
    path = write_grid(tmp_path / "p.hdf", {"LST": (RAMP + 1, KELVIN), "QC_Day": (flags, {})})
    scene = open_scene(path, quality="QC_Day:2-3=0,1")
    np.testing.assert_array_equal(scene.notnull(), (flags >> 2) & 3 < 2)
    with pytest.raises(InputError, match=r"no field 'QA'.*LST, QC_Day"):
        open_scene(path, quality="QA:0=0")


@pytest.mark.parametrize(
    ("name", "attributes", "reason"),
    [
        ("QC_Day", {}, "named 'QC_Day'"),
        ("state_1km", {"units": "bit field"}, "units are 'bit field'"),
        ("LC_Type1", {"units": "class number"}, "units are 'class number'"),
        ("Extent", {"units": "none", "Key": "0=missing, 25=no snow, 200=snow"}, "legend reads"),
        ("Cloud_Phase_Infrared", {"units": "none", "scale_factor": 1.0}, "named"),
    ],
)
def test_codes_are_refused_with_the_reason(tmp_path, name, attributes, reason):
    path = write_grid(tmp_path / "p.hdf", {name: (RAMP, attributes)})
    for band in (None, name):
        with pytest.raises(InputError, match=f"class codes or a bit field.*{reason}"):
            open_scene(path, band=band)
    assert open_scene(path, band=name, valid_range=(0, 50)).max() == 50


def test_codes_that_nothing_declares_are_known_by_their_values(tmp_path):
    with pytest.raises(InputError, match="only 4 distinct values"):
        open_scene(write_grid(tmp_path / "p.hdf", {"layer": (RAMP // 50, {"_FillValue": np.int16(-1)})}))


def test_a_measurement_that_shares_its_field_with_codes_keeps_only_its_range(tmp_path):
    attributes = {"units": "none", "Key": "0-100=NDSI snow, 150=cloud", "_FillValue": np.int16(255)}
    scene = open_scene(write_grid(tmp_path / "p.hdf", {"NDSI_Snow_Cover": (RAMP, attributes)}))
    np.testing.assert_array_equal(scene.notnull(), RAMP <= 100)


def test_fields_are_found_by_name_part_number_and_plane(tmp_path, caplog):
    fields = {
        "SolarZenith": (RAMP, KELVIN),
        "sur_refl_b01": (RAMP + 2, KELVIN),
        "sur_refl_b10": (RAMP + 4, KELVIN),
        "16 days BRDF": (np.stack([RAMP + 6, RAMP + 8], axis=-1), KELVIN | {"units": "none"}),
    }
    path = write_grid(tmp_path / "p.hdf", fields)
    for band, first in [(None, 1), (1, 1), ("10", 2), ("SUR_REFL_B10", 2), ("brdf[2]", 4)]:
        assert open_scene(path, band=band)[0, 0] == first
    assert "using sur_refl_b01" in caplog.text
    stack = open_scene(path, band=["b10", "BRDF"])
    assert stack[:, 0, 0].values.tolist() == [2, 3, 4]
    assert stack.band_units.values.tolist() == ["K", "1", "1"]
    assert "units" not in stack.attrs
    for band, message in [
        ("sur", "more than one"),
        ("NDVI", "no field.*sur_refl_b01"),
        ("BRDF[3]", "1 to 2"),
    ]:
        with pytest.raises(InputError, match=message):
            open_scene(path, band=band)
    assert [band["name"] for band in json.loads(json.dumps(describe(path)))["bands"]] == list(fields)


def test_a_sinusoidal_tile_lies_on_the_modis_sphere(tmp_path):
    scene = open_scene(write_grid(tmp_path / "p.hdf", {"LST": (RAMP, KELVIN)}))
    assert scene.rio.resolution() == pytest.approx((926.625433, -926.625433))
    longitude, latitude = (degrees[0, 0] for degrees in cell_degrees(scene))
    assert latitude == pytest.approx(10 - 1 / 240, abs=1e-6)
    assert longitude == pytest.approx((-40 + 1 / 240) / np.cos(np.radians(latitude)), abs=1e-6)


def test_cells_beyond_the_edge_of_the_globe_are_not_gaps(tmp_path):
    corners = {
        "UpperLeftPointMtrs": "(-20015109.354,2223901.04)",
        "LowerRightMtrs": "(-18903158.83,1111950.52)",
    }
    scene = open_scene(write_grid(tmp_path / "p.hdf", {"LST": (RAMP, KELVIN)}, header=SINUSOIDAL | corners))
    assert not scene.in_domain[0, 0]
    assert scene.in_domain[-1, -1]


@pytest.mark.parametrize(
    ("corners", "bounds"),
    [
        (("(-180000000.0,90000000.0)", "(180000000.0,-90000000.0)"), (-180, -90, 180, 90)),
        (("(-180.0,90.0)", "(180.0,-90.0)"), (-180, -90, 180, 90)),
        (("DEFAULT", "DEFAULT"), (-180, -90, 180, 90)),
        (("(-10030000.0,5015000.0)", "(9000036.0,0.0)"), (-10.5, 0, 9.01, 5.25)),
    ],
)
def test_geographic_corners_in_each_notation(tmp_path, corners, bounds):
    header = {"UpperLeftPointMtrs": corners[0], "LowerRightMtrs": corners[1], "Projection": "GCTP_GEO"}
    scene = open_scene(write_grid(tmp_path / "p.hdf", {"LST": (RAMP, KELVIN)}, header=header))
    assert scene.rio.crs.to_epsg() == 4326
    assert scene.rio.bounds() == pytest.approx(bounds)


def test_polar_and_utm_grids(tmp_path):
    corners = {"UpperLeftPointMtrs": "(-500,500)", "LowerRightMtrs": "(19500,-9500)"}
    polar = corners | {"Projection": "GCTP_LAMAZ", "ProjParams": "(6371228,0,0,0,0,-90000000,0,0,0,0,0,0,0)"}
    scene = open_scene(write_grid(tmp_path / "a.hdf", {"LST": (RAMP, KELVIN)}, header=polar))
    assert cell_degrees(scene)[1][0, 0] == pytest.approx(-90)
    utm = corners | {"Projection": "GCTP_UTM", "ZoneCode": -33, "SphereCode": 12}
    assert (
        open_scene(write_grid(tmp_path / "b.hdf", {"LST": (RAMP, KELVIN)}, header=utm)).rio.crs.to_epsg()
        == 32733
    )


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"Projection": "GCTP_ISINUS"}, "GCTP_ISINUS, is not supported"),
        ({"XDim": 10**9}, "its image is"),
        ({"LowerRightMtrs": SINUSOIDAL["UpperLeftPointMtrs"]}, "no area"),
        ({"ProjParams": "none"}, ""),
    ],
)
def test_a_grid_that_cannot_be_placed_is_refused(tmp_path, change, cause):
    with pytest.raises(InputError, match=f"cannot be placed.*{cause}"):
        open_scene(write_grid(tmp_path / "p.hdf", {"LST": (RAMP, KELVIN)}, header=SINUSOIDAL | change))


def test_neighbouring_tiles_are_joined_cell_for_cell(tmp_path):
    below = {
        "UpperLeftPointMtrs": "(-4429269.570007,1102684.265337)",
        "LowerRightMtrs": "(-4410737.061347,1093418.011007)",
    }
    first = write_grid(tmp_path / "a.hdf", {"LST": (RAMP, KELVIN)})
    second = write_grid(tmp_path / "b.hdf", {"LST": (RAMP + 300, KELVIN)}, header=SINUSOIDAL | below)
    mosaic = open_scene([second, first])
    assert mosaic.shape == (20, 40)
    np.testing.assert_array_equal(mosaic[:10, :20], open_scene(first))
    np.testing.assert_array_equal(mosaic[10:, 20:], open_scene(second))
    np.testing.assert_array_equal(mosaic.in_domain, np.kron(np.eye(2), np.ones((10, 20))))


def test_a_raster_is_coarsened_by_averaging_and_reprojected_in_place(tmp_path):
    source = open_scene(write_painted(tmp_path / "g.hdf"), crs=32611, resolution=1000)[14:46, 20:80]
    source = source.drop_vars("in_domain")
    source.rio.to_raster(tmp_path / "r.tif")
    coarse = open_scene(tmp_path / "r.tif", resolution="2km")
    np.testing.assert_allclose(coarse, source.coarsen(y=2, x=2).mean(), rtol=1e-6)
    turned = open_scene(tmp_path / "r.tif", crs="EPSG:3413")
    assert turned.rio.crs.to_epsg() == 3413
    assert np.nanmax(pattern_error(turned)) < 0.25
    assert 0.3 < turned.in_domain.mean() < 0.95
    xr.testing.assert_allclose(open_scene(tmp_path / "r.tif", like=coarse), coarse)


@pytest.mark.filterwarnings("ignore:Dataset has no geotransform")
def test_options_that_do_not_apply_are_refused(tmp_path):
    tile = write_grid(tmp_path / "p.hdf", {"LST": (RAMP, KELVIN)})
    xr.DataArray(RAMP / 7, dims=("y", "x")).rio.to_raster(tmp_path / "plain.tif")
    for path, choices, message in [
        (tile, {"quantity": "reflectance"}, "`quantity` does not apply"),
        (tile, {"swath_blocks": True}, "swath_blocks=True does not apply"),
        (tile, {"geolocation": tile}, "`geolocation` does not apply"),
        (tmp_path / "plain.tif", {"quantity": "reflectance"}, "`quantity` does not apply"),
        (tmp_path / "plain.tif", {"resolution": 500}, "no coordinate reference system"),
        ([tile, write_painted(tmp_path / "g.hdf")], {}, "cannot form one mosaic"),
        ([], {}, "No input"),
    ]:
        with pytest.raises(InputError, match=message):
            open_scene(path, **choices)


@pytest.mark.parametrize(("field", "resolution", "tolerance"), [("fine", "2km", 0.4), ("coarse", "10km", 2)])
def test_an_atmosphere_swath_at_1_and_5_km(tmp_path, field, resolution, tolerance):
    longitude, latitude = Overpass(scans=5).positions()
    ties = slice(2, None, 5), slice(2, 1350, 5)  # 270 of them, one short of Level-1B's
    stored = np.round(pattern(longitude, latitude) / 0.01 - 15000).astype(np.int16)
    attributes = {"units": "K", "scale_factor": 0.01, "add_offset": -15000.0, "_FillValue": np.int16(-32768)}
    coarse_axes = ["Cell_Along_Swath_5km:mod06", "Cell_Across_Swath_5km:mod06"]
    datasets = {
        "Longitude": DataSet(longitude[ties].astype(np.float32), coarse_axes),
        "Latitude": DataSet(latitude[ties].astype(np.float32), coarse_axes),
        "coarse": DataSet(stored[ties], coarse_axes, attributes),
        "fine": DataSet(stored, [axis.replace("5km", "1km") for axis in coarse_axes], attributes),
    }
    metadata = {"CoreMetadata.0": inventory_metadata("MOD06_L2", datetime(2020, 1, 1))}
    path = write_hdf4(tmp_path / "p.hdf", datasets, metadata)
    scene = open_scene(path, band=field, resolution=resolution)
    assert np.nanmax(pattern_error(scene)) < tolerance
    assert (scene.notnull() == scene.in_domain).all()
    with pytest.raises(InputError, match="different sizes"):
        open_scene(path, band=["fine", "coarse"])


def test_the_default_field_is_the_first_with_values_and_an_empty_one_names_it(tmp_path):
    path = write_grid(tmp_path / "p.hdf", {"LST_Day": (0 * RAMP, KELVIN), "LST_Night": (RAMP, KELVIN)})
    assert open_scene(path).attrs["long_name"] == describe(path)["default_band"] == "LST_Night"
    with pytest.raises(InputError, match=r"no observed cells in LST_Day.*that has some: LST_Night"):
        open_scene(path, band="LST_Day")
    with pytest.raises(InputError, match="Loosen"):
        open_scene(path, valid_range=(500, 600))


def test_a_global_grid_is_cut_to_the_latitudes_of_a_polar_crs(tmp_path):
    header = {"UpperLeftPointMtrs": "DEFAULT", "LowerRightMtrs": "DEFAULT", "Projection": "GCTP_GEO"}
    path = write_grid(tmp_path / "p.hdf", {"LST": (RAMP + 1, KELVIN)}, header=header)
    scene = open_scene(path, crs="EPSG:3413", resolution="500km")
    assert max(scene.shape) < 20
    assert scene.notnull().all()
