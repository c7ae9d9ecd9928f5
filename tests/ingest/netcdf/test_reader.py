import json

import netCDF4
import numpy as np
import pytest
import rasterio.shutil
from affine import Affine

from modis_warp.api.reading import open_scene
from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.errors import InputError
from modis_warp.ingest.netcdf.reader import describe_netcdf, read_netcdf
from tests.makers import NORTH_UP, UTM, degrees, pattern, save_netcdf, save_raster

GRID = ("lat", "lon")
AXES = degrees(np.float32(40.05 + 0.1 * np.arange(12)), np.float32(350.05 + 0.1 * np.arange(17)))


@pytest.mark.parametrize("file_format", ["NETCDF4", "NETCDF3_CLASSIC"])
@pytest.mark.parametrize("chunks", [None, {"y": 5}])
def test_a_packed_time_series_on_degrees(tmp_path, file_format, chunks):
    stored = pattern((3, 12, 17), "int16")
    stored[0, 0, :4] = -1, -2, 5000, 50
    packing = {"scale_factor": np.float32(0.01), "add_offset": 273.0, "units": "K"}
    marks = {"_FillValue": -1, "missing_value": np.int16(-2), "valid_range": np.int16([60, 4000])}
    path = save_netcdf(
        tmp_path / "été 1.nc",
        file_format,
        sst=(("time", *GRID), stored, packing | marks),
        time=(("time",), [0.0, 1, 2.5], {"units": "days since 2020-02-28"}),
        **AXES,
    )
    scene = read_netcdf(path, chunks=chunks)
    expected = stored * 0.01 + 273
    expected[0, 0, :4] = np.nan
    np.testing.assert_array_equal(scene, expected.astype("float32"))
    assert (scene.chunks is None) == (chunks is None)
    assert scene.time[2] == np.datetime64("2020-03-01T12")
    assert transform_of(scene).almost_equals(Affine(0.1, 0, 350, 0, 0.1, 40), 1e-9)
    assert scene.rio.crs == "EPSG:4326"
    assert scene.attrs == {
        "long_name": "sst",
        "units": "K",
        "source": "été 1.nc",
        "lower_bound": 273.6,
        "upper_bound": 313,
    }
    assert json.loads(json.dumps(describe_netcdf(path), allow_nan=False))["time_steps"] == 3


def test_unsigned_bytes_and_a_valid_range_given_unpacked(tmp_path):
    stored = (np.arange(204) + 52).astype("uint8").reshape(12, 17)
    attributes = {"_Unsigned": "true", "_FillValue": np.int8(-1), "scale_factor": 0.5, "valid_min": 30.0}
    scene = read_netcdf(save_netcdf(tmp_path / "a.nc", a=(GRID, stored.view("int8"), attributes), **AXES))
    np.testing.assert_array_equal(scene, np.where((stored < 60) | (stored == 255), np.nan, stored / 2))


@pytest.mark.parametrize("chunks", [None, 5])
def test_dimensions_in_any_order(tmp_path, chunks):
    values = pattern((2, 12, 17))
    path = save_netcdf(tmp_path / "a.nc", a=(("lon", "level", "lat"), values.transpose(2, 0, 1), {}), **AXES)
    scene = read_netcdf(path, chunks=chunks)
    assert scene.dims == ("level", "y", "x")
    np.testing.assert_array_equal(scene, values)


def test_choosing_variables(tmp_path):
    flags = (pattern(dtype="int16") % 4, {"flag_values": np.int16([0, 1, 2, 3])})
    variables = {"a": (GRID, pattern(), {"units": "K"}), "q": (GRID, *flags), **AXES}
    assert read_netcdf(save_netcdf(tmp_path / "a.nc", **variables)).name == "a"
    path = save_netcdf(tmp_path / "b.nc", **variables, b=(GRID, -pattern(), {"units": "m"}))
    with pytest.raises(InputError, match="`band` from: a, q, b"):
        read_netcdf(path)
    both = open_scene(path, band=["b", "a"], quality="q=0,1")
    assert (list(both.band), list(both.band_units)) == (["b", "a"], ["m", "K"])
    np.testing.assert_array_equal(both, np.where(flags[0] < 2, [-pattern(), pattern()], np.nan))
    with pytest.raises(InputError, match="flag meanings"):
        read_netcdf(path, band="q")
    with pytest.raises(InputError, match=r"no band 'c'.*a, q, b"):
        read_netcdf(path, band="c")
    with pytest.raises(InputError, match=r"no field 'c'.*a, q, b"):
        open_scene(path, band="a", quality="c=1")


def test_bands_written_by_gdal(tmp_path):
    rasterio.shutil.copy(
        save_raster(tmp_path / "a.tif", pattern((2, 12, 17))), tmp_path / "a.nc", driver="netCDF"
    )
    scene = read_netcdf(tmp_path / "a.nc").sortby("y", ascending=False)
    np.testing.assert_array_equal(scene, pattern((2, 12, 17)))
    assert (transform_of(scene), scene.rio.crs) == (NORTH_UP, UTM)
    np.testing.assert_array_equal(read_netcdf(tmp_path / "a.nc", band=2)[::-1], scene[1])


@pytest.mark.parametrize(
    ("units", "step", "metres"), [("rad", 1e-4, 3578.6023), ("km", 2.0, 2000), ("m", 5.0, 5)]
)
def test_projected_axes_in_any_units(tmp_path, units, step, metres):
    mapping = {
        "grid_mapping_name": "geostationary",
        "perspective_point_height": 35786023.0,
        "longitude_of_projection_origin": -75.0,
        "sweep_angle_axis": "x",
    }
    path = save_netcdf(
        tmp_path / "a.nc",
        a=(("y", "x"), pattern(), {"grid_mapping": "view"}),
        y=(("y",), -np.arange(12, dtype="int16"), {"units": units, "scale_factor": step}),
        x=(("x",), np.arange(17) * step, {"units": units}),
        view=((), 0, mapping),
    )
    scene = read_netcdf(path)
    assert transform_of(scene).almost_equals(Affine(metres, 0, -metres / 2, 0, -metres, metres / 2))
    assert "geos" in scene.rio.crs.to_proj4()


def test_a_swath_whose_positions_are_in_another_group(tmp_path):
    rows, columns = np.indices((12, 17), dtype="float32")
    latitude = np.where(rows + columns == 0, -999, rows + columns / 10)
    path = save_netcdf(
        tmp_path / "a.nc",
        data__chlorophyll=(("line", "pixel"), pattern(), {}),
        navigation__latitude=(("line", "pixel"), latitude, {}),
        navigation__longitude=(("line", "pixel"), 175 + columns, {}),
    )
    scene = read_netcdf(path, band="chlorophyll")
    assert is_swath(scene)
    np.testing.assert_array_equal(scene.latitude, np.where(latitude < 0, np.nan, latitude))
    assert scene.longitude[3, 10] == -175
    assert describe_netcdf(path)["kind"] == "swath"


def test_uneven_latitudes_become_a_swath(tmp_path):
    axes = degrees(np.arange(12.0) ** 1.5, np.arange(17.0))
    scene = read_netcdf(save_netcdf(tmp_path / "a.nc", a=(GRID, pattern(), {}), **axes))
    np.testing.assert_allclose(scene.latitude[:, 4], np.arange(12) ** 1.5)


def test_longitudes_that_jump_at_the_antimeridian(tmp_path):
    axes = degrees(np.arange(12.0), (np.arange(17.0) + 352) % 360 - 180)
    assert list(read_netcdf(save_netcdf(tmp_path / "a.nc", a=(GRID, pattern(), {}), **axes)).x) == list(
        range(172, 189)
    )


def test_a_bare_array_with_an_undeclared_fill_value(tmp_path):
    values = np.where(pattern() < 110, -9999, pattern())
    scene = read_netcdf(save_netcdf(tmp_path / "a.nc", a=(("j", "i"), values, {})))
    assert (scene.rio.crs, int(scene.isnull().sum())) == (None, 10)


@pytest.mark.parametrize(
    ("file_format", "lost"), [("NETCDF4", 500), ("NETCDF3_CLASSIC", 500), ("NETCDF3_CLASSIC", 8)]
)
def test_truncated(tmp_path, file_format, lost):
    path = save_netcdf(tmp_path / "a.nc", file_format, **AXES, a=(GRID, pattern(), {"units": "K"}))
    path.write_bytes(path.read_bytes()[:-lost])
    with pytest.raises(InputError, match="truncated"):
        read_netcdf(path)


def test_no_raster_and_too_large_a_raster(tmp_path):
    path = save_netcdf(tmp_path / "a.nc", **AXES)
    with pytest.raises(InputError, match="no variable with rows and columns"):
        read_netcdf(path)
    with netCDF4.Dataset(path, "a") as file:
        file.createVariable("a", "f4", [file.createDimension(dim, 10**6) for dim in "yx"], chunksizes=(9, 9))
    with pytest.raises(InputError, match="too large"):
        read_netcdf(path)
