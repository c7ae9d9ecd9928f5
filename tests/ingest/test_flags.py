import numpy as np
import pytest
from affine import Affine

from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.ingest.overlays import Overlays, align_overlays
from modis_warp.sample.hdfeos import DataSet, write_hdf4
from tests.cli.running import run
from tests.ingest.containers import CONTAINERS, SHAPE, as_hdf4, as_netcdf
from tests.makers import NORTH_UP, degrees, save_netcdf, save_raster, smooth

VALUES = smooth(SHAPE, low=280, high=300).astype("float32")
FLAGS = np.random.default_rng(0).integers(0, 4, (3, *SHAPE)).astype("uint16")
GRID, AXES = ("lat", "lon"), degrees(np.arange(20.0), np.arange(24.0))
WEST = np.indices(SHAPE)[1] < 8
CLOUD = smooth(SHAPE, 1) > 0.7


@pytest.mark.parametrize("write", CONTAINERS)
def test_every_rule_applies_in_every_container(tmp_path, write):
    score = (FLAGS[1] * 25).astype("uint8")
    fields = {"heat": (VALUES, {}), "qa_bits": (FLAGS[0], {}), "score": (score, {"scale_factor": 0.01})}
    scene = open_scene(write(tmp_path, "", fields), quality=["qa_bits:0=0", "score>=0.5"])
    np.testing.assert_array_equal(scene, np.where((FLAGS[0] % 2 == 0) & (score >= 50), VALUES, np.nan))


def test_repeated_options_all_apply_or_are_refused(tmp_path):
    path = as_netcdf(tmp_path, "", {"heat": (VALUES, {}), "qa": (FLAGS[0], {})})
    run("regrid", path, "--quality", "qa:0=0", "--quality", "qa:1=0", "-o", tmp_path / "out.tif")
    np.testing.assert_array_equal(open_scene(tmp_path / "out.tif").notnull(), FLAGS[0] == 0)
    refused = run("regrid", path, "--nodata", 1, "--nodata", 2, "-o", tmp_path / "b.tif", status=2)
    assert "--nodata is given more than once" in refused.stderr


@pytest.mark.parametrize(("band", "planes"), [("depth", [0, 1, 2]), ("depth[2]", 1)])
def test_each_plane_has_its_own_flags(tmp_path, band, planes):
    depth = np.stack([VALUES] * 3, axis=-1)
    path = as_hdf4(tmp_path, "", {"depth": (depth, {}), "QA": (np.moveaxis(FLAGS, 0, -1), {})})
    np.testing.assert_array_equal(open_scene(path, band=band, quality="QA=1").notnull(), FLAGS[planes] == 1)
    assert (open_scene(path, band=band, quality="QA[3]=1").notnull() == (FLAGS[2] == 1)).all()


def test_of_several_bytes_the_first_is_meant_and_ties_may_be_coarser(tmp_path):
    latitude, longitude = 0.09 * np.indices(SHAPE, dtype="float32")
    fields = {
        "Latitude": DataSet(latitude, ["along", "across"]),
        "Longitude": DataSet(longitude, ["along", "across"]),
        "heat": DataSet(np.stack([VALUES] * 3), ["Level", "along", "across"]),
        "Cloud_Mask": DataSet(FLAGS[:, ::2, ::2].astype("int8"), ["Byte_Segment", "rows", "columns"]),
    }
    scene = open_scene(
        write_hdf4(tmp_path / "a.hdf", fields, {}), band="heat", quality="Cloud_Mask=1", swath_blocks=True
    )
    assert (scene.notnull() == (FLAGS[0, ::2, ::2] == 1).repeat(2, 0).repeat(2, 1)).all()


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_cube_pairs_with_a_cube_of_flags_in_any_file(tmp_path, chunks):
    def cube(name, days=(0.0, 1, 2), **variables):
        variables = {key: (("time", *GRID), values, {}) for key, values in variables.items()}
        return save_netcdf(
            tmp_path / name, time=(("time",), days, {"units": "days since 2020-1-1"}), **variables, **AXES
        )

    path = cube("a.nc", heat=np.stack([VALUES] * 3), qa=FLAGS)
    cube("b.nc", first=FLAGS * 0, second=FLAGS)
    for rule in ("qa<2", "b.nc:second:1=0"):
        np.testing.assert_array_equal(open_scene(path, quality=rule, chunks=chunks).notnull(), FLAGS < 2)
    with pytest.raises(InputError, match="several variables: first, second"):
        open_scene(path, quality="b.nc=0")
    with pytest.raises(InputError, match="differs from the image in time"):
        open_scene(path, quality=f"{cube('c.nc', (5.0, 6, 7), qa=FLAGS)}=0")
    flat = save_netcdf(tmp_path / "d.nc", heat=(GRID, VALUES, {}), **AXES)
    with pytest.raises(InputError, match="3 planes, which do not pair"):
        open_scene(flat, quality="a.nc:qa=0")


@pytest.mark.parametrize("chunks", [None, 7])
def test_a_coarser_or_finer_quality_file(tmp_path, chunks):
    path = save_raster(tmp_path / "T33_20200101_B04_30m.tif", VALUES)
    classes = np.where(CLOUD, 9, 4).astype("uint8")
    classes[:, :3] = 6
    save_raster(
        tmp_path / "T33_20200101_SCL_60m.tif", classes, NORTH_UP * Affine.translation(0, -2) * Affine.scale(2)
    )
    scene = open_scene(path, quality="SCL=4,5", chunks=chunks)
    expected = classes[1:].repeat(2, 0).repeat(2, 1)[:20, :24]
    np.testing.assert_array_equal(scene.notnull(), expected == 4)
    np.testing.assert_array_equal(scene.in_domain, expected != 6)
    fine = np.zeros((40, 48), "uint8")
    fine[3, 4] = 1
    save_raster(tmp_path / "fine.tif", fine, NORTH_UP * Affine.scale(0.5))
    assert np.argwhere(open_scene(path, quality="fine.tif=0", chunks=chunks).isnull().values).tolist() == [
        [1, 2]
    ]
    save_raster(tmp_path / "far.tif", classes, NORTH_UP * Affine.translation(12, 0))
    with pytest.raises(InputError, match="does not cover"):
        open_scene(path, quality="far.tif=4", chunks=chunks)


def test_each_date_finds_its_own_sibling_and_never_anothers(tmp_path):
    for day in (1, 2, 3):
        save_raster(tmp_path / f"X.A201500{day}.2021317061555.days_NDVI.tif", VALUES)
    for day in (1, 2):
        save_raster(tmp_path / f"X.A201500{day}.2021317069999.days_pixel_reliability.tif", FLAGS[day])
    first, second, third = sorted(tmp_path.glob("*NDVI.tif"))
    for day, path in ((1, first), (2, second)):
        np.testing.assert_array_equal(
            open_scene(path, quality="pixel_reliability=0,1").notnull(), FLAGS[day] < 2
        )
    with pytest.raises(InputError, match="no file beside it"):
        open_scene(third, quality="pixel_reliability=0,1")


@pytest.mark.parametrize("write", CONTAINERS)
@pytest.mark.parametrize(
    ("product", "name", "flags", "water", "cloud"),
    [
        ("MOD11A1", "LST_Night_1km", "QC_Night", 3, 2),
        ("MOD13A2", "1 km 16 days NDVI", "1 km 16 days VI Quality", 65535, 1 << 11 | 3),
        ("VNP13A1", "500 m 16 days NDVI", "500 m 16 days VI Quality", 3 << 11, 3),
    ],
)
def test_a_products_quality_field_tells_the_sea_from_cloud(
    tmp_path, write, product, name, flags, water, cloud
):
    codes = np.where(WEST, water, np.where(CLOUD, cloud, 1 << 11)).astype("uint16")
    path = write(tmp_path, product, {name: (np.where(WEST | CLOUD, np.nan, VALUES), {}), flags: (codes, {})})
    np.testing.assert_array_equal(open_scene(path).in_domain, ~WEST)
    coarse = open_scene(path, resolution=4000)
    np.testing.assert_array_equal(coarse.in_domain, ~WEST[::4, ::4])


@pytest.mark.parametrize("over_land_too", [False, True])
def test_cf_flags_put_outside_only_a_surface_that_is_not_observed(tmp_path, over_land_too):
    legend = {"flag_masks": np.int32([2, 512]), "flag_meanings": "LAND CLDICE"}
    values = np.where(CLOUD | (WEST & (not over_land_too)), np.nan, VALUES)
    latitude, longitude = 0.09 * np.indices(SHAPE)
    path = save_netcdf(
        tmp_path / "a.nc",
        heat=(("j", "i"), values, {}),
        l2_flags=(("j", "i"), (2 * WEST + 512 * CLOUD).astype("int32"), legend),
        lat=(("j", "i"), latitude, {}),
        lon=(("j", "i"), longitude, {}),
    )
    np.testing.assert_array_equal(open_scene(path, swath_blocks=True).in_domain, ~WEST | over_land_too)
    land = open_scene(path, quality=f"l2_flags:1={int(over_land_too)}")
    assert 0 < (land.in_domain & land.isnull()).sum() < CLOUD.sum()


def test_masks_unite_regions_intersect_and_a_variable_must_be_named(tmp_path):
    fields = {"heat": (VALUES, {"units": "K"}), "land_mask": (WEST.astype("int8"), {}), "qa": (FLAGS[0], {})}
    path = as_netcdf(tmp_path, "", fields)
    scene = open_scene(path)
    for given in (f"{path}:land_mask", "land_mask=1", f"{path}:land_mask>0"):
        aligned = align_overlays(Overlays(mask=[given, CLOUD], region=(given, "qa:0=1", "all")), scene)
        np.testing.assert_array_equal(aligned.masked, WEST | CLOUD)
        np.testing.assert_array_equal(aligned.region, WEST & (FLAGS[0] % 2 == 1))
        assert aligned.everywhere
    with pytest.raises(InputError, match=r"several variables: heat, land_mask, qa.*FILE:VARIABLE"):
        align_overlays(Overlays(region=path), scene)
    with pytest.raises(InputError, match="no cell in common"):
        align_overlays(Overlays(region=[WEST, ~WEST]), scene)
    np.testing.assert_array_equal(align_overlays(Overlays(mask=WEST.tolist()), scene).masked, WEST)


def test_the_command_line_takes_every_form(tmp_path):
    fields = {"heat": (VALUES, {"units": "K"}), "land_mask": (WEST.astype("int8"), {}), "qa": (FLAGS[0], {})}
    path = as_hdf4(tmp_path, "", fields)
    marks = ["--mask", "qa=0", "--mask", "qa>=3", "--region", f"{path}:land_mask", "--region", "all"]
    said = run("fill", path, *marks, "--model", "gp", "--effort", "fast", "-o", tmp_path / "out.tif").stdout
    assert f" {(WEST & (FLAGS[0] % 3 == 0)).sum()} filled" in said
