"""`bbox` gives the cells that cropping the whole scene would, and reads little else."""

import numpy as np
import pytest
import xarray as xr
from affine import Affine

import modis_warp as mw
from modis_warp.ingest.gdal import files
from modis_warp.ingest.hdf4.file import Hdf4File
from tests.cli.running import run
from tests.ingest.hdf4.simulated import write_grid
from tests.ingest.series.simulated import save_dates
from tests.makers import degrees, pattern, save_netcdf, save_raster, swath_of

DEGREES = {"transform": Affine(0.5, 0, 10, 0, -0.5, 50), "crs": "EPSG:4326"}
METRES = {"transform": Affine(1000, 0, 400_000, 0, -1000, 5_000_000), "crs": "EPSG:32633"}


def test_a_box_keeps_the_cells_that_it_touches(tmp_path):
    path = save_raster(tmp_path / "a.tif", pattern(), **DEGREES)
    scene = mw.open_scene(path, bbox=(11, 46.2, 12.7, 49))
    np.testing.assert_array_equal(scene, pattern()[2:8, 2:6])
    assert scene.rio.transform() == Affine(0.5, 0, 11, 0, -0.5, 49) and scene.rio.crs == "EPSG:4326"
    for box in (
        ["--bbox", "11", "46,2", "12,7", "49"],
        ["--bbox", "[11,", "46.2,", "12.7,", "49]"],
        ["--bbox=11,46.2,12.7,49"],
        ["--bbox", "11, 46.2, 12.7, 49"],
        ["--bbox", "11 46,2 12,7 49"],
    ):
        run("regrid", path, *box, "-o", tmp_path / "b.nc", "--overwrite")
        np.testing.assert_array_equal(mw.open_scene(tmp_path / "b.nc"), scene)


def test_a_box_on_a_projected_map(tmp_path):
    path = save_raster(tmp_path / "a.tif", pattern(), **METRES)
    box = {"bbox": (402_000, 4_992_000, 408_000, 4_996_000), "bbox_crs": "EPSG:32633"}
    np.testing.assert_array_equal(mw.open_scene(path, **box), pattern()[4:8, 2:8])
    # 13.75 E, 45.1 N is at 401,654 m and 4,994,820 m.
    np.testing.assert_array_equal(
        mw.open_scene(path, bbox=(13.75, 45.1, 13.751, 45.101)), pattern()[5:6, 1:2]
    )
    assert mw.open_scene(path, bbox=(-180, -90, 180, 90)).shape == (12, 17)
    coarse = pattern()[4:8, 2:8].reshape(2, 2, 3, 2).mean(axis=(1, 3))
    np.testing.assert_allclose(mw.open_scene(path, resolution="2km", **box), coarse)
    like = mw.open_scene(path, resolution="2km")
    np.testing.assert_allclose(mw.open_scene(path, like=like, **box), coarse)


@pytest.mark.parametrize(("first", "box"), [(5, (-20, 0, 20, 20)), (-175, (160, 0, -160, 20))])
def test_a_box_across_the_edge_of_a_global_grid(tmp_path, first, box):
    values = pattern((18, 36))
    axes = degrees(np.arange(-85.0, 90, 10), first + np.arange(0.0, 360, 10))
    scene = mw.open_scene(save_netcdf(tmp_path / "a.nc", v=(("lat", "lon"), values, {}), **axes), bbox=box)
    np.testing.assert_array_equal(scene, values[9:11][:, [34, 35, 0, 1]])
    np.testing.assert_allclose(scene.x % 360, (box[0] + np.arange(5, 40, 10)) % 360)


def test_only_the_window_of_a_large_file_is_read(tmp_path, monkeypatch):
    values = np.add.outer(np.arange(600), np.arange(6000)).astype("float32") + 0.5
    path = save_raster(tmp_path / "a.tif", values, **METRES)
    read, plain = [], files._read_window
    monkeypatch.setattr(files, "_read_window", lambda *given: read.append(plain(*given)) or read[-1])
    scene = mw.open_scene(path, bbox=(3_400_000, 4_700_000, 3_410_000, 4_710_000), bbox_crs="EPSG:32633")
    np.testing.assert_array_equal(scene, values[290:300, 3000:3010])
    assert 0 < sum(part.size for part in read) < values.size / 3


@pytest.mark.parametrize("corner", [(70, 20), (5, 200)])
def test_only_the_window_of_an_hdf4_grid_and_of_its_flags_is_read(tmp_path, monkeypatch, corner):
    monkeypatch.setattr("modis_warp.ingest.meaning.decoding._LEAST_SURVEYED_SIDE", 40)
    rng = np.random.default_rng(0)
    heat, flags = rng.uniform(280, 300, (110, 210, 2)).astype("float32"), rng.integers(4, size=(110, 210))
    fields = {"LST_Day_1km": (heat, {}), "QC_Day": (flags.astype("uint8"), {})}
    path = write_grid(tmp_path / "a.hdf", fields)
    options = {"band": "LST_Day_1km[2]", "quality": "QC_Day=0,1"}
    part = mw.open_scene(path, **options)[corner[0] :, corner[1] :][:9, :10]
    read, plain = [], Hdf4File.read
    monkeypatch.setattr(Hdf4File, "read", lambda *given: read.append(plain(*given)) or read[-1])
    scene = mw.open_scene(path, bbox=part.rio.bounds(recalc=True), bbox_crs=part.rio.crs, **options)
    xr.testing.assert_allclose(scene, part, rtol=1e-12)
    assert not scene.in_domain.all() and max(each.size for each in read) < flags.size / 10
    with pytest.raises(mw.ModisWarpError, match="lies outside"):
        mw.open_scene(path, bbox=(100, -50, 101, -49), **options)


def test_a_mosaic_a_series_and_its_quality_files(tmp_path):
    here = save_raster(tmp_path / "here.tif", pattern(), **DEGREES)
    far = save_raster(tmp_path / "far.tif", pattern(), Affine(0.5, 0, 60, 0, -0.5, 50), "EPSG:4326")
    box = (11, 46, 13, 49)
    np.testing.assert_array_equal(mw.open_scene([far, here], bbox=box), pattern()[2:8, 2:6])
    values = np.stack([pattern() + date for date in range(3)])
    flags = (np.indices(values.shape).sum(axis=0) % 3 == 0).astype("uint8")
    save_dates(tmp_path / "days", values, **DEGREES)
    save_dates(tmp_path / "flags", flags, **DEGREES)
    stack = mw.open_series(tmp_path / "days", bbox=box, quality=f"{tmp_path}/flags=0")
    np.testing.assert_array_equal(stack, np.where(flags, np.nan, values)[:, 2:8, 2:6])


@pytest.mark.parametrize("south", [40, 0, -2], ids=["plain", "the file has the identity", "the part has it"])
def test_water_that_another_variable_flags_stays_outside(tmp_path, south):
    west = -4 if south < 0 else 0
    water = np.zeros((12, 17), "uint8")
    water[:, 9:] = 1
    path = save_netcdf(
        tmp_path / "a.nc",
        v=(("lat", "lon"), np.where(water, np.nan, pattern()), {}),
        flags=(("lat", "lon"), water, {"flag_masks": np.uint8([1, 2]), "flag_meanings": "water cloud"}),
        **degrees(np.arange(12) + south + 0.5, np.arange(17) + west + 0.5),
    )
    box = (west + 4, south + 2, west + 15, south + 9)
    np.testing.assert_array_equal(mw.open_scene(path, bbox=box).in_domain, water[2:9, 4:15] == 0)


def test_a_swath_is_gridded_within_the_box(tmp_path):
    swath = swath_of(pattern((30, 40)))
    positions = {n: (("y", "x"), swath[n].values, {"standard_name": n}) for n in ("latitude", "longitude")}
    path = save_netcdf(tmp_path / "s.nc", v=(("y", "x"), swath.values, {}), **positions)
    options = {"resolution": "0,25deg", "crs": "epsg:4326"}
    part, whole = mw.open_scene(path, bbox=(11, 48, 12, 49), **options), mw.open_scene(path, **options)
    assert part.rio.bounds() == pytest.approx((11, 48, 12, 49))
    np.testing.assert_allclose(part, whole.sel(x=part.x, y=part.y, method="nearest"), rtol=1e-6)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bbox": (46, 11, 49, 13)}, "outside `bbox`. It spans about 10.00 44.00 18.50 50.00"),
        ({"bbox": (13, 46, 11, 49)}, "is empty"),
        ({"bbox": (4e5, 4e6, 5e5, 5e6)}, "`bbox_crs`"),
        ({"bbox": (1, 2, 3)}, "four numbers"),
        ({"resolution": 0.05, "crs": "epsg:4326"}, "0.05deg"),
        ({"resolution": "1,000m"}, "not a resolution"),
    ],
)
def test_refusals(tmp_path, options, message):
    with pytest.raises(mw.ModisWarpError, match=message):
        mw.open_scene(save_raster(tmp_path / "a.tif", pattern(), **DEGREES), **options)


@pytest.mark.parametrize(
    ("west", "box", "centres"),
    [
        (100, (-180, -20, 180, 20), (102.5, 297.5)),
        (100, (-100, -20, 120, 20), (102.5, 297.5)),
        (100, (-170, -20, -100, 20), (192.5, 257.5)),
        (100, (110, -20, -65, 20), (112.5, 292.5)),
        (-100, (0, -20, 360, 20), (-97.5, 97.5)),
    ],
)
def test_a_wide_box_keeps_every_column_that_it_touches(tmp_path, west, box, centres):
    path = save_raster(tmp_path / "a.tif", pattern((12, 40)), Affine(5, 0, west, 0, -5, 30), "EPSG:4326")
    np.testing.assert_allclose(mw.open_scene(path, bbox=box).x[[0, -1]], centres)
