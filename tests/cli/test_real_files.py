"""Every real product and granule goes through the `fill` command: right units, right place, or a reason."""

import numpy as np
import pytest
import rasterio
from pyproj import Transformer

from modis_warp.api.reading import open_scene
from modis_warp.output.write import write
from tests.cli.running import names_in, run
from tests.gapfill.simulated import CHEAP_FLAGS

RADIANCE = ("W m-2 um-1 sr-1", (10, 600))
CALIFORNIA = (-122, 31, -114, 36)
# File, units, the range of a plausible median, and a (west, south, east, north) box that holds the data.
FILLABLE = [
    ("products/20180712*", None, (50, 255), (-17, 76, -11, 78)),
    ("products/LE07_B1*", None, (50, 255), (-113, 45, -112, 46.5)),
    ("products/LE07_B4*", None, (30, 255), (-113, 45, -112, 46.5)),
    ("products/MOD05_L2*", "cm", (0.01, 1), (-140, 60, 0, 90)),
    ("products/MOD09A1*", "1", (0.01, 0.3), (9, 45, 11, 47)),
    ("products/MOD11A1*", "K", (290, 325), (-41, -10, -34, 0)),
    ("products/MOD13A2*", "1", (0.3, 0.95), (8, 48, 13, 51)),
    ("products/MYD04_3K*", "1", (-0.1, 1), CALIFORNIA),
    ("products/OR_ABI*", "K", (280, 325), (-106, 26, -92, 40)),
    ("products/SS_MODIS*", "kelvin", (270, 290), (-82, -55, -60, -42)),
    *(
        (f"l1b/MYD02HKM.A2019{time}*", *RADIANCE, CALIFORNIA)
        for time in ("300.2030", "300.2035", "301.2115", "302.2020", "304.2010", "308.2120")
    ),
]
REFUSED = [
    ("products/MOD10A2*", "class codes"),
    ("products/MYD09GA*", "no observed cells"),
    ("l1b/MYD03.A2019300*", "--geolocation"),
    ("l1b/MYD03.A2019308*", "--geolocation"),
]


def test_every_file_is_listed(real_data):
    listed = {next(real_data.glob(row[0])) for row in FILLABLE + REFUSED}
    assert listed == {*real_data.glob("products/*"), *real_data.glob("l1b/*")}


@pytest.mark.parametrize(("pattern", "units", "plausible", "box"), FILLABLE, ids=[row[0] for row in FILLABLE])
def test_a_real_file_is_filled(real_data, tmp_path, pattern, units, plausible, box):
    source = next(real_data.glob(pattern))
    scene = open_scene(source)
    plane = scene.isel(dict.fromkeys(scene.dims[:-2], 0), drop=True)
    # Some files have no gaps, so hide a few known cells. Small tiles and a small region keep this quick.
    known = np.argwhere(plane.notnull().values)
    row, column = known[np.argmin(np.abs(known - np.median(known, axis=0)).sum(axis=1))]
    rows, columns = np.indices(plane.shape)
    distance = np.maximum(abs(rows - row), abs(columns - column))
    for name, reach in (("mask", 1), ("region", 4)):
        write(plane.copy(data=(distance <= reach).astype(np.float32)), tmp_path / f"{name}.tif")
    flags = ("--mask", tmp_path / "mask.tif", "--region", tmp_path / "region.tif", "--tile-size", 200)
    run("fill", source, "-o", tmp_path / "out.tif", *flags, *CHEAP_FLAGS)

    with rasterio.open(tmp_path / "out.tif") as written:
        prediction, error, status = written.read((1, 2, 3))
        assert (written.units[0] or None) == units
        longitude, latitude = Transformer.from_crs(written.crs, 4326, always_xy=True).transform(
            *written.xy(row, column)
        )
    assert box[0] < longitude < box[2]
    assert box[1] < latitude < box[3]
    assert status[row, column] == 1
    assert (error[status == 1] > 0).all()
    np.testing.assert_array_equal(prediction[status == 0], plane.values[status == 0])
    assert plausible[0] <= np.median(prediction[status == 1]) <= plausible[1]
    assert abs(prediction[row, column] - plane.values[row, column]) < 2 * float(plane.std())


@pytest.mark.parametrize(("pattern", "reason"), REFUSED)
def test_a_real_file_is_refused_with_its_reason(real_data, tmp_path, pattern, reason):
    source = next(real_data.glob(pattern))
    message = run("fill", source, "-o", tmp_path / "out.tif", status=1).stderr.splitlines()[-1]
    assert source.name in message
    assert reason in message
    assert not names_in(tmp_path)


def test_an_absent_band_lists_those_present(real_data, tmp_path):
    source = next(real_data.glob("l1b/MYD02HKM.A2019300.2030*"))
    message = run("fill", source, "--band", 3, "-o", tmp_path / "out.tif", status=1).stderr
    assert " 4" in message.partition(source.name)[2]
