"""The spectral indices that can be computed, and the common names of the bands that they are made of."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from modis_warp.ingest.attributes import words


@dataclass(frozen=True)
class SpectralIndex:
    """A formula of reflectances, whose values lie from -1 to 1."""

    name: str
    bands: tuple[str, ...]  # common names, in the order of the formula's arguments
    formula: Callable[..., Any]
    needs_scale: bool = False  # a common factor in the bands does not cancel


def _normalised_difference(first: Any, second: Any) -> Any:
    return (first - second) / (first + second)


def _evi(nir: Any, red: Any, blue: Any) -> Any:
    return 2.5 * (nir - red) / (nir + 6 * red - 7.5 * blue + 1)


def _evi2(nir: Any, red: Any) -> Any:
    return 2.5 * (nir - red) / (nir + 2.4 * red + 1)


INDICES = {
    index.name.lower(): index
    for index in (
        SpectralIndex("NDVI", ("nir", "red"), _normalised_difference),
        SpectralIndex("EVI", ("nir", "red", "blue"), _evi, needs_scale=True),
        SpectralIndex("EVI2", ("nir", "red"), _evi2, needs_scale=True),
        SpectralIndex("NDWI", ("green", "nir"), _normalised_difference),  # McFeeters's, of open water
        SpectralIndex("NDMI", ("nir", "swir16"), _normalised_difference),
        SpectralIndex("NBR", ("nir", "swir22"), _normalised_difference),
    )
}

# STAC's common names, each with a pattern of the ways in which people spell it. Longer ones come first.
SPELLINGS = {
    "coastal": r"coastal(?: aerosol)?",
    "blue": r"blue",
    "green": r"green",
    "rededge": r"red ?edge(?: ?\d)?",
    "red": r"red",
    "nir08": r"nir ?08|nir narrow",
    "nir09": r"nir ?09",
    "nir": r"nir(?: broad)?|near infrared",
    "cirrus": r"cirrus",
    "swir16": r"swir ?16?",
    "swir22": r"swir ?22?",
    "pan": r"pan",
    "lwir11": r"lwir11",
    "lwir12": r"lwir12",
    "lwir": r"lwir",
}
# A narrow band serves where the broad one is asked for and absent.
_BROADER = {"nir08": "nir", "lwir11": "lwir"}
# The words that a band's name may have beside its colour.
_FILLER = re.compile(
    r"\b(reflectance|refl|surface|sur|sr|toa|boa|nadir|band|b(and)?\d\d?a?|k?m|\d+k?m|days?|monthly|cmg|deg"
    r"|(?<!swir )(?<!nir )\d+|\d{8}t\d{6}|t\d\d[a-z]{3}|l[cte]0\d)\b"
)


def common_name_in(name: str) -> str:
    """Return the common name that a name such as "NIR" or "red reflectance" spells out; or else ""."""
    text = " ".join(_FILLER.sub(" ", words(name)).split())
    return next((common for common, spelt in SPELLINGS.items() if re.fullmatch(spelt, text)), "")


def colour_of(common_name: str) -> str:
    """Return the part of the spectrum that a band stands for. Bands of one colour can form a series."""
    return _BROADER.get(common_name, common_name)
