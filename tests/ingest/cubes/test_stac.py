"""Simulated COGs over HTTP, and their items from a real STAC server. Both run here, on loopback."""

import json
import socket
import subprocess
import sys
import sysconfig
import traceback
from collections import Counter
from contextlib import contextmanager
from pathlib import Path

import numpy as np
import odc.stac
import pystac
import pytest
import rasterio
from affine import Affine
from pystac_client.stac_api_io import StacApiIO

import modis_warp as mw
from modis_warp.errors import InputError
from tests.cli.running import run, wait_until
from tests.ingest.cubes import file_server
from tests.ingest.cubes.file_server import TOKEN
from tests.ingest.cubes.simulated import FILL, PACKING, SHAPE, TIMES, assert_same_fill, clear_ndvi, stored
from tests.makers import NORTH_UP, UTM, save_raster

NDVI = {"band": "NDVI", "quality": "auto"}
FLAGS = ("--series", "--band", "NDVI", "--quality", "auto", "--effort", "fast")
BOX = [14.99, 45.14, 15.02, 45.16]
KEYS = {"red": "r", "nir": "n", "scl": "SCL"}  # only the items say which colour an asset is


@pytest.fixture(autouse=True)
def only_loopback(monkeypatch):
    """No proxy is used, and no library has a reason to ask a cloud's metadata service for credentials."""
    settings = {"no_proxy": "*", "NO_PROXY": "*", "GDAL_HTTP_NETRC": "NO", "CPL_MACHINE_IS_GCE": "NO"}
    settings |= {"AWS_EC2_METADATA_DISABLED": "true"}
    settings |= {f"{cloud}_NO_SIGN_REQUEST": "YES" for cloud in ("AWS", "GS", "AZURE")}
    for name, value in settings.items():
        monkeypatch.setenv(name, value)
    monkeypatch.setattr("modis_warp.ingest.series.stac.catalogue.FIRST_PAUSE_SECONDS", 0.01)
    monkeypatch.setattr("modis_warp.ingest.series.stac.catalogue._PAGE_ITEMS", 3)


@contextmanager
def running(*command):
    with subprocess.Popen(list(map(str, command)), stdout=subprocess.PIPE, text=True) as process:
        try:
            yield process
        finally:
            process.kill()


@contextmanager
def stac_api(items, folder):
    (folder / "api.json").write_text(json.dumps({"type": "FeatureCollection", "features": items}))
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]

    def listens():
        assert process.poll() is None
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    program, address = Path(sysconfig.get_path("scripts"), "rustac"), f"127.0.0.1:{port}"
    with running(program, "serve", folder / "api.json", "--create-collections", "--addr", address) as process:
        wait_until(listens)
        yield f"http://{address}", process


class Site:
    def __init__(self, folder, port):
        self.folder, self.address = folder, f"http://127.0.0.1:{port}"

    def href(self, name):
        return f"{self.address}/{name}?{TOKEN}"

    def served(self):
        """The bytes of each file that were served since this was last asked."""
        log, counts = self.folder / "served.log", Counter()
        for name, size in map(str.split, log.read_text().splitlines()):
            counts[name] += int(size)
        log.write_text("")
        return counts

    def item(self, name, time, numbers, transform=NORTH_UP, *, shift=0, version="1.0.0"):
        """`shift` takes Sentinel-2's offset out of the stored numbers. The files have no scale."""
        assets = {}
        for colour, values in numbers.items():
            own = transform * Affine.scale(numbers["red"].shape[1] / values.shape[1])
            values = values if colour == "scl" else np.where(values, values - shift, 0).astype(np.uint16)
            save_raster(
                self.folder / f"{name}_{KEYS[colour]}.tif",
                values,
                own,
                driver="COG",
                options={"blocksize": 128},
            )
            asset = {"href": self.href(f"{name}_{KEYS[colour]}.tif"), "type": "image/tiff", "roles": ["data"]}
            packing = {"scale": 1e-4, "offset": (shift - 1000) / 1e4}
            if colour != "scl" and version == "1.0.0":
                asset |= {"eo:bands": [{"common_name": colour}], "raster:bands": [packing | {"nodata": 0}]}
            elif colour != "scl":
                asset |= {"bands": [{"eo:common_name": colour}], "nodata": 0}
                asset |= {f"raster:{key}": value for key, value in packing.items()}
            assets[KEYS[colour]] = asset
        west, south, east, north = BOX
        ring = [[west, south], [east, south], [east, north], [west, north], [west, south]]
        return {
            **{
                "type": "Feature",
                "stac_version": version,
                "id": name,
                "collection": "simulated",
                "links": [],
            },
            **{"bbox": BOX, "geometry": {"type": "Polygon", "coordinates": [ring]}, "assets": assets},
            "properties": {"datetime": f"{time.astype('M8[s]')}Z"},
        }


@pytest.fixture(scope="module")
def site(tmp_path_factory):
    folder = tmp_path_factory.mktemp("site")
    with running(sys.executable, file_server.__file__, folder) as process:
        yield Site(folder, int(process.stdout.readline()))


def layers(date, columns=slice(None)):
    return {name: values[date, :, columns] for name, values in stored().items()}


@pytest.fixture(scope="module")
def made_items(site):
    """The offset changes after the fourth date, and the version of STAC with every date."""
    return [
        site.item(f"scene-{'abcdefgh'[at]}", time, layers(at), shift=1000 * (at < 4), version=f"1.{at % 2}.0")
        for at, time in enumerate(TIMES)
    ]


@pytest.fixture
def items(made_items):
    return json.loads(json.dumps(made_items))


def test_an_api_in_pages_fills_as_files_do_and_no_token_is_kept(items, tmp_path, from_files):
    later = items[0] | {"id": "later", "properties": {"datetime": "2023-01-01T00:00:00Z"}, "assets": {}}
    other = items[0] | {"id": "other", "collection": "other", "assets": {}}
    search = ("--collection", "simulated", "--bbox", *BOX, "--between", "2022-01", "2022-12")
    store, report = tmp_path / "out.zarr", tmp_path / "report.html"
    with stac_api([*items, later, other], tmp_path) as (address, _):
        outcome = run("fill", f"{address}/?{TOKEN}", *search, *FLAGS, "-o", store, "--report", report)
        assert "--collection" in run("fill", address, *FLAGS, "-o", tmp_path / "a.nc", status=1).stderr
        some = mw.open_series(
            f"{address}/collections/simulated", between=("2022-01-01", "2022-01-20"), **NDVI
        )
    assert_same_fill(mw.open_result(store), from_files)
    np.testing.assert_allclose(some, clear_ndvi()[:4], atol=1e-6)
    assert "Reading 8 STAC items: about 0.0307 MB" in outcome.stderr
    written = [path.read_bytes() for path in (report, *store.rglob("*")) if path.is_file()]
    assert not any(b"s3cret" in content for content in [*written, outcome.output.encode()])


def test_an_api_that_stops_between_pages_gives_no_shorter_series(items, tmp_path, monkeypatch):
    get_pages = StacApiIO.get_pages

    def stopping(*arguments, **keywords):
        for page in get_pages(*arguments, **keywords):
            assert len(page["features"]) == 3
            process.kill()
            process.wait()
            yield page

    monkeypatch.setattr(StacApiIO, "get_pages", stopping)
    with (
        stac_api(items, tmp_path) as (address, process),
        pytest.raises(InputError, match="stopped") as caught,
    ):
        mw.open_series(f"{address}/?{TOKEN}", collection="simulated", **NDVI)
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


@pytest.mark.parametrize("form", ["dictionaries", "objects", "collection", "file", "static", "busy server"])
def test_every_form_of_stac_is_a_series(site, items, tmp_path, form):
    given = items = items[3:5]
    listed = json.dumps({"type": "FeatureCollection", "features": items})
    if form == "objects":
        given = (pystac.Item.from_dict(item) for item in items)
    elif form == "collection":
        given = pystac.ItemCollection(items)
    elif form == "file":
        (given := tmp_path / "items.json").write_text(listed)
    elif form == "static":
        catalogue = pystac.Catalog("all", "simulated")
        catalogue.add_items(pystac.Item.from_dict(item) for item in items)
        for item in catalogue.get_items():
            for asset in item.assets.values():
                asset.href = str(site.folder / Path(asset.href).name.partition("?")[0])
        catalogue.normalize_and_save(str(tmp_path), pystac.CatalogType.SELF_CONTAINED)
        given = tmp_path / "catalog.json"
    elif form == "busy server":
        (site.folder / "items.json").write_text(listed.replace(TOKEN, f"{TOKEN}&fault=busy"))
        given = site.href("items.json") + "&fault=busy"
    np.testing.assert_allclose(mw.open_series(given, **NDVI), clear_ndvi()[3:5], atol=1e-6)


def test_the_tiles_of_a_pass_are_one_date(site):
    tiles = [
        site.item(
            f"tile-{at}-{left}",
            TIMES[at] + np.timedelta64(left, "s"),
            layers(at, slice(left, left + 20)),
            NORTH_UP * Affine.translation(left, 0),
        )
        for at in (0, 1)
        for left in (0, 12)
    ]
    stack = mw.open_series(tiles, **NDVI)
    np.testing.assert_array_equal(stack.time, TIMES[:2])
    np.testing.assert_allclose(stack, clear_ndvi()[:2], atol=1e-6)


@pytest.fixture(scope="module")
def large(site):
    """An item whose mask has coarser cells, and its values."""
    rng = np.random.default_rng(0)
    numbers = {"red": rng.integers(1100, 3000, (1280, 1280)), "scl": rng.choice(np.uint8([4, 9]), (640, 640))}
    clear = numbers["scl"].repeat(2, 0).repeat(2, 1) == 4
    item = site.item("large", TIMES[0], numbers) | {"bbox": [15, 44.8, 15.5, 45.16]}
    return item, np.where(clear, numbers["red"] * 1e-4 - 0.1, np.nan)


def test_only_the_window_is_read(site, large):
    (west, north), (east, south) = NORTH_UP * (651, 661), NORTH_UP * (690, 700)
    (site.folder / "served.log").write_text("")
    box = {"bbox": (west, south, east, north), "bbox_crs": "EPSG:32633"}
    stack = mw.open_series(large[0], band="red", quality="SCL=4", **box)
    np.testing.assert_allclose(stack[0], large[1][661:700, 651:690], atol=1e-6)
    assert site.served().total() < (site.folder / "large_r.tif").stat().st_size / 10


@pytest.mark.parametrize("what", ["series", "series of tiles", "assets"])
def test_a_large_series_is_fetched_once(site, tmp_path, monkeypatch, what):
    for module in ("series.stack", *["meaning.decoding"] * (what == "assets")):
        monkeypatch.setattr(f"modis_warp.ingest.{module}.LAZY_ABOVE_CELLS", 100)
    monkeypatch.setattr("modis_warp.core.scratch.MEMORY_BYTES", 0)
    monkeypatch.setattr("modis_warp.core.scratch._file_system_of", lambda _: "ext4")
    rng, shape, name = np.random.default_rng(0), (512, 512), what.replace(" ", "-")
    # The mask is noise too, so that its file is far larger than its header.
    tiles = [
        site.item(
            f"{name}-{at}-{left}",
            TIMES[at],
            {"red": rng.integers(1100, 30_000, shape), "scl": rng.integers(0, 255, shape, np.uint8)},
            NORTH_UP * Affine.translation(left, 0),
        )
        for at in range(3)
        for left in ((0, 500) if what == "series of tiles" else (0,))
    ]
    (tmp_path / "items.json").write_text(json.dumps({"type": "FeatureCollection", "features": tiles}))
    (site.folder / "served.log").write_text("")
    for tile in tiles:
        for asset in tile["assets"].values():
            with rasterio.Env(GDAL_DISABLE_READDIR_ON_OPEN="EMPTY_DIR"), rasterio.open(asset["href"]) as file:
                file.read()
    once = site.served()
    rule = "SCL=" + ",".join(map(str, range(250)))
    options = ("--band", "red", "--quality", rule, "--model", "gp", "--effort", "fast", "--no-clean")
    run("fill", tmp_path / "items.json", "--series", *options, "--tile-size", 256, "-o", tmp_path / "a.nc")
    served = site.served()
    assert set(served) == set(once)
    assert all(0.9 * once[file] < served[file] < 1.5 * once[file] for file in once)
    assert (mw.open_result(tmp_path / "a.nc").status == 1).any()


def test_a_cube_that_odc_stac_has_loaded_fills_as_its_items_do(items, tmp_path):
    """odc-stac hands over stored numbers, so the items of one scale are taken, and it is put back."""
    items = items[4:]
    for item in items:
        for asset in item["assets"].values():
            asset |= {"proj:code": UTM, "proj:shape": SHAPE, "proj:transform": NORTH_UP[:6]}
        item["stac_extensions"] = ["https://stac-extensions.github.io/projection/v2.0.0/schema.json"]
    expected = mw.fill(mw.open_series(items, **NDVI), **FILL)
    for chunks in (None, {}):
        cube = odc.stac.load([pystac.Item.from_dict(item) for item in items], chunks=chunks)
        cube = cube.rename(r="red", n="nir")
        for band in ("red", "nir"):
            cube[band].attrs |= PACKING
        assert_same_fill(mw.fill(cube, **NDVI, **FILL).compute(), expected)


def test_a_server_that_stops_within_an_asset(large):
    item = json.loads(json.dumps(large[0]).replace(TOKEN, f"{TOKEN}&fault=stop"))
    with pytest.raises(
        InputError, match=r"large: the asset r \(http.*large_r.tif\) cannot be read"
    ) as caught:
        mw.open_series(item, band="red")
    assert "s3cret" not in "".join(traceback.format_exception(caught.value))


def test_a_missing_asset_is_named_or_skipped(site, items):
    items[1]["assets"]["n"]["href"] = site.href("gone.tif")
    with pytest.raises(InputError, match=r"scene-b: the asset n \(http.*gone.tif\).* status is 404"):
        mw.open_series(items[:3], **NDVI)
    del items[2]["assets"]["SCL"]
    stack = mw.open_series(items[:4], band="NDVI", quality="SCL=4", skip_unreadable=True)
    assert stack.notnull().any(["y", "x"]).values.tolist() == [True, False, False, True]


def test_a_bucket_is_refused_before_gdal_could_look_for_credentials(items, monkeypatch):
    asset = items[0]["assets"]["r"]
    asset |= {"href": "s3://simulated/r.tif", "alternate": {"web": {"href": asset["href"]}}}
    assert mw.open_series(items[0], band="red").notnull().all()
    del asset["alternate"]
    monkeypatch.setattr("rasterio.open", None)
    with pytest.raises(InputError, match="not at an HTTP address"):
        mw.open_series(items[0], band="red")


def test_sentinel_2s_catalogues_have_their_own_words_for_the_offset(items):
    harmonised, raw = items[0], items[4]
    harmonised["assets"]["r"]["raster:bands"][0]["offset"] = -0.1
    harmonised["properties"]["earthsearch:boa_offset_applied"] = True
    raw["assets"] = {"B04": {"href": raw["assets"]["r"]["href"]}, "B08": {"href": raw["assets"]["n"]["href"]}}
    raw["properties"]["s2:processing_baseline"] = "04.00"
    stack = mw.open_series([harmonised, raw], band="red")
    np.testing.assert_allclose(stack, stored()["red"][[0, 4]] * 1e-4 - 0.1, atol=1e-6)


def test_a_rerun_knows_its_items_though_they_were_signed_anew(items, tmp_path):
    def fill(features, output, *options, status=0):
        (tmp_path / "items.json").write_text(features)
        return run(
            "fill", tmp_path / "items.json", *FLAGS, *options, "-o", tmp_path / output, status=status
        ).output

    listed = json.dumps({"type": "FeatureCollection", "features": items[:3]})
    fill(listed, "out")
    assert "finished already" in fill(listed.replace(TOKEN, f"{TOKEN}&again"), "out")
    assert "was not made from" in fill(listed.replace("0.0001", "0.00011"), "out", status=1)
    longer = json.dumps({"type": "FeatureCollection", "features": items[:4]})
    assert "1 dates added, 0 revised, 3 kept" in fill(longer, "out", "--update")


def test_what_is_no_stac_or_lacks_the_extra(items, tmp_path, monkeypatch):
    (tmp_path / "a.json").write_text("[1, 2]")
    for given in (tmp_path / "a.json", items[0]["assets"]["r"]["href"]):
        with pytest.raises(InputError, match="is no valid STAC"):
            mw.open_series(given)
    monkeypatch.setitem(sys.modules, "pystac_client", None)
    with pytest.raises(InputError, match=r"modis-warp\[stac\]"):
        mw.open_series(tmp_path / "a.json")
