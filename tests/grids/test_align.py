import json
from functools import cache

import numpy as np
import pyproj
import pytest
import xarray as xr
from affine import Affine

from modis_warp.core.georeference import cell_centres, is_swath, transform_of
from modis_warp.errors import InputError
from modis_warp.grids import align as align_module
from modis_warp.grids.align import align
from modis_warp.ingest.overlays.masks import read_mask, read_region
from tests.makers import GRIDS, NORTH_UP, degrees, pattern, save_netcdf, save_raster, scene_of, swath_of

MAPPED = [name for name, (_, crs) in GRIDS.items() if crs]


def lon_lat(scene):
    if is_swath(scene):
        return scene.longitude.values, scene.latitude.values
    x, y = cell_centres(transform_of(scene), np.arange(scene.sizes["y"]), np.arange(scene.sizes["x"]))
    longitude, latitude = pyproj.Transformer.from_crs(scene.rio.crs, 4326, always_xy=True).transform(x, y)
    return (longitude + 180) % 360 - 180, latitude


def surface(longitude, latitude):
    return latitude + 30 * np.cos(np.radians(latitude)) * np.sin(np.radians(longitude))


@cache
def world(west):
    blank = scene_of(np.zeros((360, 720)), Affine(0.5, 0, west, 0, -0.5, 90), "EPSG:4326")
    return blank.copy(data=surface(*lon_lat(blank)))


@pytest.mark.parametrize("grid", [*MAPPED, "swath"])
@pytest.mark.parametrize(("west", "lazy"), [(-180, False), (0, False), (0, True)])
def test_a_global_surface_lands_in_place(grid, west, lazy, monkeypatch):
    monkeypatch.setattr(align_module, "CHUNK_SIDE", 16)
    like = swath_of(pattern(), west=179) if grid == "swath" else scene_of(pattern(), *GRIDS[grid])
    aligned = align(world(west).chunk(200) if lazy else world(west), like, resampling="bilinear")
    assert (aligned.chunks is not None) == lazy
    np.testing.assert_allclose(aligned, surface(*lon_lat(like)), atol=0.4 if grid == "polar" else 0.02)
    xr.testing.assert_equal(aligned.coords.to_dataset(), like.coords.to_dataset())


@pytest.mark.parametrize("lazy", [False, True])
def test_averaging_keeps_layers_apart_and_leaves_nan_outside(lazy):
    values = pattern((2, 12, 18))
    values[0, :2, :2] = np.nan
    fine = scene_of(values, dims=["band"], band=[4, 6])
    like = scene_of(np.zeros((8, 9)), NORTH_UP * Affine.scale(2))
    aligned = align(fine.chunk(5) if lazy else fine, like, resampling="average")
    np.testing.assert_allclose(aligned[:, :6], values.reshape(2, 6, 2, 9, 2).mean((2, 4)))
    assert aligned[:, 6:].isnull().all()
    assert list(aligned.band) == [4, 6]


def test_a_cropped_and_flipped_array_is_placed_by_its_coordinates():
    scene = scene_of(pattern())
    np.testing.assert_array_equal(
        align(scene, scene[::-1, 3::3], resampling="nearest"), pattern()[::-1, 3::3]
    )


@pytest.mark.parametrize("grid", ["no-crs", "no-place"])
def test_without_a_crs_equal_shapes_match_cell_by_cell(grid):
    bare = scene_of(pattern(), *GRIDS[grid])
    for like in (scene_of(pattern()), swath_of(pattern()), bare):
        np.testing.assert_array_equal(align(bare, like), pattern())
    with pytest.raises(InputError, match="without a CRS"):
        align(bare[:5], scene_of(pattern()))


def test_two_rasters_without_a_crs_share_their_coordinates():
    bare = scene_of(pattern(), Affine(1, 0, 0, 0, -1, 0), None)
    np.testing.assert_allclose(align(bare, bare[2:7, 3:9]), pattern()[2:7, 3:9], atol=1e-4)


def test_from_a_swath():
    blank = swath_of(np.zeros((30, 30)))
    like = scene_of(np.zeros((10, 60)), Affine(0.1, 0, 11, 0, -0.1, 49.5), "EPSG:4326")
    aligned = align(blank.copy(data=surface(*lon_lat(blank))), like)
    np.testing.assert_allclose(aligned[:, :15], surface(*lon_lat(like))[:, :15], atol=0.1)
    assert aligned[:, 30:].isnull().all()


@pytest.mark.parametrize("nodata", [None, 0, 255])
def test_a_mask_marks_its_nonzero_cells(tmp_path, nodata):
    marks = np.zeros((6, 5), "uint8")
    marks[1, 2], marks[4, 4] = 3, nodata or 0
    path = save_raster(tmp_path / "m.tif", marks, NORTH_UP * Affine.scale(2), nodata=nodata)
    mask = read_mask(path, scene_of(pattern()))
    assert mask.dtype == bool
    assert np.argwhere(mask.values).tolist() == [[2, 4], [2, 5], [3, 4], [3, 5]]


def test_masks_as_arrays_as_netcdf_and_by_layer(tmp_path):
    like = scene_of(pattern((2, 12, 17)), *GRIDS["degrees"], dims=["time"], time=[5, 6])
    marks = like % 7 < 1
    np.testing.assert_array_equal(read_mask(marks.values[0], like), marks[0])
    np.testing.assert_array_equal(read_mask(marks[1].chunk(5), like), marks[1])
    layered = read_mask(
        save_raster(tmp_path / "m.tif", marks.values.astype("uint8"), *GRIDS["degrees"]), like
    )
    xr.testing.assert_equal(layered, marks)
    south_up = (("lat", "lon"), marks.values[0, ::-1].astype("int8"), {"flag_values": [0, 1]})
    path = save_netcdf(tmp_path / "m.nc", cloud=south_up, **degrees(like.y[::-1], like.x))
    np.testing.assert_array_equal(read_region(path, like), marks[0])
    with pytest.raises(InputError, match="2 layers"):
        read_mask(tmp_path / "m.tif", like[0])
    with pytest.raises(InputError, match="shape"):
        read_mask(np.ones((3, 3)), like)


def test_a_mask_elsewhere_is_refused_and_a_clear_one_is_not(tmp_path):
    clear, like = np.zeros((12, 17), "uint8"), scene_of(pattern())
    assert not read_mask(save_raster(tmp_path / "clear.tif", clear, nodata=0), like).any()
    with pytest.raises(InputError, match="covers no cell"):
        read_region(tmp_path / "clear.tif", like)
    for grid in ("degrees", "geostationary", "polar"):
        with pytest.raises(InputError, match=r"far\.tif does not overlap"):
            read_mask(save_raster(tmp_path / "far.tif", clear + 1, *GRIDS[grid]), like)


def box(west, south, east, north):
    return [[west, south], [east, south], [east, north], [west, north], [west, south]]


def save_json(path, document, encoding="utf-8"):
    path.write_text(json.dumps(document, ensure_ascii=False), encoding)
    return path


@pytest.mark.parametrize("grid", [*MAPPED, "swath"])
def test_a_polygon_that_spans_the_world_on_any_grid(tmp_path, grid):
    like = swath_of(pattern(), west=179.05) if grid == "swath" else scene_of(pattern(), *GRIDS[grid])
    latitude = lon_lat(like)[1]
    levels = np.unique(latitude.round(7))[20 if np.unique(latitude.round(7)).size > 50 else 2 : -2]
    edge = levels[np.diff(levels).argmax() :][:2].mean()
    path = save_json(tmp_path / "r.geojson", {"type": "Polygon", "coordinates": [box(-180, edge, 180, 90)]})
    np.testing.assert_array_equal(read_region(path, like), latitude > edge)


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_features_holes_and_a_named_crs(tmp_path, encoding):
    rings = [box(500_000, 4_999_880, 500_120, 5_000_000)[:-1], box(500_030, 4_999_940, 500_060, 4_999_970)]
    geometries = [
        None,
        {"type": "Point", "coordinates": [0, 0]},
        {"type": "MultiPolygon", "coordinates": [rings]},
    ]
    document = {
        "type": "FeatureCollection",
        "crs": {"type": "name", "properties": {"name": "urn:ogc:def:crs:EPSG::32633"}},
        "features": [{"type": "Feature", "properties": {"name": "forêt"}, "geometry": g} for g in geometries],
    }
    expected = np.zeros((12, 17), bool)
    expected[:4, :4], expected[1, 1] = True, False
    region = read_region(save_json(tmp_path / "r.txt", document, encoding), scene_of(pattern()))
    np.testing.assert_array_equal(region, expected)


@pytest.mark.parametrize(
    ("document", "cause"),
    [
        ({"type": "Point", "coordinates": [0, 0]}, "no polygon"),
        ({"type": "Polygon", "coordinates": [box(0, 0, 1, 1)]}, "does not overlap"),
        ({"type": "Polygon", "coordinates": [box(5e5, 4e6, 6e5, 5e6)]}, "not longitude and latitude"),
        ({"type": "Polygon", "coordinates": box(0, 0, 1, 1)}, "not valid GeoJSON"),
        ({"features": []}, "lacks 'type'"),
    ],
)
def test_bad_geojson(tmp_path, document, cause):
    with pytest.raises(InputError, match=cause):
        read_region(save_json(tmp_path / "r.json", document), scene_of(pattern()))
