"""Make an image of named layers that are in no file, with bands and quality rules as for files."""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from pathlib import Path

import numpy as np
import xarray as xr

from modis_warp.core.messages import gathering
from modis_warp.core.wording import Message, Option
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.findings import say_first
from modis_warp.ingest.meaning.fields import NOTES
from modis_warp.ingest.meaning.quality import QualityRule
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.products.indices import common_name_in
from modis_warp.ingest.products.lookup import band_of, row_of
from modis_warp.ingest.quality.cloud_masks import automatic_rules, fields_known_by_name, mention_cloud_mask
from modis_warp.ingest.quality.fields import match_name
from modis_warp.ingest.spectral.composing import compose
from modis_warp.ingest.spectral.contents import Entry
from modis_warp.ingest.spectral.finding import WantedBand, wanted_among


class NamedLayers(ABC):
    """The variables of a Dataset, or the assets of a STAC item."""

    label: str  # what messages call them
    product: str
    entries: Sequence[Entry]

    @abstractmethod
    def measured(self, name: str, nodata: float | None, valid_range: Sequence[float] | None) -> xr.DataArray:
        """Return a layer's physical values, placed, with their `Notes`."""

    @abstractmethod
    def passing(self, name: str, rule: QualityRule, image: xr.DataArray) -> xr.Variable:
        """Return where a layer passes a `rule`, on the cells of `image`."""

    def holds_codes(self, name: str) -> bool:
        """Say whether a layer is known to be a mask or a map of classes."""
        return words(name) in map(words, fields_known_by_name())

    def wanted(self, options: ReadOptions) -> list[WantedBand]:
        """Return the bands to read. By default: the one measurement, or all if they are spectral bands."""
        band = options.band
        if band is None or (isinstance(band, str) and band == "all"):
            spent = {self.field(rule.field) for rule in options.rules()}
            left = [e for e in self.entries if e[0] not in spent and not self.holds_codes(e[0])]
            row = row_of(self.product, *(name for _, name, _ in self.entries))
            spectral = all(common or band_of(row, name) or common_name_in(name) for _, name, common in left)
            if not left or not (band or len(left) == 1 or spectral):
                raise self.unchosen()
            band = [selector for selector, _, _ in left]
        return wanted_among(self.label, self.product, self.entries, band)

    def unchosen(self) -> InputError:
        """The refusal to guess which layers are meant."""
        listed = ", ".join(selector for selector, _, _ in self.entries)
        return InputError(
            f"{self.label} has {len(self.entries)} variables with rows and columns. "
            + Message("Choose with {--band} from: {listed}.", listed=listed)
        )

    def field(self, field: str) -> str:
        """Return the name of the layer that a rule means."""
        names = [selector for selector, _, _ in self.entries]
        if (name := match_name(names, field, partly=True)) is None:
            raise InputError(f"{self.label} has no quality field {field!r}. Name one of: {', '.join(names)}.")
        return name

    def image(self, options: ReadOptions) -> xr.DataArray:
        """Return the bands that the options ask for, without the cells that their rules reject."""
        for option in ("quantity", "geolocation", "swath_blocks"):
            if getattr(options, option):
                said = "{label} is no MODIS granule, so {option} does not apply. Leave it out."
                raise InputError(Message(said, label=self.label, option=Option(option)))
        wanted, images = self.wanted(options), {}
        shown = {band.parts[0] for band in wanted if band.index is None}
        with gathering() as notes:
            for part in dict.fromkeys(part for band in wanted for part in band.parts):
                limits = options.valid_range if part in shown else None
                images[part] = self.measured(str(part.selector), options.nodata, limits)
        say_first(notes)
        meanings = [meaning for image in images.values() for meaning in image.encoding[NOTES].meanings]
        image, rules = compose(wanted, images, options.valid_range), options.rules()

        def find(_: Path, field: str) -> str:
            return self.field(field)

        if options.automatic_quality:
            rules += automatic_rules(Path(self.label), meanings, find)
        elif not rules:
            mention_cloud_mask(Path(self.label), meanings, find)
        for rule in rules:
            passes = self.passing(self.field(rule.field), rule, image)
            if not set(passes.dims) <= set(image.dims):
                raise InputError(
                    f"{self.label}: {rule.field} has other dimensions than the bands. Name another."
                )
            kept = np.where(passes.set_dims(image.dims).data, image.data, image.dtype.type(np.nan))
            image = image.copy(deep=False, data=kept)
        return image.assign_attrs(source=self.label)
