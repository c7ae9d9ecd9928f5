"""A product's own cloud mask, which ``--quality auto`` applies."""

import logging
import re
from collections.abc import Callable, Sequence
from contextlib import suppress
from pathlib import Path

import xarray as xr

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.layers import open_layer
from modis_warp.ingest.meaning.interpretation import Meaning
from modis_warp.ingest.meaning.quality import QualityRule, parse_quality
from modis_warp.ingest.products.facts import CloudMask
from modis_warp.ingest.products.lookup import row_of
from modis_warp.ingest.products.table import PRODUCTS
from modis_warp.ingest.quality.fields import find_field
from modis_warp.ingest.spectral.contents import contents_of

logger = logging.getLogger(__name__)

# Raises `InputError` unless an input has a field of this name.
Finder = Callable[[Path, str], object]
# SCL, Fmask and QA_PIXEL mean the same beside a file of any name.
_KNOWN_BY_NAME = tuple(
    dict.fromkeys(m for product in PRODUCTS if not product.eos for m in product.cloud_masks)
)


def fields_known_by_name() -> list[str]:
    """Return the names of the layers that are masks in any file, and so are no bands to fill."""
    return [parse_quality(rule).field for mask in _KNOWN_BY_NAME for rule in mask.rules]


def automatic_rules(path: Path, meanings: Sequence[Meaning], find: Finder = find_field) -> list[QualityRule]:
    """Return the rules of the cloud masks that go with these measurements, and say what they are."""
    rules: dict[QualityRule, None] = {}
    for masks in dict.fromkeys(map(masks_of, meanings)) or [()]:
        if mask := first_at_hand(path, masks or _KNOWN_BY_NAME, find):
            rules |= dict.fromkeys(map(parse_quality, mask.rules))
            passed = " and ".join(mask.rules)
            said = f"{path}: keeping the cells that pass {passed}, which removes {mask.removes}."
            logger.info(Remark(mask, said))
        elif masks:
            raise InputError(
                f"{path} lacks its cloud mask, {parse_quality(masks[0].rules[0]).field}, and no file "
                "beside it is named so. " + Message("Add that layer, or give {--quality} a rule of your own.")
            )
        else:
            advice = Message(
                "{path}: no cloud mask is known for it, so {--quality auto} changes nothing. If its cloudy "
                "cells hold values, give a rule of your own.",
                path=path,
            )
            logger.warning(Remark("no cloud mask", advice))
    return list(rules)


def mention_cloud_mask(path: Path, meanings: Sequence[Meaning], find: Finder = find_field) -> None:
    """Tell a user who gave no rule that the product has a mask, if it is at hand."""
    if (
        meanings
        and logger.isEnabledFor(logging.INFO)
        and (mask := first_at_hand(path, masks_of(meanings[0]), find))
    ):
        advice = Message(
            "{path}: its quality layer is not applied. {--quality auto} would remove {removes}, by {rules}.",
            path=path,
            removes=mask.removes,
            rules=" and ".join(mask.rules),
        )
        logger.info(Remark(("not applied", mask), advice))


def masks_of(meaning: Meaning) -> tuple[CloudMask, ...]:
    """Return the masks that may go with a measurement, best first."""
    masks = meaning.row.cloud_masks if meaning.row else ()
    return tuple(mask for mask in masks if re.search(mask.of, words(meaning.name)))


def first_at_hand(path: Path, masks: Sequence[CloudMask], find: Finder = find_field) -> CloudMask | None:
    """Return the first of the `masks` whose fields are all in the file, or beside it."""
    for mask in masks:
        with suppress(InputError):
            for field in {parse_quality(rule).field for rule in mask.rules}:
                find(path, field)
            return mask
    return None


def cloud_flags(path: Path, band: str) -> xr.DataArray | None:
    """Return where a product that leaves cloudy cells empty says that they are so for that reason."""
    product, entries = contents_of(path)
    row = row_of(product, path.stem, *(name for _, name, _ in entries))
    name = words(band or path.stem)
    outside = next((each for each in (row.outside if row else ()) if re.search(each.of, name)), None)
    for rule in map(parse_quality, outside.cloudy if outside else ()):
        with suppress(InputError):
            layer = open_layer(*find_field(path, rule.field))
            return layer.place(layer.converted(rule.passes))
    return None
