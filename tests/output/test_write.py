import re
import socket

import netCDF4
import numpy as np
import pandas as pd
import pyproj
import pytest
import rasterio
import xarray as xr
from affine import Affine
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra import numpy as arrays
from rio_cogeo.cogeo import cog_validate

from modis_warp.api.reading import open_scene
from modis_warp.core.axes import is_series
from modis_warp.core.georeference import transform_of
from modis_warp.errors import InputError, OutputError
from modis_warp.ingest.results import is_result, open_result, read_record
from modis_warp.ingest.scene import describe
from modis_warp.output.write import write
from tests.makers import GRIDS, UTM, pattern, result_of, save_raster, scene_of, smooth, swath_of

SUFFIXES = pytest.mark.parametrize("suffix", [".tif", ".nc"])
DAYS = np.array(["2020-01-01T10:30:00.25", "2020-01-09"], "datetime64[ns]")


def stack():
    labels = {"band": ["13lo", "3"], "band_name": ("band", ["rouge é", "blue"]), "time": DAYS}
    scene = scene_of(pattern((2, 2, 12, 17)), dims=["band", "time"], **labels)
    result = result_of(scene.assign_attrs(standard_name="surface_temperature"))
    result["quantiles"] = xr.concat([scene - 1, scene + 1], "quantile").assign_coords(quantile=[0.05, 0.95])
    result["samples"] = xr.concat([scene * 2] * 3, "sample").assign_coords(sample=[1, 2, 3])
    return result.assign_coords(in_domain=(("y", "x"), pattern() > 130))


def in_nanoseconds(data):
    """Before version 3, pandas calls the same times unequal if their units differ."""
    return data.assign_coords(time=data.time.astype(DAYS.dtype)) if is_series(data) else data


def assert_same(actual, expected):
    xr.testing.assert_equal(in_nanoseconds(actual), expected)
    assert {n: v.dtype for n, v in actual.items()} == {n: v.dtype for n, v in expected.items()}
    assert actual.rio.crs == expected.rio.crs
    assert transform_of(actual) == transform_of(expected)
    assert expected.attrs.items() <= actual.attrs.items()


@SUFFIXES
@pytest.mark.parametrize("grid", GRIDS)
def test_an_asymmetric_pattern_comes_back_in_place_through_gdal(tmp_path, grid, suffix):
    transform, crs = GRIDS[grid]
    result, path = result_of(scene_of(pattern(), transform, crs)), tmp_path / f"été 1{suffix}"
    write(result, path)
    assert {*tmp_path.iterdir()} - {path.with_suffix(".qml")} == {path}
    with rasterio.open(path if suffix == ".tif" else f'NETCDF:"{path}":prediction') as file:
        rows, columns = np.indices((12, 17)).reshape(2, -1)
        centres = zip(*(transform * (columns + 0.5, rows + 0.5)), strict=True)
        np.testing.assert_array_equal([values[0] for values in file.sample(centres)], pattern().ravel())
        assert file.crs == result.rio.crs
    assert_same(open_result(path), result)


def test_geotiff_bands_are_ordered_named_and_recorded(tmp_path):
    result = stack()
    write(result, tmp_path / "a.tif")
    with rasterio.open(tmp_path / "a.tif") as file:
        triples = np.stack([result.prediction, result.standard_error, result.status], axis=2)
        expected = [
            array.reshape(-1, 12, 17) for array in (triples, result.quantiles.data, result.samples.data)
        ]
        np.testing.assert_array_equal(file.read(), np.concatenate(expected))
        assert file.descriptions[4] == "standard_error rouge é time=2020-01-09"
        assert file.descriptions[13] == "quantiles quantile=0.05 rouge é time=2020-01-09"
        assert file.units[:3] == ("K", "K", None)
        assert np.isnan(file.nodatavals).all()
        assert file.tags(3)["flag_meanings"] == "observed filled empty replaced"
        assert file.tags().items() >= {"source": "scène <1> & 2.tif", "model": "gp", "seed": "7"}.items()


def test_a_large_geotiff_is_cloud_optimized(tmp_path):
    values = smooth((600, 1100), high=99).astype("float32")
    values[:50] = np.nan
    inside = np.random.default_rng(0).random(values.shape) < 0.5
    result = result_of(scene_of(values)).assign_coords(in_domain=(("y", "x"), inside))
    write(result.chunk(350), tmp_path / "a.tif")
    assert cog_validate(tmp_path / "a.tif", strict=True, quiet=True) == (True, [], [])
    assert sorted(path.name for path in tmp_path.iterdir()) == ["a.qml", "a.tif"]
    with rasterio.open(tmp_path / "a.tif", overview_level=0) as file:
        assert set(np.unique(file.read(3))) == {0, 1, 2}
    assert_same(open_result(tmp_path / "a.tif"), result)


@pytest.fixture
def cf_complaints(monkeypatch):
    """Run the IOOS checker's CF suite, with the network out of its reach."""
    from compliance_checker.cf.cf_1_11 import CF1_11Check
    from compliance_checker.suite import CheckSuite

    def offline(*arguments, **keywords):
        pytest.fail("the checker tried to use the network")

    monkeypatch.setattr(socket, "getaddrinfo", offline)
    monkeypatch.setattr(socket.socket, "connect", offline)
    monkeypatch.setattr(CheckSuite, "checkers", {"cf": CF1_11Check})

    def complaints(path):
        with netCDF4.Dataset(path) as file:
            groups, errors = CheckSuite().run_all(file, ["cf"], skip_checks=[])["cf"]
        assert groups
        assert not errors
        return [message for group in groups if group.value[0] < group.value[1] for message in group.msgs]

    return complaints


@pytest.mark.parametrize("case", [*GRIDS, "stack", "swath", "scene"])
def test_netcdf_passes_the_cf_checker(tmp_path, cf_complaints, case):
    others = {"stack": stack, "swath": lambda: result_of(swath_of(pattern()))}
    others["scene"] = lambda: scene_of(pattern(), time=DAYS[0])
    write(
        others[case]() if case in others else result_of(scene_of(pattern(), *GRIDS[case])), tmp_path / "a.nc"
    )
    # Version 6.1 of the checker asks these two mappings for one attribute for each letter of
    # "longitude_of_projection_origin", which no file has.
    # It also recommends the keyword leap_seconds, which came only with CF 1.12.
    its_own_fault = re.compile(
        r"\w is a required attribute for grid mapping (sinusoidal|mercator)|.*'leap_seconds: none'.*"
    )
    assert [text for text in cf_complaints(tmp_path / "a.nc") if not its_own_fault.fullmatch(text)] == []


def test_the_cf_checker_can_fail(tmp_path, cf_complaints):
    write(scene_of(pattern()).assign_attrs(standard_name="no_such_name"), tmp_path / "a.nc")
    assert "no_such_name" in " ".join(cf_complaints(tmp_path / "a.nc"))


def test_netcdf_as_xarray_sees_it(tmp_path):
    write(stack(), tmp_path / "a.nc")
    with xr.open_dataset(tmp_path / "a.nc") as file:
        assert {file[name].attrs["grid_mapping"] for name in stack()} == {"spatial_ref"}
        assert file.prediction.attrs["ancillary_variables"] == "standard_error status"
        assert file.standard_error.attrs["standard_name"] == "surface_temperature standard_error"
        assert file.status.attrs["flag_meanings"] == "observed filled empty replaced"
        assert file.x.dtype == file.y.dtype == np.float64
        np.testing.assert_array_equal(file.time, DAYS)


@SUFFIXES
def test_a_stack_reads_back_whole_and_as_a_scene(tmp_path, suffix):
    result, path = stack(), tmp_path / f"a{suffix}"
    write(result, path)
    assert_same(open_result(path), result)
    assert read_record(path).items() >= {"seed": 7, "format_version": 2, "model": "gp"}.items()
    assert describe(path)["record"] == read_record(path)
    xr.testing.assert_equal(in_nanoseconds(open_scene(path)), result.prediction)
    one_band = in_nanoseconds(open_scene(path, band=3, chunks=5))
    xr.testing.assert_equal(one_band, result.prediction.sel(band="3"))
    assert open_scene(path).attrs["units"] == "K"


@SUFFIXES
def test_a_scene_keeps_its_domain_and_attributes(tmp_path, suffix):
    scene = scene_of(np.where(pattern() > 130, pattern(), np.nan), time=DAYS[0])
    scene = scene.assign_coords(in_domain=(("y", "x"), pattern() > 120))
    write(scene.assign_attrs(lower_bound=0.0, scale_factor=10), tmp_path / f"a{suffix}")
    back = open_scene(tmp_path / f"a{suffix}")
    xr.testing.assert_equal(back, scene)
    assert f"a{suffix}" in back.attrs.pop("source_files")
    assert back.attrs == scene.attrs | {"lower_bound": 0.0, "source": f"a{suffix}"}
    assert not is_result(tmp_path / f"a{suffix}")


@SUFFIXES
@pytest.mark.parametrize("west", [10, 179])
def test_swath_blocks_carry_their_positions(tmp_path, suffix, west):
    result, path = result_of(swath_of(pattern(dtype="float64"), west)), tmp_path / f"a{suffix}"
    write(result, path)
    assert_same(open_result(path), result)
    xr.testing.assert_equal(open_scene(path), result.prediction)
    if suffix == ".tif":
        with rasterio.open(path) as file:
            points, crs = file.gcps
            assert file.descriptions[3:] == ("latitude", "longitude")
        place = pyproj.Transformer.from_crs(crs, 4326, always_xy=True).transform(points[-1].x, points[-1].y)
        assert (points[-1].row, points[-1].col) == (11.5, 16.5)
        assert place == pytest.approx((result.longitude[-1, -1].item(), result.latitude[-1, -1].item()))


@SUFFIXES
def test_other_calendars_and_dimension_names(tmp_path, suffix):
    time = xr.date_range("2001-02-29", periods=2, calendar="360_day", use_cftime=True)
    scene = scene_of(pattern((2, 12, 17)), *GRIDS["degrees"], dims=["time"], time=time)
    write(
        scene.drop_vars("spatial_ref").rename(y="lat", x="lon").transpose("lon", ...), tmp_path / f"a{suffix}"
    )
    back = open_scene(tmp_path / f"a{suffix}")
    xr.testing.assert_allclose(back, scene)
    assert back.rio.crs == "EPSG:4326"


@SUFFIXES
@settings(max_examples=12)
@given(
    values=arrays.arrays(
        st.sampled_from([np.float32, np.float64]),
        arrays.array_shapes(min_dims=2, max_dims=4, max_side=4),
        elements=st.floats(-(2.0**100), 2.0**100, width=32) | st.just(np.nan),
    ),
    cell=st.tuples(st.floats(0.01, 1e4), st.floats(0.01, 1e4), st.sampled_from([-1, 1])),
    corner=st.tuples(st.floats(-1e6, 1e6), st.floats(-1e6, 1e6)),
    angle=st.sampled_from([0, 0, 31.7]),
    source=st.text(st.characters(exclude_categories=["Cs"], exclude_characters="\0")),
)
def test_round_trip(tmp_path_factory, suffix, values, cell, corner, angle, source):
    transform = (
        Affine.translation(*corner) * Affine.rotation(angle) * Affine.scale(cell[0], cell[1] * cell[2])
    )
    scene = scene_of(values / values.dtype.type(3), transform, UTM, dims=["band", "time"][: values.ndim - 2])
    result, path = (
        result_of(scene).assign_attrs(source=source),
        tmp_path_factory.mktemp("trip") / f"a{suffix}",
    )
    write(result, path)
    assert_same(open_result(path), result)


@SUFFIXES
def test_a_later_format_is_refused(tmp_path, suffix, monkeypatch):
    monkeypatch.setattr("modis_warp.core.manifest.RESULT_FORMAT_VERSION", 3)
    write(stack().assign_attrs(format_version=3), tmp_path / f"a{suffix}")
    monkeypatch.undo()
    with pytest.raises(InputError, match="Upgrade"):
        open_result(tmp_path / f"a{suffix}")


def test_other_files_are_no_results(tmp_path):
    assert not is_result(tmp_path / "absent.nc")
    with pytest.raises(InputError, match="not a result"):
        open_result(save_raster(tmp_path / "a.tif", pattern((3, 12, 17))))


def test_replacing_needs_overwrite_and_drops_stale_statistics(tmp_path):
    path = save_raster(tmp_path / "a.tif", pattern())
    (tmp_path / "a.tif.aux.xml").write_text("<PAMDataset/>")
    with pytest.raises(OutputError, match="overwrite=True"):
        write(stack(), path)
    write(stack(), path, overwrite=True)
    assert is_result(path)
    assert {*tmp_path.iterdir()} - {path.with_suffix(".qml")} == {path}


@pytest.mark.parametrize(
    ("name", "cause"), [("a.png", "suffix"), ("no/a.nc", "does not exist"), ("", "is a folder")]
)
def test_bad_destinations(tmp_path, name, cause):
    with pytest.raises(OutputError, match=cause):
        write(stack(), tmp_path / name)


@SUFFIXES
@pytest.mark.parametrize("grid", ["north-up", "rotated"])
def test_a_cropped_thinned_and_flipped_scene_stays_in_place(tmp_path, suffix, grid):
    transform, crs = GRIDS[grid]
    write(scene_of(pattern(), transform, crs)[9:2:-1, 4::3], tmp_path / f"a{suffix}")
    written = transform_of(open_scene(tmp_path / f"a{suffix}"))
    assert written * (1.5, 2.5) == pytest.approx(transform * (7.5, 7.5), abs=1e-6)


@SUFFIXES
def test_a_grid_mapping_of_another_name_and_a_lone_band_label(tmp_path, suffix):
    scene = scene_of(pattern(), band="13lo").rename(spatial_ref="crs").drop_encoding()
    write(scene.assign_attrs(grid_mapping="crs"), tmp_path / f"a{suffix}")
    back = open_scene(tmp_path / f"a{suffix}", band="13lo")
    assert (back.rio.crs, back.band) == (UTM, "13lo")


@SUFFIXES
@pytest.mark.parametrize(
    "crs", ["ESRI:54009", "+proj=ob_tran +o_proj=longlat +o_lat_p=39 +o_lon_p=0 +lon_0=18 +datum=WGS84"]
)
def test_a_crs_that_one_format_has_no_words_for(tmp_path, suffix, crs):
    scene = scene_of(pattern(), Affine(0.5, 0, 3, 0, -0.5, 8), crs)
    write(scene, tmp_path / f"a{suffix}")
    back = open_scene(tmp_path / f"a{suffix}")
    places = [pyproj.Transformer.from_crs(s.rio.crs, 4326).transform(s.x[3], s.y[2]) for s in (back, scene)]
    assert places[0] == pytest.approx(places[1])
    np.testing.assert_array_equal(back, scene)


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize("dtype", [None, object, "category"])
def test_bands_named_by_a_pandas_index_keep_their_names(tmp_path, suffix, dtype):
    image = scene_of(pattern())
    bands = xr.concat([image, image], pd.Index(["red", "nir"], dtype=dtype, name="band"))
    write(result_of(bands), tmp_path / f"a.{suffix}")
    assert open_result(tmp_path / f"a.{suffix}").band.values.tolist() == ["red", "nir"]


def test_only_temperatures_have_units_metadata(tmp_path):
    """CF 1.11, which the files claim, allows it nowhere else."""
    write(stack(), tmp_path / "a.nc")
    with netCDF4.Dataset(tmp_path / "a.nc") as file:
        assert file.Conventions == "CF-1.11" and "units_metadata" not in file["time"].ncattrs()
