"""What the guides of the MODIS and VIIRS products say, and their files may not.

A *family* is the number that MODIS and VIIRS share, such as "13" for MOD13Q1, MYD13A2 and VNP13A1.
"""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.ingest.attributes import Attributes, words

# The attribute under which a documented legend joins any that the file has.
LEGEND = "documented_fillvalue_doc"
ATMOSPHERE = ("04", "05", "06", "07", "08", "AT")

_PRODUCT = re.compile(r"(?<![A-Za-z0-9])(?:M[OYC]D|VNP|VJ[12])(\d\d|AT)[A-Z0-9]*(?:_[A-Z0-9]{2}(?![^\W_]))?")
# Names of fields, grids and swaths that give a family away once a tool has dropped the product's name.
_SIGNATURES = {
    "04": r"optical depth land|corrected optical depth|deep blue aerosol|dark target deep blue",
    "AT": r"^mod0[4-8]\b",
    "09": r"sur refl|surface reflectance$|grid .*surface reflectance|surfreflect",
    "10": r"ndsi snow cover|snow albedo daily|cmg snow cover",
    "11": r"lst (day|night) (1km|6km|cmg)|grid .*lst|swath lst|\bemis 3[12]",
    "13": r"\b(16 days|monthly) (ndvi|evi|\w+ reflectance)|grid .* vi\b",
    "15": r"\b(lai|fpar)(stddev)? (500m|1km)",
    "16": r"\bp?(et|le) (500m|1km)",
    "17": r"\b(gpp|npp|psnnet) (500m|1km)",
    "19": r"optical depth 0(47|55)",
    "43": r"albedo [bw]sa|nadir reflectance|brdf albedo",
    "44": r"percent (non)?(tree|vegetated)",
    "46": r"\bdnb (brdf|at sensor)",
}
# What each family is about, best first. The products of class codes name theirs, and so are refused.
_MAIN_FIELDS = {
    "04": (r"^optical depth land and ocean", r"dark target deep blue combined$", r"optical depth"),
    "05": (r"water vapor near infrared$", r"water vapor infrared$"),
    "06": (r"^cloud top temperature$", r"^cloud top temperature", r"^cloud optical thickness$"),
    "07": (r"^water vapor$", r"^total ozone$"),
    "08": (r"^aerosol optical depth land ocean mean", r"dark target deep blue combined mean"),
    "09": (r"sur refl b\d|surfreflect|surface reflectance band",),
    "10": (r"ndsi snow cover$", r"cmg snow cover$|snow cover monthly cmg", r"maximum snow extent"),
    "11": (r"^lst( day| night|$)",),
    "12": (r"^(lc|majority land cover) type ?1$", r"^greenup$"),
    "13": (r"ndvi$", r"evi2?$"),
    "14": (r"fire ?mask",),
    "15": (r"^lai( 500m| 1km)?$", r"^fpar( 500m| 1km)?$"),
    "16": (r"^et( |$)",),
    "17": (r"^gpp( 500m| 1km)?$", r"^npp( 500m| 1km)?$"),
    "18": (r"^(dsr|par)$", r"^gmt \d+ (dsr|par)$"),
    "19": (r"optical depth 055", r"^aod 055", r"^sur refl"),
    "21": (r"^lst( day| night| 1km|$)",),
    "29": (r"ice surface temperature", r"sea ice"),
    "30": (r"^ist$", r"^ist mean$"),
    "35": (r"^cloud mask$",),
    "43": (r"albedo wsa shortwave", r"nadir reflectance", r"albedo [bw]sa", r"albedo parameters"),
    "44": (r"percent tree cover$", r"^water mask$"),
    "46": (r"^dnb brdf corrected ntl", r"^dnb at sensor radiance", r"allangle composite snow free$"),
    "64": (r"^burn date$",),
}
# The same for products of other makers, which are known by these names alone.
_WELL_KNOWN_FIELDS = (
    r"^(analysed sst|sea surface temperature|sst4?)$",
    r"^(chlor a|chl)$",
    r"^cdr seaice conc( monthly)?$",
    r"^wind speed$",
    r"^aerosol optical thickness 550 land ocean best estimate$",
    r"^(optical depth land and ocean|aod|aod550)$",
    r"^(lst|ndvi|lai)$",
)

_UNVEGETATED = ("unclassified", "urban", "wetland", "snow and ice", "barren", "water", "fill")
_SNOW = "0-100=snow, 200=missing, 201=no decision, 211=night, 237=inland water, 239=ocean, 250=cloud"


def _unvegetated(fill: int) -> str:
    """The legend of the vegetation products, whose last seven codes say why a cell has no value."""
    return ", ".join(f"{code}={text}" for code, text in enumerate(_UNVEGETATED, fill - 6))


@dataclass(frozen=True)
class Documented:
    """How a field is stored."""

    families: tuple[str, ...]
    name: str  # a pattern for its `words`
    valid: tuple[int, int]
    scale: float
    units: str
    legend: str = ""
    offset: float = 0.0

    def fits(self, dtype: np.dtype) -> bool:
        """Say whether numbers of this type can still be the product's own."""
        return dtype.kind in "iu" and np.iinfo(dtype).max >= min(self.valid[1], 32767)

    def attributes(self) -> dict[str, Any]:
        """Return what the original file says."""
        packing = {"scale_factor": self.scale, "add_offset": self.offset, "valid_range": self.valid}
        return packing | {"units": self.units} | ({LEGEND: self.legend} if self.legend else {})


_DOCUMENTED = (
    Documented(
        ("04", "19"),
        r"optical depth (land|0[45])|(corrected|effective|aerosol) optical depth|deep blue combined",
        (-100, 8000),
        1e-3,
        "1",
    ),
    Documented(("02",), r"\bev \d", (0, 32767), 1, "1"),
    Documented(("05",), r"water vapor (near )?infrared", (0, 20000), 1e-3, "cm"),
    Documented(("09",), r"sur refl b\d+|surfreflect [im]\d+", (-100, 16000), 1e-4, "1"),
    Documented(("10",), r"ndsi snow cover", (0, 100), 1, "1", _SNOW),
    Documented(("11", "21"), r"\blst( day| night)?\b", (7500, 65535), 0.02, "K"),
    Documented(("11", "21"), r"\bemis \d\d", (1, 255), 0.002, "1", offset=0.49),
    Documented(("13",), r"\b(ndvi|evi2?)\b", (-2000, 10000), 1e-4, "1"),
    Documented(("13",), r"\w+ reflectance", (0, 10000), 1e-4, "1"),
    Documented(("15",), r"\blai\b", (0, 100), 0.1, "m^2/m^2", _unvegetated(255)),
    Documented(("15",), r"\bfpar\b", (0, 100), 0.01, "1", _unvegetated(255)),
    Documented(("16",), r"\bp?et (500m|1km)", (-32767, 32700), 0.1, "kg/m^2", _unvegetated(32767)),
    Documented(("17",), r"\b(gpp|npp|psnnet)\b", (-30000, 32700), 1e-4, "kg C/m^2", _unvegetated(32767)),
    Documented(("43",), r"albedo [bw]sa|albedo parameters", (0, 32766), 1e-3, "1"),
    Documented(("43",), r"nadir reflectance", (0, 32766), 1e-4, "1"),
    Documented(("44",), r"percent (non)?(tree|vegetated)", (0, 100), 1, "percent", "200=water, 253=fill"),
    Documented(("46",), r"dnb (brdf corrected ntl|at sensor radiance)", (0, 65534), 0.1, "nW/(cm^2 sr)"),
)
# The annual totals are unsigned, which moves their range and their codes.
_UNSIGNED_TOTALS = {"valid_range": (0, 65500), LEGEND: _unvegetated(65535)}
_NOT_THE_QUANTITY = re.compile(r"\b(qa|qc|quality|reliability|flags?|count|num|days? of|doy$|time|angle?)\b")


def product_of(attributes: Attributes, path: Path | None = None) -> str:
    """Return a name such as "MOD13Q1", from a file's metadata or failing that from its name; else ""."""
    stated = ("shortname", "short_name", "localgranuleid", "identifier_product_doi", "product_name")
    inventory = re.search(r'SHORTNAME\s[^"]{0,99}"(\w+)"', attributes.text("coremetadata.0", "coremetadata"))
    texts = [*map(attributes.text, stated), inventory[1] if inventory else "", path.name if path else ""]
    return next((match[0] for text in texts if (match := _PRODUCT.search(text))), "")


def family_of(product: str, *names: str) -> str:
    """Return the family of a product or, if that is unknown, the one that these `names` betray; else ""."""
    if match := _PRODUCT.match(product):
        return match[1]
    texts = [words(name) for name in names]
    return next((key for key, sign in _SIGNATURES.items() if any(re.search(sign, t) for t in texts)), "")


def documented(family: str, name: str, dtype: np.dtype) -> dict[str, Any]:
    """Return the attributes that a field has in the original product; none if it is not a known one."""
    text = words(name)
    for field in () if _NOT_THE_QUANTITY.search(text) else _DOCUMENTED:
        if family in field.families and re.search(field.name, text) and field.fits(dtype):
            unsigned = family in ("16", "17") and dtype == np.uint16
            return field.attributes() | (_UNSIGNED_TOTALS if unsigned else {})
    return {}


def family_legend(family: str, dtype: np.dtype) -> str:
    """Return the legend that all the measurements of a family share, whatever they are called."""
    shared = family in ("15", "16", "17") and dtype.kind in "iu" and dtype.itemsize <= 2
    return _unvegetated(255 if family == "15" else np.iinfo(dtype).max) if shared else ""


def by_preference(product: str, names: Sequence[str]) -> list[int]:
    """Return the positions of those `names` that the product is known to be about, best first."""
    patterns = _MAIN_FIELDS.get(family_of(product, *names), _WELL_KNOWN_FIELDS)
    found = (at for pattern in patterns for at, name in enumerate(names) if re.search(pattern, words(name)))
    return list(dict.fromkeys(found))
