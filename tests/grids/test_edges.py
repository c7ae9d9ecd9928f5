"""Where plain averaging misleads: across 180 degrees, across dates, between strips, and round the compass."""

import numpy as np
import pytest
import rasterio
import xarray as xr
from affine import Affine

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.core.directions import direction_layers, refuse_directions
from modis_warp.errors import InputError
from modis_warp.grids.align import align
from modis_warp.ingest.netcdf.reader import read_netcdf
from modis_warp.sample.hdfeos import DataSet, structure_metadata, write_hdf4
from modis_warp.sample.orbit import Overpass
from tests.ingest.hdf4.simulated import cell_degrees, pattern, pattern_error
from tests.makers import NORTH_UP, save_netcdf, save_raster, smooth

HALF_THE_EQUATOR = 20015109.354


@pytest.mark.parametrize("order", [1, -1])
def test_tiles_in_degrees_join_across_180(tmp_path, order):
    values = smooth((20, 40))
    paths = [
        save_raster(tmp_path / f"{west}.tif", part, Affine(0.05, 0, west, 0, -0.05, 10), "EPSG:4326")
        for west, part in ((179, values[:, :20]), (-180, values[:, 20:]))
    ]
    np.testing.assert_array_equal(open_scene(paths[::order]), values)
    assert open_scene(paths[::order], crs="EPSG:32660").count() > 700


@pytest.mark.parametrize("crs", [None, "EPSG:4326"])
def test_sinusoidal_tiles_join_across_180(tmp_path, crs):
    paths = [
        save_raster(
            tmp_path / f"{at}.tif",
            smooth((20, 20)) + 2 * at,
            Affine(5e3, 0, west, 0, -5e3, 5e4),
            "+proj=sinu +R=6371007.181",
        )
        for at, west in enumerate((HALF_THE_EQUATOR - 1e5, -HALF_THE_EQUATOR))
    ]
    scene = open_scene(paths, crs=crs)
    assert scene.shape[1] < 50
    assert scene.count() == pytest.approx(800, rel=0.05)
    east = cell_degrees(scene)[0] % 360 > 180
    assert (scene.where(east).min() >= 2) and (scene.where(~east).max() <= 1)


@pytest.mark.parametrize(
    ("dates", "shift", "warned"),
    [
        (("2020-01-01", "2020-04-01"), 50, True),
        (("", ""), 0, True),
        (("", ""), 55, False),
        (("2020-01-01",) * 2, 0, False),
    ],
)
def test_dates_are_not_averaged_in_silence(tmp_path, caplog, dates, shift, warned):
    for at, date in enumerate(dates):
        path = save_raster(tmp_path / f"{at}.tif", smooth(), NORTH_UP * Affine.translation(at * shift, 0))
        with rasterio.open(path, "r+") as file:
            file.update_tags(time_coverage_start=date)
    open_scene(sorted(tmp_path.iterdir()))
    assert ("averaged" in caplog.text and "use open_series" in caplog.text) == warned


@pytest.mark.parametrize("turned", [False, True])
def test_the_space_between_two_strips_is_not_observed(tmp_path, turned):
    across = (25 * np.arange(42) + 720 * (np.arange(42) > 20)) / 111.2
    longitude, latitude = np.meshgrid(across, 25 / 111.2 * np.arange(-10, 10))
    planes = {"lat": latitude, "lon": longitude, "speed": smooth(latitude.shape)}
    path = save_netcdf(
        tmp_path / "a.nc", **{k: (("j", "i"), v.T if turned else v, {}) for k, v in planes.items()}
    )

    def far(degrees):
        return np.abs(np.asarray(degrees)[..., None] - across).min(axis=-1) > 0.4

    scene = open_scene(path, crs="EPSG:4326", resolution="0.1deg")
    assert not scene.in_domain[:, far(scene.x)].any()
    assert scene[5:-5, scene.x < 4].notnull().all()
    assert align(read_netcdf(path), scene)[:, far(scene.x)].isnull().all()
    blocks = open_scene(path, swath_blocks=True, resolution="50km")
    assert blocks.count() == blocks.size - 10
    assert not (blocks.notnull() & far(blocks.longitude)).any()


def test_snow_swaths_have_ten_pixels_to_a_tie(tmp_path):
    longitude, latitude = Overpass(scans=3, frames=100, first_frame=625).positions(2)
    coarse, fine = ["lines_5km", "pixels_5km"], ["lines_500m", "pixels_500m"]
    maps = [
        {"GeoDimension": f'"{tie}"', "DataDimension": f'"{pixel}"', "Offset": 5, "Increment": 10}
        for tie, pixel in zip(coarse, fine, strict=True)
    ]
    fields = {
        "Longitude": DataSet(longitude[5::10, 5::10].astype("float32"), coarse),
        "Latitude": DataSet(latitude[5::10, 5::10].astype("float32"), coarse),
        "snow": DataSet(pattern(longitude, latitude).astype("float32"), fine),
    }
    metadata = {"StructMetadata.0": structure_metadata("Swath", {"SwathName": '"S"'}, {"DimensionMap": maps})}
    blocks = open_scene(write_hdf4(tmp_path / "a.hdf", fields, metadata), swath_blocks=True, resolution=500)
    np.testing.assert_allclose([blocks.longitude, blocks.latitude], [longitude, latitude], atol=5e-4)
    assert np.nanmax(pattern_error(open_scene(tmp_path / "a.hdf", resolution="2km"))) < 0.3


def turn(first, second):
    return np.abs((first - second + 180) % 360 - 180)


@pytest.mark.parametrize("start", [0, -180])
def test_directions_are_averaged_as_angles(tmp_path, start):
    angles = (np.tile([-10.0, 14.0], (8, 4)) + smooth((8, 8))) % 360 + start
    path = save_raster(
        tmp_path / "a.tif", np.stack([angles, angles]), descriptions=["wind_dir", "b"], units=["degree", "m"]
    )
    scene = open_scene(path, resolution=60)
    np.testing.assert_allclose(scene[0], start + 2.5, atol=0.5)
    np.testing.assert_allclose(scene[1], start + 182.5, atol=0.5)


def test_directions_are_filled_as_angles():
    truth, gaps = smooth((24, 24), low=-40, high=40) % 360, smooth((24, 24), 1) > 0.7
    attributes = {"units": "degree", "standard_name": "wind_to_direction"}
    scene = xr.DataArray(np.where(gaps, np.nan, truth), dims=("y", "x"), attrs=attributes)
    result = fill(scene, model="gp", effort="fast", samples=2, quantiles=[0.1, 0.9])
    np.testing.assert_array_equal(result.prediction.values[~gaps], truth[~gaps])
    np.testing.assert_array_equal(result.status, gaps)
    assert turn(result.prediction, truth).max() < 25
    for name in ("prediction", "samples", "quantiles"):
        assert turn(result[name], truth).max() < 60
        assert result[name].min() >= 0 and result[name].max() <= 360 and result[name].units == "degree"
    assert 0 < result.standard_error.values[gaps].min() < result.standard_error.max() < 30
    with pytest.raises(InputError, match="directions in degrees"):
        refuse_directions(scene, "this")


@pytest.mark.parametrize(
    ("name", "units", "is_direction"),
    [
        ("Solar_Azimuth", "Degrees", True),
        ("mean wave direction", "Degree true", True),
        ("Solar_Zenith", "Degrees", False),
        ("sst", "degree_C", False),
        ("bidirectional reflectance", "1", False),
        ("wind direction error", "degree", False),
    ],
)
def test_what_counts_as_a_direction(name, units, is_direction):
    assert direction_layers(xr.DataArray(smooth(), name=name, attrs={"units": units})) == is_direction
