from dataclasses import replace
from datetime import timedelta

import numpy as np
import pyproj
import pytest
import xarray as xr
from scipy import ndimage

from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.grids.swath import Swath, regrid_swaths
from modis_warp.grids.target_grid import parse_resolution
from modis_warp.sample.l1b import FILL, Granule
from modis_warp.sample.orbit import Overpass
from tests.ingest.hdf4.simulated import (
    NADIR,
    cell_degrees,
    constant,
    painted,
    pattern,
    pattern_error,
    write_painted,
)


def swath_of(values, longitude, latitude):
    coordinates = {"longitude": (("y", "x"), longitude), "latitude": (("y", "x"), latitude)}
    return Swath.from_coordinates(xr.DataArray(values, coordinates, ("y", "x")))


def assert_solid(scene):
    """The swath is one piece without holes, and every cell of it has a value."""
    domain = scene.in_domain.values
    np.testing.assert_array_equal(ndimage.binary_fill_holes(domain), domain)
    np.testing.assert_array_equal(scene.notnull(), domain)
    assert ndimage.label(domain, np.ones((3, 3)))[1] == 1


def test_cells_equal_a_plain_histogram_of_the_pixels():
    longitude, latitude = Overpass(scans=13, frames=400).positions()
    random = np.random.default_rng(1)
    values = np.where(random.random(latitude.shape) < 0.3, np.nan, random.random(latitude.shape))
    scene = regrid_swaths([swath_of(values, longitude, latitude)])
    x, y = pyproj.Transformer.from_crs(4326, scene.rio.crs, always_xy=True).transform(longitude, latitude)
    left, bottom, right, top = scene.rio.bounds()
    valid = np.isfinite(values)
    sums, counts = (
        np.histogram2d(-y[valid], x[valid], scene.shape, [(-top, -bottom), (left, right)], weights=weights)[0]
        for weights in (values[valid], None)
    )
    assert counts.sum() == valid.sum()
    np.testing.assert_allclose(scene.values[counts > 0], sums[counts > 0] / counts[counts > 0], rtol=1e-6)
    assert np.isnan(scene.values[counts == 0]).all()


@pytest.mark.parametrize(
    ("latitude", "longitude", "heading"), [(34, -118, -12), (-20, 179.9, 192), (89.5, 0, 90), (-88, -170, 0)]
)
def test_the_default_grid_is_compact_and_true_anywhere(tmp_path, latitude, longitude, heading):
    scene = open_scene(write_painted(tmp_path / "g.hdf", Overpass(latitude, longitude, heading, scans=14)))
    assert max(scene.shape) < 240
    assert int(scene.in_domain.sum()) * 100 == pytest.approx(2330 * 140, rel=0.13)
    assert_solid(scene)
    assert np.nanmax(pattern_error(scene)) < 0.8
    assert np.nanmean(pattern_error(scene)) < 0.07


@pytest.mark.parametrize(
    ("product", "resolution"),
    [("MYD021KM", 1000), ("MYD021KM", 600), ("MYD02HKM", 500), ("MYD02SSH", 10_000), ("MYD02SSH", 1500)],
)
def test_cells_finer_than_the_pixels_at_the_scan_edge_leave_no_holes(tmp_path, product, resolution):
    overpass = Overpass(
        heading=-25, scans=13 if resolution >= 1000 else 3, frames=40 if resolution < 1000 else 210
    )
    scene = open_scene(write_painted(tmp_path / "g.hdf", overpass, product), resolution=resolution)
    assert_solid(scene)
    assert np.nanmax(pattern_error(scene)) < (2 if product == "MYD02SSH" else 0.4)
    # The swath neither shrinks nor grows.
    along, across = overpass.distances(1)
    area = (np.ptp(along, axis=0) * 10 * overpass.scans / (10 * overpass.scans - 1)) @ np.abs(
        np.gradient(across[0])
    )
    tolerance = 0.15 if resolution == 10_000 else 0.04
    assert int(scene.in_domain.sum()) * (resolution / 1000) ** 2 == pytest.approx(area, rel=tolerance)


def test_a_gap_keeps_its_size_on_a_fine_grid(tmp_path):
    granule = Granule(NADIR)
    scaled = painted(granule)
    scaled[12:17, 40:50] = FILL
    scene = open_scene(granule.write(tmp_path / "g.hdf", {"3": scaled}), resolution="250m")
    assert int((scene.isnull() & scene.in_domain).sum()) / 16 == pytest.approx(50, rel=0.05)


def test_degrees_run_on_across_the_antimeridian(tmp_path):
    path = write_painted(tmp_path / "g.hdf", Overpass(-20, 179.5, scans=8))
    scene = open_scene(path, crs="EPSG:4326", resolution="0.1deg")
    assert scene.rio.resolution() == pytest.approx((0.1, -0.1))
    assert 165 < scene.x[0] < 180 < scene.x[-1] < 195
    assert_solid(scene)
    assert np.nanmax(pattern_error(scene)) < 0.8


def test_degrees_cover_every_longitude_at_a_pole(tmp_path):
    path = write_painted(tmp_path / "g.hdf", Overpass(90, 0, scans=12, frames=200, first_frame=575))
    scene = open_scene(path, crs=4326, resolution="0.25deg")
    assert scene.rio.bounds()[::2] == (-180, 180)
    assert scene.rio.bounds()[3] == 90
    assert scene[:2].notnull().all()
    assert np.nanmax(pattern_error(scene)) < 2


def test_a_cut_in_the_map_smears_nothing_across_it(tmp_path):
    path = write_painted(tmp_path / "g.hdf", Overpass(0, 180, scans=4, frames=200, first_frame=575))
    scene = open_scene(path, crs="EPSG:3857", resolution="20km")
    assert not scene.in_domain[:, 10:-10].any()
    assert scene[:, :5].notnull().any()
    assert scene[:, -5:].notnull().any()
    assert np.nanmax(pattern_error(scene)) < 2


def test_resolution_is_in_metres_whatever_the_units_of_the_crs(tmp_path):
    scene = open_scene(write_painted(tmp_path / "g.hdf"), crs="EPSG:2229", resolution=3048)
    assert scene.rio.resolution()[0] == pytest.approx(10_000, rel=1e-5)  # US feet
    assert np.nanmax(pattern_error(scene)) < 0.3


def test_like_takes_the_grid_of_an_array_or_a_file_even_south_up(tmp_path):
    path = write_painted(tmp_path / "g.hdf")
    whole = open_scene(path, crs="EPSG:32611", resolution="2km")
    part = whole.isel(y=slice(20, 4, -1), x=slice(10, 40))
    xr.testing.assert_allclose(open_scene(path, like=part), part)
    whole.drop_vars("in_domain").fillna(0).astype("uint8").clip(0, 1).rio.to_raster(tmp_path / "classes.tif")
    np.testing.assert_allclose(open_scene(path, like=tmp_path / "classes.tif"), whole)
    xr.testing.assert_allclose(open_scene(path, like=path), open_scene(path))


def test_a_grid_elsewhere_is_refused(tmp_path):
    elsewhere = open_scene(write_painted(tmp_path / "a.hdf", replace(NADIR, longitude=60)))
    with pytest.raises(InputError, match=r"b.hdf does not overlap"):
        open_scene(write_painted(tmp_path / "b.hdf"), like=elsewhere)


@pytest.mark.parametrize("product", ["MYD021KM", "MYD02HKM", "MYD02QKM", "MYD02SSH"])
def test_swath_blocks_are_the_papers_136_columns_and_one_row_a_scan(tmp_path, product):
    path = write_painted(tmp_path / "g.hdf", Overpass(0, 180, scans=2), product, band="1")
    scene = open_scene(path, band=1, swath_blocks=True)
    assert scene.shape == (2, 136)
    assert scene.rio.crs is None
    np.testing.assert_allclose(scene, pattern(scene.longitude, scene.latitude), atol=0.05)


def test_consecutive_granules_make_one_seamless_mosaic(tmp_path, caplog):
    whole = Overpass(0, 10, heading=0, scans=8, frames=100, first_frame=625)
    halves = [
        write_painted(
            tmp_path / f"{half}.hdf",
            replace(whole, latitude=np.degrees((40 * half - 20) / 6371), scans=4),
            start=Granule.start + timedelta(minutes=5 * half),
        )
        for half in (1, 0)
    ]
    path = write_painted(tmp_path / "whole.hdf", whole)
    mosaic = open_scene(halves, resolution="3km")
    xr.testing.assert_allclose(mosaic, open_scene(path, resolution="3km"), atol=0.05)
    assert mosaic.attrs["source"] == "1.hdf, 0.hdf"
    xr.testing.assert_allclose(
        open_scene(halves, swath_blocks=True), open_scene(path, swath_blocks=True), atol=0.01
    )
    assert not caplog.records


def test_a_mosaic_averages_overlaps_survives_a_night_granule_and_warns_of_other_days(tmp_path, caplog):
    granules = [
        Granule(NADIR),
        Granule(NADIR, start=Granule.start + timedelta(days=1)),
        Granule(NADIR, night_scans=(0, 1, 2, 3)),
    ]
    paths = [
        g.write(tmp_path / f"{i}.hdf", {"3": constant(g, 1000 + 2000 * i)}) for i, g in enumerate(granules)
    ]
    assert float(open_scene(paths).mean()) == pytest.approx(0.022 * 2000)
    assert "24.0 hours apart" in caplog.text


def test_different_bands_do_not_form_a_mosaic(tmp_path):
    with pytest.raises(InputError, match=r"band 3.*band 4.*cannot form one mosaic"):
        open_scene([write_painted(tmp_path / f"{band}.hdf", band=band) for band in "34"])


def test_a_netcdf_swath_is_regridded_with_its_time_axis(tmp_path):
    longitude, latitude = NADIR.positions()
    values = np.stack([pattern(longitude, latitude)] * 2)
    coordinates = {
        "lon": (("nj", "ni"), longitude, {"units": "degrees_east"}),
        "lat": (("nj", "ni"), latitude, {"units": "degrees_north"}),
        "time": np.array(["2020-01-01", "2020-01-02"], "datetime64[ns]"),
    }
    xr.Dataset({"sst": (("time", "nj", "ni"), values)}, coordinates).to_netcdf(tmp_path / "swath.nc")
    scene = open_scene(tmp_path / "swath.nc", resolution="2km")
    assert scene.dims == ("time", "y", "x")
    np.testing.assert_array_equal(scene.time, coordinates["time"])
    assert np.nanmax(np.abs(scene.values - pattern(*cell_degrees(scene)))) < 0.2


def test_chunks_make_the_scene_lazy(tmp_path):
    path = write_painted(tmp_path / "g.hdf")
    lazy = open_scene(path, chunks=4)
    assert lazy.data.chunksize == (4, 4)
    xr.testing.assert_identical(lazy.compute(), open_scene(path))


@pytest.mark.parametrize(
    ("text", "metres"), [("10km", 1e4), (" 2.5 KM", 2500), ("500m", 500), ("1e3", 1000), (250, 250)]
)
def test_resolutions(text, metres):
    assert parse_resolution(text) == metres


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        *(
            ({"resolution": bad}, "not a resolution")
            for bad in ("fine", "-1km", 0, "nan", "inf", "3 miles", "")
        ),
        ({"resolution": "0.01m"}, "too large"),
        ({"resolution": "1e-300m"}, "too large"),
        ({"crs": "EPSG:0"}, "not a coordinate reference system"),
        ({"crs": "EPSG:4978"}, "neither a map projection"),
        ({"crs": "+proj=ortho +lon_0=60"}, "outside the area"),
        ({"like": "a.tif", "resolution": 500}, "`like` fixes the whole grid"),
        ({"swath_blocks": True, "crs": 4326}, "Leave out `crs`"),
    ],
)
def test_unusable_grids_are_refused(tmp_path, choices, message):
    with pytest.raises(InputError, match=message):
        open_scene(write_painted(tmp_path / "g.hdf"), **choices)


def test_positions_kept_only_in_a_sliver_are_all_gridded():
    longitude, latitude = Overpass(scans=30).positions()
    kept = np.zeros(latitude.shape, bool)
    kept[:, 603] = True
    scene = regrid_swaths([swath_of(np.ones(kept.shape), np.where(kept, longitude, np.nan), latitude)])
    assert 30 <= scene.count() <= 45


def test_on_a_fine_grid_one_swaths_gaps_do_not_speckle_another(tmp_path):
    clear = write_painted(tmp_path / "clear.hdf")
    night = write_painted(tmp_path / "night.hdf", replace(NADIR, heading=40), night_scans=(0, 1, 2, 3))
    alone = open_scene(clear, resolution=600)
    both = open_scene([clear, night], like=alone)
    np.testing.assert_array_equal(both.where(alone.in_domain), alone)


def test_a_sliver_between_two_granules_is_closed():
    longitude, latitude = np.meshgrid(np.arange(30) * 0.01, np.arange(10) * 0.01)
    swaths = [swath_of(np.ones((10, 30)), longitude, latitude + shift) for shift in (0, 0.104)]
    assert_solid(regrid_swaths(swaths, resolution=200))
