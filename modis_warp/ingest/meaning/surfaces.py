"""Which quality fields tell land from water, and so a cell outside a product from a gap in it."""

import re

import numpy as np

from modis_warp.ingest.attributes import words
from modis_warp.ingest.meaning.interpretation import Meaning
from modis_warp.ingest.meaning.legends import Code, flag_codes
from modis_warp.ingest.meaning.quality import QualityRule, parse_quality

_NOT_PRODUCED = "not produced, for a reason other than cloud"
_WATER = "water, or not produced"
# For a family and a pattern of its measurements' names: rules that the cells outside pass, of which the
# first whose field is at hand counts, and what such cells are.
_OUTSIDE = (
    (("11", "21"), r"night", ("QC_Night:0-1=3",), _NOT_PRODUCED),
    (("11", "21"), r"", ("QC_Day:0-1=3", "QC:0-1=3"), _NOT_PRODUCED),
    (("13",), r"cmg", ("pixel reliability=-1",), _WATER),
    (("13",), r"", ("VI Quality:11-13=0,3,5,6,7", "pixel reliability=-1,-4,255"), _WATER),
    (("09",), r"sur refl", ("state_1km_1:3-5=6,7", "state_500m:3-5=6,7", "state_250m:3-5=6,7"), "ocean"),
    (("46",), r"ntl", ("QF_Cloud_Mask:1-3=2,3,7",), _WATER),
    (("04",), r"^(?!.*ocean).* land\b", ("Land_sea_Flag=0",), "sea"),
    (("04",), r"^(?!.*land).* ocean\b", ("Land_sea_Flag=1",), "land"),
)
# VIIRS numbers the surfaces of its vegetation indices otherwise.
_VIIRS_WATER = "VI Quality:11-13=2,3,7"
_SURFACE_MASK = re.compile(
    r"\b(land ?(sea|water)|(sea|water) ?land|(land|water|sea|ocean) ?mask|lsm\b|lwm?\b)"
)
_OF_QUALITY = re.compile(r"quality|\bq[ac]\b|cloud")
# The bits that hold the kind of surface, in fields that hold more.
_SURFACE_BITS = {
    r"\bstate (1km|500m|250m|qa)": (3, 5),
    r"vi quality": (11, 13),
    r"qf cloud mask": (1, 3),
    r"^cloud mask( qa)?( 1)?$": (6, 7),
    r"aod qa": (3, 4),
    r"fparextra qc": (0, 1),
    r"qa pixel": (7, 7),
    r"\bfmask": (5, 5),
}


def product_rules(meaning: Meaning) -> list[tuple[QualityRule, str]]:
    """Return the rules by which the cells outside a measurement may be known, and what such cells are."""
    for families, pattern, rules, what in _OUTSIDE:
        if meaning.family in families and re.search(pattern, words(meaning.name)):
            if meaning.family == "13" and meaning.product.startswith("V"):
                rules = (_VIIRS_WATER, rules[-1])
            return [(parse_quality(rule), what) for rule in rules]
    return []


def tests_the_surface(rule: QualityRule, flags: Meaning) -> bool:
    """Say whether a rule chooses between land and water, and not between good and bad observations."""
    names = [words(flags.name), words(re.split(r"[/\\]", rule.field)[-1])]
    if any(_SURFACE_MASK.search(name) and not _OF_QUALITY.search(name) for name in names):
        return True
    if rule.bits is None:
        return False
    surface = sum({code.mask or 0 for code in surface_codes(rule.field, flags)})
    for pattern, bits in _SURFACE_BITS.items():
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
