import netCDF4
import numpy as np
import pytest

from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.grids.geolocation import Geolocation, to_degrees
from modis_warp.ingest.hdf4.reader import read_hdf
from modis_warp.ingest.hdf4.selection import Selection
from modis_warp.sample.hdfeos import DataSet, write_hdf4
from modis_warp.sample.l1b import Granule
from modis_warp.sample.orbit import Overpass
from tests.ingest.hdf4.simulated import NADIR, kilometres_apart, pattern_error, write_painted


def degrees(geolocation):
    return to_degrees(geolocation.vectors(*map(np.arange, geolocation.shape)))


def read_pair(path):
    with netCDF4.Dataset(path) as file:
        return [np.asarray(file[name][:]) / 1000 for name in ("longitude", "latitude")]


def test_real_5_km_ties_give_the_real_1_km_positions(real_data):
    ties = read_pair(real_data / "geolocation/test_5_to_1_geoloc_5km.h5")
    truth = read_pair(real_data / "geolocation/test_5_to_1_geoloc_full.h5")
    errors = kilometres_apart(degrees(Geolocation.for_scans(*ties, (50, 1354))), truth)
    # The files are rounded to 0.001 degrees, or about 0.1 km. Ignoring the scans costs kilometres.
    assert errors.mean() < 0.15
    assert np.quantile(errors, 0.99) < 1.0


def test_real_polar_positions_come_back_from_every_fifth(real_data):
    stored = np.load(real_data / "geolocation/250m_lonlat_section_input.npz")
    truth = stored["lon"] / 1000, stored["lat"] / 1000
    geolocation = Geolocation.for_scans(*(array[2::5, 2::5] for array in truth), (30, 1354))
    assert kilometres_apart(degrees(geolocation), truth).mean() < 0.15


@pytest.mark.parametrize(("product", "worst_km"), [("021KM", 0.3), ("02HKM", 0.03), ("02QKM", 0.05)])
@pytest.mark.parametrize(("latitude", "longitude", "heading"), [(-30, 180, 192), (89.9, 40, -12)])
def test_every_pixel_is_placed_across_the_antimeridian_and_the_pole(
    tmp_path, product, worst_km, latitude, longitude, heading
):
    overpass = Overpass(latitude, longitude, heading, scans=2 if product == "021KM" else 1)
    swath = read_hdf(
        write_painted(tmp_path / "g.hdf", overpass, f"MOD{product}", band="1"), Selection(("1",))
    )
    truth = overpass.positions(swath.geolocation.shape[1] // 1354)
    assert kilometres_apart(degrees(swath.geolocation), truth).max() < worst_km


def test_the_simulated_scan_has_the_real_width_and_bow_tie():
    along, across = Overpass(scans=2).distances(1)
    assert np.ptp(across) == pytest.approx(2328, abs=1)
    assert along[10, 677] - along[9, 677] == pytest.approx(1, abs=0.01)
    assert along[10, 0] - along[9, 0] == pytest.approx(-8, abs=0.3)
    # Heading north, the first column is on the right: in the east.
    longitude, _ = Overpass(heading=0).positions()
    assert longitude[0, 0] > longitude[0, -1]


@pytest.mark.parametrize(
    ("product", "fill"), [("MYD021KM", -999.0), ("MYD02HKM", -999.9), ("MYD02SSH", -999.9)]
)
def test_a_scan_without_positions_is_a_gap_inside_the_swath(tmp_path, fill, product):
    overpass = Overpass(scans=7, frames=100, first_frame=625)
    whole = open_scene(write_painted(tmp_path / "a.hdf", overpass, product), resolution="2km")
    path = write_painted(tmp_path / "b.hdf", overpass, product, lost_scans=(2, 3), coordinate_fill=fill)
    scene = open_scene(path, resolution="2km")
    assert scene.rio.transform() == whole.rio.transform()
    assert (scene.in_domain != whole.in_domain).mean() < 0.002
    # Of 70 km, 20 are lost; a cell on either side of them may still hold a valid pixel.
    assert 17 / 72 < scene.isnull().where(scene.in_domain).mean() < 21 / 70
    assert np.nanmax(pattern_error(scene)) < 0.5


def test_a_lost_first_scan_is_outside_the_swath(tmp_path):
    scene = open_scene(write_painted(tmp_path / "g.hdf", lost_scans=(0,)), resolution="2km")
    assert (scene.notnull() == scene.in_domain).all()
    assert int(scene.in_domain.sum()) * 4 == pytest.approx(3000, rel=0.15)


@pytest.mark.parametrize("product", ["MYD021KM", "MYD02HKM", "MYD02SSH"])
def test_a_matching_mod03_is_picked_and_used(tmp_path, product):
    overpass = Overpass(scans=2, frames=100)
    path = write_painted(tmp_path / "g.hdf", overpass, product)
    right = Granule(overpass).write_geolocation(tmp_path / "right.hdf")
    wrong = Granule(overpass, "MOD021KM").write_geolocation(tmp_path / "wrong.hdf")
    geolocation = read_hdf(path, Selection(geolocation=(wrong, right))).geolocation
    exact = overpass.positions()
    if product == "MYD02SSH":
        exact = [array[2::5, 2::5] for array in exact]
    assert kilometres_apart((geolocation.longitude, geolocation.latitude), exact).max() < 0.002


@pytest.mark.parametrize(
    ("other", "reason"),
    [
        (Granule(NADIR, "MOD021KM"), "platform is Terra, not Aqua"),
        (Granule(NADIR, start=Granule.start.replace(minute=35)), "start time"),
        (Granule(Overpass(scans=5, frames=100, first_frame=625)), "positions do not"),
        (Granule(Overpass(scans=4, frames=99, first_frame=625)), "positions do not"),
        (Granule(Overpass(scans=4, frames=100, first_frame=626)), "1.0 km from"),
    ],
)
def test_a_mismatched_mod03_is_refused(tmp_path, other, reason):
    with pytest.raises(InputError, match=f"geo.hdf does not match .*{reason}"):
        open_scene(
            write_painted(tmp_path / "g.hdf"), geolocation=other.write_geolocation(tmp_path / "geo.hdf")
        )


def test_other_files_are_not_taken_for_a_mod03(tmp_path):
    path = write_painted(tmp_path / "g.hdf")
    (tmp_path / "notes.txt").write_text("positions")
    for other, reason in [
        (path, "not a geolocation"),
        ("notes.txt", "not an HDF4"),
        ("absent", "cannot be read"),
    ]:
        with pytest.raises(InputError, match=reason):
            open_scene(path, geolocation=tmp_path / other)


def test_a_mod03_as_input_says_how_to_use_it(tmp_path):
    path = Granule(NADIR).write_geolocation(tmp_path / "geo.hdf")
    with pytest.raises(InputError, match="`geolocation`"):
        open_scene(path)
    assert 0 < open_scene(path, band="SensorZenith").max() < 6


def test_a_granule_without_positions_needs_its_mod03(tmp_path):
    attributes = {"band_names": "3", "radiance_scales": 0.5, "radiance_offsets": 10.0}
    band = DataSet(np.full((1, 40, 100), 110, np.uint16), ["b", "y", "x"], attributes)
    path = write_hdf4(tmp_path / "g.hdf", {"EV_500_Aggr1km_RefSB": band}, {})
    with pytest.raises(InputError, match=r"no latitudes.*`geolocation`"):
        open_scene(path)
    assert open_scene(path, geolocation=Granule(NADIR).write_geolocation(tmp_path / "geo.hdf")).mean() == 50
