"""The bands that an item lists, and windows of their files."""

import re
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pyproj
import rasterio
from rasterio import windows
from rasterio.errors import RasterioError
from rasterio.io import DatasetReader
from rasterio.session import DummySession

from modis_warp.core.addresses import is_address, without_secrets
from modis_warp.core.georeference import place
from modis_warp.core.limits import CHUNK_SIDE
from modis_warp.core.scratch import Scratch
from modis_warp.errors import InputError
from modis_warp.grids.target_grid import Grid
from modis_warp.ingest.attributes import Attributes
from modis_warp.ingest.cropping import Cropping
from modis_warp.ingest.gdal.tags import band_meanings
from modis_warp.ingest.layers import PlacedField
from modis_warp.ingest.meaning.fields import Field, Window
from modis_warp.ingest.meaning.interpretation import Meaning, Origin, interpret
from modis_warp.ingest.meaning.remembering import Pages, Read
from modis_warp.ingest.series.stac import catalogue

# Other formats, such as a VRT, could send GDAL to any file or host.
_DRIVERS = {"GTiff": r"image/(vnd\.stac\.geo)?tiff|\.tiff?$", "JP2OpenJPEG": r"image/jp2|\.jp2$"}
# Tiles are read again to be put on one grid, and then with a few cells more.
_SPARE_CELLS = 4
_PICTURES = {"thumbnail", "overview", "visual"}


@dataclass(frozen=True)
class Asset:
    """One band of an item."""

    item: str
    name: str
    href: str = field(repr=False)  # it may be signed
    driver: str
    number: int | None  # in its file, from 1; None if the item does not list the file's bands
    common_name: str
    scale: float | None
    offset: float | None
    nodata: float | None
    units: str

    @property
    def label(self) -> str:
        return f"{self.item}: the asset {self.name} ({without_secrets(self.href)})"

    @property
    def file_name(self) -> str:
        return Path(without_secrets(self.href)).name


class Fetched:
    """The cells of a series' assets that have been fetched. A copy in another process has none."""

    def __init__(self, scratch: Scratch | None = None) -> None:
        self._scratch = scratch
        self._pages: dict[Asset, Pages] = {}

    def __reduce__(self) -> tuple:
        return Fetched, ()

    def read(self, asset: Asset, dtype: np.dtype, around: Window, window: Window) -> np.ma.MaskedArray:
        """Return a window of an asset. What is kept of it is the part `around` its first window."""
        if self._scratch is None:
            return _fetch(asset, window)
        # Pages that begin where the file's own blocks do share none of those.
        edges = [
            sorted({s.start, *range(-(-s.start // CHUNK_SIDE) * CHUNK_SIDE, s.stop, CHUNK_SIDE), s.stop})
            for s in around
        ]
        pages = self._pages.setdefault(asset, Pages(edges, dtype, self._scratch))
        return pages.read(partial(_fetch, asset), window)


def assets_of(item: catalogue.Document, base: str) -> list[Asset]:
    """Return an item's raster bands, GeoTIFFs first. STAC 1.1 lists what 1.0 left to two extensions."""
    found = []
    for key, asset in item["assets"].items():
        hrefs = [each["href"] for each in (asset, *asset.get("alternate", {}).values()) if "href" in each]
        hrefs = [catalogue.resolved(href, base) for href in hrefs]
        href = next((each for each in hrefs if is_address(each) or "://" not in each), hrefs[0])
        kind = f"{asset.get('type', '')} {without_secrets(href)}".lower()
        driver = next((name for name, pattern in _DRIVERS.items() if re.search(pattern, kind)), None)
        if driver is None or _PICTURES & {key, *asset.get("roles", ())}:
            continue
        lists = [asset[name] for name in ("eo:bands", "raster:bands", "bands") if asset.get(name)]
        count = max(map(len, lists), default=1)
        for at in range(count):
            band = {k: v for bands in lists for each in bands[at : at + 1] for k, v in each.items()}
            facts = Attributes(*map(_without_prefixes, (item["properties"], asset, band)))
            common_name, (scale, offset) = facts.text("common_name"), _packing(facts, key)
            name = key if count == 1 else str(band.get("name") or common_name or f"{key}_{at + 1}")
            nodata = next(iter(facts.numbers("nodata").tolist()), None)
            number, units = at + 1 if lists else None, facts.text("unit")
            found.append(
                Asset(item["id"], name, href, driver, number, common_name, scale, offset, nodata, units)
            )
    return sorted(found, key=lambda asset: asset.driver != "GTiff")


def _without_prefixes(facts: Mapping[str, Any]) -> dict[str, Any]:
    return {re.sub(r"^(raster|eo):", "", name): value for name, value in facts.items()}


def _packing(facts: Attributes, key: str) -> tuple[float | None, float | None]:
    """Sentinel-2's catalogues say in properties of their own whether its offset is still in the numbers."""
    scale, offset = facts.decimal("scale"), facts.decimal("offset")
    baseline = facts.decimal("s2:processing_baseline")
    if scale is None and baseline is not None and re.fullmatch(r"B(\d\d|8A)", key):
        scale, offset = 1e-4, -0.1 if baseline >= 4 else 0.0
    return scale, 0.0 if offset == -0.1 and facts.get("earthsearch:boa_offset_applied") is True else offset


def open_asset(asset: Asset, cropping: Cropping | None, fetched: Fetched) -> PlacedField:
    """Return the part of an asset that is needed, having read only its header."""
    with _opened(asset) as source:
        if not source.crs:
            raise InputError(f"{asset.label} has no coordinate reference system. Choose another asset.")
        if (asset.number or source.count) > (source.count if asset.number else 1):
            raise InputError(
                f"{asset.label} has {source.count} bands, which its item does not list. Correct it."
            )
        grid = Grid(pyproj.CRS.from_user_input(source.crs), source.transform, source.shape)
        meaning, crs = _meaning(asset, source), source.crs
    rows, columns = (slice(0, size) for size in grid.shape)
    if cropping:
        # With a cell to spare, a coarse band or mask covers all the cells of a finer one.
        wider = replace(cropping, spare=cropping.spare + grid.cell_metres())
        rows, across = wider.wanted_of(Path(asset.item))(grid)
        columns = across if across.start >= 0 and across.stop <= columns.stop else columns
    part = grid.window(rows, columns)
    around = tuple(
        slice(max(span.start - _SPARE_CELLS, 0), min(span.stop + _SPARE_CELLS, size))
        for span, size in zip((rows, columns), grid.shape, strict=True)
    )
    read = partial(_shifted, partial(fetched.read, asset, meaning.dtype, around), rows.start, columns.start)
    path = Path(asset.file_name)
    stored = Field(path, asset.label, ("y", "x"), part.shape, meaning.dtype, read, (meaning,), remembers=True)
    return PlacedField(stored, partial(place, transform=part.transform, crs=crs))


def _meaning(asset: Asset, source: DatasetReader) -> Meaning:
    """What the item says prevails over the file's tags, and those over the table of products."""
    (meaning,) = band_meanings(source, Path(asset.file_name), [asset.number or 1])
    if asset.scale is not None or asset.offset is not None:
        scale, offset = asset.scale or 1.0, asset.offset or 0.0
        attributes = Attributes(meaning.attributes, {"scale_factor": scale, "add_offset": offset})
        stated = interpret(meaning.name or asset.name, meaning.dtype, attributes, Origin(meaning.product))
        meaning = replace(stated, scale=scale, offset=offset, remark="", quantity=meaning.quantity)
    fills = [value for value in (asset.nodata, source.nodata) if value is not None]
    name, units = meaning.name or asset.name, asset.units or meaning.units
    return replace(meaning, name=name, units=units, fills=(*meaning.fills, *fills))


def _shifted(read: Read, top: int, left: int, window: Window) -> np.ma.MaskedArray:
    rows, columns = window
    return read((slice(top + rows.start, top + rows.stop), slice(left + columns.start, left + columns.stop)))


def _fetch(asset: Asset, window: Window) -> np.ma.MaskedArray:
    with _opened(asset) as source:
        return source.read(asset.number or 1, window=windows.Window.from_slices(*window), masked=True)


@contextmanager
def _opened(asset: Asset) -> Iterator[DatasetReader]:
    """Plain HTTP is the only way out, so that no library looks for a cloud's credentials."""
    remote = is_address(asset.href)
    if not remote and "://" in asset.href:
        raise InputError(f"{asset.label} is not at an HTTP address. Sign the items in Python so that it is.")
    if not (remote or Path(asset.href).is_file()):
        raise InputError(f"{asset.label} does not exist. Check the item's links.")
    settings = {
        "GDAL_DISABLE_READDIR_ON_OPEN": "EMPTY_DIR",  # no requests for sidecars
        "CPL_VSIL_CURL_NON_CACHED": "/vsicurl/",  # or a failure would be remembered until Python ends
        "GDAL_HTTP_MAX_RETRY": catalogue.RETRIES,
        "GDAL_HTTP_RETRY_DELAY": catalogue.FIRST_PAUSE_SECONDS,
        "GDAL_HTTP_CONNECTTIMEOUT": catalogue.PATIENCE_SECONDS,
        "GDAL_HTTP_LOW_SPEED_TIME": catalogue.PATIENCE_SECONDS,
        "GDAL_HTTP_LOW_SPEED_LIMIT": 1,
    }
    try:
        with (
            rasterio.Env(session=DummySession(), **settings),
            rasterio.open(
                f"/vsicurl/{asset.href}" if remote else Path(asset.href), driver=asset.driver
            ) as source,
        ):
            yield source
    except RasterioError as error:
        # GDAL's own words may quote the whole address.
        status = re.search(r"HTTP (?:response|error) code[^:]*: ([1-5]\d\d)", str(error))
        cause = (
            f"the HTTP status is {status[1]}"
            if status
            else "it is missing or damaged, or its server has stopped"
        )
        raise InputError(
            f"{asset.label} cannot be read: {cause}. Try again later, and renew any signature."
        ) from None
