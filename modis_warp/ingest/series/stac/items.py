"""A STAC item as one date of a series, or as one tile of a date."""

import hashlib
import logging
import math
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dateutil.parser import isoparse

from modis_warp.core.addresses import without_secrets
from modis_warp.core.cluster import THREADS
from modis_warp.core.conventions import COMMON_NAME
from modis_warp.core.messages import gathering
from modis_warp.core.scratch import local_scratch
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.pairing import flags_on
from modis_warp.ingest.cropping import Cropping
from modis_warp.ingest.meaning.decoding import Reading
from modis_warp.ingest.meaning.fields import NOTES
from modis_warp.ingest.meaning.quality import QualityRule
from modis_warp.ingest.meaning.screening import categorical_error
from modis_warp.ingest.named_layers import NamedLayers
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.products.lookup import product_in
from modis_warp.ingest.scene import join_parts
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.period import Period, in_utc
from modis_warp.ingest.series.sources import Source
from modis_warp.ingest.series.stac.assets import Asset, Fetched, assets_of, open_asset
from modis_warp.ingest.series.stac.catalogue import Document, Search

logger = logging.getLogger(__name__)

_LARGE_BYTES = 1e9
_SAMPLED_ITEMS = 3


@dataclass(frozen=True)
class ItemSource(Source):
    """An item, of which only the assets and the window that are needed are read."""

    id: str
    time: np.datetime64
    assets: tuple[Asset, ...]
    fetched: Fetched = field(compare=False)

    @classmethod
    def of(cls, item: Document, base: str, fetched: Fetched) -> "ItemSource":
        try:
            return cls(str(item["id"]), _time_of(item["properties"]), tuple(assets_of(item, base)), fetched)
        except (LookupError, TypeError, ValueError, AttributeError):
            name = item.get("id", "An item")
            raise InputError(f"{name} is no valid STAC item. Give it an id, a datetime and assets.") from None

    @property
    def name(self) -> str:
        return self.id

    def read(self, options: ReadOptions, others: Sequence[Any] = ()) -> xr.DataArray:
        def read_item(item: ItemSource, regrid: bool, cropping: Cropping | None) -> xr.DataArray:
            image = _Assets(item, cropping).image(options).assign_coords(time=item.time)
            return cropping.apply(image, Path(item.id)) if cropping else image

        return join_parts([self, *others], read_item, options, keep_empty=True)[0]

    def start_time(self) -> np.datetime64:
        return self.time

    def may_be_cube(self) -> bool:
        return False

    def recorded(self) -> tuple[Path, ...]:
        """A name that changes with what the item says, but not with its signatures, and its local files."""
        unsigned = [(asset, without_secrets(asset.href)) for asset in self.assets]
        digest = hashlib.sha256(repr((str(self.time), unsigned)).encode()).hexdigest()[:16]
        name = re.sub(r"[^\w.-]", "_", self.id)[:200]
        local = (Path(asset.href) for asset in self.assets if "://" not in asset.href)
        return Path("/stac-item", f"{name}.{digest}"), *dict.fromkeys(local)


class _Assets(NamedLayers):
    def __init__(self, item: ItemSource, cropping: Cropping | None) -> None:
        if not item.assets:
            raise InputError(
                f"{item.id} has no asset in GeoTIFF or JPEG 2000. Download its files, and fill those."
            )
        self.label, self.open = item.id, partial(open_asset, cropping=cropping, fetched=item.fetched)
        self.assets = {asset.name: asset for asset in reversed(item.assets)}
        self.entries = [(asset.name, asset.name, asset.common_name) for asset in item.assets]
        self.product = product_in(f"{item.id} {item.assets[0].file_name}")

    def measured(self, name: str, nodata: float | None, valid_range: Sequence[float] | None) -> xr.DataArray:
        asset = self.assets[name]
        layer = self.open(asset)
        reading = Reading(layer.field)
        reading.screen(nodata, valid_range)
        if reason := reading.why_categorical():
            raise categorical_error(asset.label, reason)
        image, meaning = reading.image(), reading.field.meanings[0]
        labels = {
            "long_name": f"{asset.common_name or name} {meaning.quantity}".strip(),
            "units": meaning.units,
            COMMON_NAME: asset.common_name,
        }
        placed = layer.place(image.assign_attrs({key: text for key, text in labels.items() if text}))
        placed.encoding[NOTES] = image.encoding[NOTES]
        return placed

    def passing(self, name: str, rule: QualityRule, image: xr.DataArray) -> xr.Variable:
        layer = self.open(self.assets[name])
        rule.check(layer.field.dtype)
        passes = flags_on(layer.place(layer.converted(rule.passes)), image, layer.field.label).variable
        return passes if image.chunks else passes.compute(scheduler=THREADS)

    def needed_bytes(self, options: ReadOptions) -> int:
        """The size of the windows that `image` would read, before compression."""
        names = {str(part.selector) for band in self.wanted(options) for part in band.parts}
        masks = {name for name in self.assets if options.automatic_quality and self.holds_codes(name)}
        names |= masks | {self.field(rule.field) for rule in options.rules()}
        fields = [self.open(self.assets[name]).field for name in sorted(names)]
        return sum(math.prod(each.shape) * each.dtype.itemsize for each in fields)


def item_sources(inputs: Sequence[Any], options: ReadOptions, choices: SeriesOptions) -> list[ItemSource]:
    """Return the items that the options ask for, in order of time, and say how much of them will be read."""
    period, fetched = Period.of(choices.between), Fetched(local_scratch())
    found = (
        ItemSource.of(*each, fetched)
        for each in Search(choices.collection, options.area(), period).items(inputs)
    )
    items = {(item.time, item.id): item for item in found if period is None or period.holds(item.time)}
    if not items:
        raise InputError(
            Message("No STAC item was found. Check any {--collection}, {--bbox} and {--between}.")
        )
    sources = [items[key] for key in sorted(items)]
    _say_how_much(sources, options)
    return sources


def _say_how_much(items: Sequence[ItemSource], options: ReadOptions) -> None:
    """Items need not give their grids, so the headers of a few are read."""
    area, sizes = options.area(), []
    for item in items[:: -(-len(items) // _SAMPLED_ITEMS)]:
        with suppress(InputError), gathering():  # what is wrong is said when the item is read
            cropping = Cropping.of(area, replace(options, crs=None), None) if area else None
            sizes.append(_Assets(item, cropping).needed_bytes(options))
    if sizes:
        total = len(items) * float(np.mean(sizes))
        amount = f"{total / 1e9:,.1f} GB" if total >= 1e9 else f"{total / 1e6:.3g} MB"
        said = f"Reading {len(items):,} STAC items: about {amount} before compression."
        if total < _LARGE_BYTES:
            logger.info(said)
        else:
            logger.warning(said + Message(" {--bbox} and {--between} make it smaller."))


def _time_of(properties: Document) -> np.datetime64:
    """A composite is dated by its first day, as its file would be."""
    own, start, end = (
        in_utc(isoparse(text)) if (text := properties.get(name)) else None
        for name in ("datetime", "start_datetime", "end_datetime")
    )
    if start is not None and (own is None or (end is not None and end - start >= np.timedelta64(23, "h"))):
        return start
    if own is None:
        raise ValueError("no datetime")
    return own
