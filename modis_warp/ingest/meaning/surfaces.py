"""Which quality fields tell land from water, and so a cell outside a product from a gap in it."""

import re

import numpy as np

from modis_warp.ingest.attributes import words
from modis_warp.ingest.meaning.interpretation import Meaning
from modis_warp.ingest.meaning.legends import Code, flag_codes
from modis_warp.ingest.meaning.quality import QualityRule
from modis_warp.ingest.products.facts import Outside
from modis_warp.ingest.products.table import PRODUCTS

_SURFACE_MASK = re.compile(
    r"\b(land ?(sea|water)|(sea|water) ?land|(land|water|sea|ocean) ?mask|lsm\b|lwm?\b)"
)
_OF_QUALITY = re.compile(r"quality|\bq[ac]\b|cloud")
# A quality field of an unknown product is taken for that of MODIS, if it is named like one.
_SURFACE_BITS = {pattern: bits for product in PRODUCTS for pattern, bits in product.surface_bits.items()}


def outside_of(meaning: Meaning) -> Outside | None:
    """Return how the cells outside a measurement may be known."""
    known = meaning.row.outside if meaning.row else ()
    return next((outside for outside in known if re.search(outside.of, words(meaning.name))), None)


def tests_the_surface(rule: QualityRule, flags: Meaning) -> bool:
    """Say whether a rule chooses between land and water, and not between good and bad observations."""
    names = [words(flags.name), words(re.split(r"[/\\]", rule.field)[-1])]
    if any(_SURFACE_MASK.search(name) and not _OF_QUALITY.search(name) for name in names):
        return True
    if rule.bits is None:
        return False
    surface = sum({code.mask or 0 for code in surface_codes(rule.field, flags)})
    own = flags.row if flags.row and flags.row.eos and flags.product else None
    for pattern, bits in (own.surface_bits if own else _SURFACE_BITS).items():
        if any(re.search(pattern, name) for name in names):
            surface |= _mask_of(*bits)
    return not _mask_of(*rule.bits) & ~surface


def surface_codes(name: str, flags: Meaning) -> list[Code]:
    """Return the codes of a quality field that stand for land or for water."""
    if re.search(r"\bscl\b", words(f"{name} {flags.name}")):  # Sentinel-2's classes come without a legend
        return [Code(6, "water")]
    return [code for code in flag_codes(flags.attributes) if code.is_surface]


def has_code(flags: np.ma.MaskedArray, meaning: Meaning, code: Code) -> np.ndarray:
    """Return where the stored `flags` hold `code`."""
    if code.mask is None:
        return flags.data == code.value
    known = np.isfinite(flags.data) & ~np.isin(flags.data, [fill for fill in meaning.fills if fill])
    return known & (np.where(known, flags.data, 0).astype(np.int64) & code.mask == int(code.value))


def _mask_of(first: int, last: int) -> int:
    return 2 ** (last + 1) - 2**first
