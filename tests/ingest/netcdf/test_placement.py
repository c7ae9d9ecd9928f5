"""The reader against CF's sections on types, missing data, groups and grid mappings."""

# ruff: noqa: E501  (a grid mapping to a line)
import netCDF4
import numpy as np
import pyproj
import pytest

from modis_warp.api.reading import open_scene
from modis_warp.core.georeference import is_swath
from modis_warp.errors import InputError
from modis_warp.ingest.netcdf.reader import read_netcdf
from tests.ingest.containers import EOS_GRID, SHAPE, as_hdfeos5
from tests.makers import degrees, pattern, save_netcdf, smooth

ROWS, COLUMNS = np.indices((12, 17))
AXES = degrees(np.arange(12.0), np.arange(17.0))
SPHERE = {"earth_radius": 6371229.0}


def projected(path, mapping, proj, units="m", metres=1.0, centre=(20, 50), grid_mapping="crs", **more):
    x, y = pyproj.Proj(proj)(*centre)
    return save_netcdf(
        path,
        a=(("y", "x"), pattern(), {"grid_mapping": grid_mapping}),
        y=(("y",), (y - 1000.0 * np.arange(12)) / metres, {"units": units}),
        x=(("x",), (x + 1000.0 * np.arange(17)) / metres, {"units": units}),
        crs=((), 0, mapping),
        **more,
    )


def first_cell(scene):
    crs = pyproj.CRS(scene.rio.crs.to_wkt())
    return pyproj.Transformer.from_crs(crs, crs.geodetic_crs, always_xy=True).transform(
        scene.x[0], scene.y[0]
    )


@pytest.mark.parametrize(
    ("name", "parameters", "proj"),
    [
        ("sinusoidal", {"semi_major_axis": 6371007.181}, "sinu +R=6371007.181"),
        ("sinusoidal", {"semi_major_axis": 6371007.181, "inverse_flattening": 0.0}, "sinu +R=6371007.181"),
        ("sinusoidal", {"earth_radius": 6371.229, "longitude_of_central_meridian": 9.0}, "sinu +R=6371229 +lon_0=9"),
        ("sinusoidal", {"semi_major_axis": 6378206.4, "semi_minor_axis": 6356583.8}, "sinu +ellps=clrk66"),
        ("sinusoidal", SPHERE | {"horizontal_datum_name": "WGS84"}, "sinu +R=6371229"),
        ("sinusoidal", {"proj4": "+proj=sinu +R=6370000"}, "sinu +R=6370000"),
        ("lambert_conformal_conic", SPHERE | {"standard_parallel": [40.0], "latitude_of_projection_origin": 45.0, "longitude_of_central_meridian": 10.0}, "lcc +lat_1=40 +lat_2=40 +lat_0=45 +lon_0=10 +R=6371229"),
        ("albers_conical_equal_area", SPHERE | {"standard_parallel": 40.0, "latitude_of_projection_origin": 30.0, "longitude_of_projection_origin": 10.0}, "aea +lat_1=40 +lat_2=40 +lat_0=30 +lon_0=10 +R=6371229"),
        ("polar_stereographic", SPHERE | {"standard_parallel": 70.0, "latitude_of_projection_origin": 90.0, "longitude_of_projection_origin": -45.0}, "stere +lat_0=90 +lat_ts=70 +lon_0=-45 +R=6371229"),
        ("polar_stereographic", SPHERE | {"standard_parallel": 71.0, "latitude_of_projection_origin": -90.0, "straight_vertical_longitude_from_pole": 0.0}, "stere +lat_0=-90 +lat_ts=-71 +R=6371229"),
        ("transverse_mercator", SPHERE | {"longitude_of_projection_origin": 15.0, "scale_factor_at_projection_origin": "0.9996"}, "tmerc +lon_0=15 +k=0.9996 +R=6371229"),
        ("mercator", SPHERE | {"standard_parallel": 30.0, "scale_factor_at_projection_origin": 1.0}, "merc +lat_ts=30 +R=6371229"),
        ("lambert_cylindrical_equal_area", SPHERE | {"standard_parallel": 30.0}, "cea +lat_ts=30 +R=6371229"),
    ],
)  # fmt: skip
def test_grid_mappings(tmp_path, caplog, name, parameters, proj):
    path = projected(tmp_path / "a.nc", {"grid_mapping_name": name} | parameters, f"+proj={proj}")
    assert first_cell(read_netcdf(path)) == pytest.approx((20, 50), abs=1e-6)
    assert not caplog.text


@pytest.mark.parametrize(("units", "metres"), [("km", 1e3), ("100 km", 1e5), ("US_survey_foot", 1200 / 3937)])
def test_the_false_origin_is_in_the_units_of_the_axes(tmp_path, units, metres):
    mapping = SPHERE | {"grid_mapping_name": "lambert_azimuthal_equal_area", "false_easting": 4e6 / metres}
    path = projected(tmp_path / "a.nc", mapping, "+proj=laea +x_0=4e6 +R=6371229", units, metres)
    assert first_cell(read_netcdf(path)) == pytest.approx((20, 50), abs=1e-6)


def test_of_two_mappings_the_one_of_the_axes_counts(tmp_path):
    path = projected(
        tmp_path / "a.nc",
        SPHERE | {"grid_mapping_name": "sinusoidal"},
        "+proj=sinu +R=6371229",
        grid_mapping="wgs: lat lon crs: x y",
        wgs=((), 0, {"grid_mapping_name": "latitude_longitude"}),
    )
    assert first_cell(read_netcdf(path)) == pytest.approx((20, 50))


def test_what_cannot_be_trusted_or_used_is_said(tmp_path, caplog):
    mapping, proj = {"grid_mapping_name": "sinusoidal"}, "+proj=sinu +R=6371007.181"
    assert first_cell(read_netcdf(projected(tmp_path / "a.nc", mapping, proj))) == pytest.approx((20, 50))
    assert "no figure of the Earth" in caplog.text
    with pytest.raises(InputError, match="'furlong', which is no length"):
        read_netcdf(projected(tmp_path / "b.nc", mapping, proj, "furlong"))
    positions = {"lat": (("y", "x"), 10 - ROWS / 111, {}), "lon": (("y", "x"), COLUMNS / 111, {})}
    assert is_swath(read_netcdf(projected(tmp_path / "c.nc", mapping, proj, **positions)))
    assert "from where its latitudes and longitudes do" in caplog.text
    assert read_netcdf(projected(tmp_path / "d.nc", mapping, proj, grid_mapping="absent")).rio.crs is None
    assert "cannot be placed, although it has the grid_mapping 'absent'" in caplog.text
    ties = {name: (("j", "i"), values[::4, ::4], {}) for name, (_, values, _) in positions.items()}
    read_netcdf(save_netcdf(tmp_path / "e.nc", a=(("y", "x"), pattern(), {}), **ties))
    assert "cannot be placed, although the file has the coordinate lat" in caplog.text
    gathered = {
        "a": (("t", "point"), pattern(), {}),
        "point": (("point",), np.arange(17), {"compress": "lat lon"}),
    }
    with pytest.raises(InputError, match="gathering"):
        read_netcdf(save_netcdf(tmp_path / "f.nc", **gathered))


def test_a_rotated_pole_keeps_its_place(tmp_path):
    pole = {"grid_north_pole_latitude": 39.25, "grid_north_pole_longitude": -162.0}
    path = save_netcdf(
        tmp_path / "a.nc",
        a=(("rlat", "rlon"), pattern(), {"grid_mapping": "pole"}),
        rlat=(("rlat",), 0.1 * np.arange(12) - 0.55, {"units": "degrees"}),
        rlon=(("rlon",), 0.1 * np.arange(17) - 0.8, {"units": "degrees"}),
        pole=((), 0, pole | {"grid_mapping_name": "rotated_latitude_longitude"}),
    )
    scene = open_scene(path, crs=4326)
    assert (scene.x.mean(), scene.y.mean()) == pytest.approx((18, 50.75), abs=0.1)
    assert scene.count() > 150


def test_coordinates_are_sought_from_the_nearest_group_outwards(tmp_path):
    with netCDF4.Dataset(tmp_path / "a.nc", "w") as file:
        for name, start in (("north", 50), ("south", -20)):
            group = file.createGroup(name)
            group.time_coverage_start = f"{2000 + start}-01-01"
            for dim, size in (("lat", 12), ("lon", 17)):
                group.createDimension(dim, size)
                group.createVariable(dim, "f8", (dim,))[:] = start + np.arange(size)
            group.createVariable("crs", "i4").setncatts(
                {"grid_mapping_name": "latitude_longitude", "earth_radius": 6e6 + start}
            )
            data = group.createGroup("day").createVariable("a", "f4", ("lat", "lon"))
            data.grid_mapping, data[:] = "../crs" if start < 0 else "crs", pattern()
    for band, start in (("north/day/a", 50), ("/south/day/a", -20)):
        scene = read_netcdf(tmp_path / "a.nc", band=band)
        assert (scene.x[0], scene.y[0], scene.time.dt.year) == (start, start, 2000 + start)
        assert scene.rio.crs.to_dict()["R"] == 6e6 + start
    with pytest.raises(InputError, match="more than one a"):
        read_netcdf(tmp_path / "a.nc", band="a")


@pytest.mark.parametrize("columns", [np.arange(17), np.array([0, 4, 8, 12, 16])])
def test_ocean_colour_positions_at_control_points(tmp_path, columns):
    latitude, longitude = 40 + ROWS / 100, 179.9 + COLUMNS / 100
    path = save_netcdf(
        tmp_path / "a.nc",
        geophysical_data__aot_869=(("lines", "pixels"), pattern(), {}),
        geophysical_data__chlor_a=(("lines", "pixels"), pattern(), {}),
        navigation_data__latitude=(("lines", "control"), latitude[:, columns], {}),
        navigation_data__longitude=(("lines", "control"), (longitude[:, columns] + 180) % 360 - 180, {}),
        navigation_data__cntl_pt_cols=(("control",), columns + 1, {}),
    )
    scene = read_netcdf(path)
    assert scene.name == "chlor_a"
    np.testing.assert_allclose(scene.latitude, latitude, atol=1e-4)
    np.testing.assert_allclose(scene.longitude % 360, longitude, atol=1e-4)


def test_an_hdfeos5_grid_in_degrees_with_a_third_axis_last(tmp_path):
    header = {"UpperLeftPointMtrs": "(-80000000.0,40000000.0)", "LowerRightMtrs": "(-70000000.0,30000000.0)"}
    values = smooth((3, *SHAPE))
    fields = {"a": (np.moveaxis(values, 0, -1), {})}
    scene = open_scene(as_hdfeos5(tmp_path, "VNP43C1", fields, header | {"Projection": "GCTP_GEO"}))
    np.testing.assert_array_equal(scene, values)
    assert scene.rio.bounds() == pytest.approx((-80, 30, -70, 40))
    with pytest.raises(InputError, match="GCTP_GOOD, is not supported") as refusal:
        open_scene(as_hdfeos5(tmp_path, "", fields, EOS_GRID | {"Projection": "GCTP_GOOD"}))
    assert "download" not in str(refusal.value).lower()


@pytest.mark.parametrize(
    ("stored", "attributes", "first"),
    [
        (np.int8([-56, -1]), {"valid_range": np.int16([0, 254])}, 200),
        (np.int8([-56, -1]), {"_Unsigned": "true", "valid_range": np.int8([0, -2])}, 200),
        (np.int16([7, -999]), {"scale_factor": 0.1, "missing_value": np.float32(-99.9)}, 0.7),
        (np.int16([7, 3]), {"missing_value": np.int16([2, 3])}, 7),
        (np.int16([7, -32767]), {}, 7),
        (np.int16([7, 101]), {"scale_factor": -2.0, "valid_max": np.int16(100)}, -14),
        (np.float32([0.001, 0.0009]), {"valid_min": 0.001}, 0.001),
        (np.float32([7, -999.9]), {"missing_value": -999.9}, 7),
        (np.uint64([7, 2**64 - 2]), {"_FillValue": np.uint64(2**64 - 2)}, 7),
    ],
)
def test_types_and_missing_data(tmp_path, stored, attributes, first):
    values = stored[(COLUMNS > 0).astype(int)]
    path = save_netcdf(tmp_path / "a.nc", a=(("lat", "lon"), values, attributes | {"units": "m"}), **AXES)
    np.testing.assert_allclose(read_netcdf(path), np.where(COLUMNS > 0, np.nan, first), rtol=1e-6)


def test_a_swath_stack_is_refused_from_its_header(tmp_path):
    path = save_netcdf(
        tmp_path / "a.nc", lat=(("y", "x"), ROWS * 1.0, {}), lon=(("y", "x"), COLUMNS * 1.0, {})
    )
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable(
            "a", "f4", (file.createDimension("time", 3_000_000), "y", "x"), chunksizes=(1, 12, 17)
        )
    with pytest.raises(InputError, match="the limit is"):
        open_scene(path)
