"""Find a file's row in the table of products, and a field's facts in that row."""

import re
from collections.abc import Sequence
from functools import lru_cache
from pathlib import Path

import numpy as np

from modis_warp.ingest.attributes import Attributes, words
from modis_warp.ingest.naming.dates import date_of_period, dates_of_names
from modis_warp.ingest.naming.stamps import CONVENTION, stamps_in
from modis_warp.ingest.products import sentinel2
from modis_warp.ingest.products.facts import Product, Storage
from modis_warp.ingest.products.table import PRODUCTS, WELL_KNOWN_FIELDS

_BY_TITLE = {product.title: product for product in PRODUCTS}
_NOT_THE_QUANTITY = re.compile(
    r"\b(\w*qa|qc|quality|reliability|flags?|count|num|days? of|doy$|time|angle?|msk|std ?dev)\b"
)
# What a GIS calls the layers of any stack, whichever of the sensor's bands they are.
_A_POSITION = re.compile(r"band ?\d+")


def product_of(attributes: Attributes, path: Path | None = None) -> str:
    """Return a name such as "MOD13Q1" or "HLS S30", from a file's metadata or else its path; or else ""."""
    stated = ("shortname", "short_name", "localgranuleid", "identifier_product_doi", "product_name")
    inventory = re.search(r'SHORTNAME\s[^"]{0,99}"(\w+)"', attributes.text("coremetadata.0", "coremetadata"))
    texts = [*map(attributes.text, stated), inventory[1] if inventory else ""]
    if path is not None:
        # Sentinel-2's images are named for their tile, and only their folder says what they are.
        texts.append(f"{path.name} {(sentinel2.product_folder(path) or Path()).name}")
    return next(filter(None, map(product_in, texts)), "")


@lru_cache(maxsize=4096)
def product_in(text: str) -> str:
    """Return the product that a text names; or else ""."""
    for product in PRODUCTS if text else ():
        if match := re.search(product.named, text):
            return match[0] if product.eos else product.title
    return ""


def row_of(product: str, *names: str) -> Product | None:
    """Return the row of a product or, if it has no name, the one that these `names` betray."""
    if product:
        return _BY_TITLE.get(product) or next((p for p in PRODUCTS if re.match(p.named, product)), None)
    texts = [words(name) for name in names]
    betrayed = (p for p in PRODUCTS if p.signature and any(re.search(p.signature, text) for text in texts))
    return next(betrayed, None)


def row_titled(title: str) -> Product | None:
    """Return the row with this title."""
    return _BY_TITLE.get(title)


def storage_of(row: Product, name: str, dtype: np.dtype) -> Storage | None:
    """Return how the product stores a field, if that is known and numbers of this type can be its own."""
    text = words(name)
    known = () if _NOT_THE_QUANTITY.search(text) else row.storage
    return next((each for each in known if re.search(each.pattern, text) and each.fits(dtype)), None)


def band_of(row: Product | None, name: str) -> tuple[int, str] | None:
    """Return a band's place in the product's order of preference, and its common name."""
    text = words(name)
    is_unknown = _NOT_THE_QUANTITY.search(text) or _A_POSITION.fullmatch(text)
    bands = row.bands.items() if row and not is_unknown else ()
    return next(
        ((at, common) for at, (pattern, common) in enumerate(bands) if re.search(pattern, text)), None
    )


def unnamed_bands(path: Path, count: int) -> tuple[str, ...] | None:
    """Return the names of the `count` bands of a file that gives none, if its product fixes their order."""
    row = row_of(product_of(Attributes(), path))
    orders = row.band_orders.items() if row else ()
    return next(
        (names for named, names in orders if len(names) == count and re.search(named, path.name)), None
    )


def by_preference(product: str, names: Sequence[str]) -> list[int]:
    """Return the positions of those `names` that the product is known to be about, best first.

    Names that are equally good go by the alphabet and their numbers, and never by their order in the file.
    """
    row = row_of(product, *names)
    keys = [re.sub(r"\d+", lambda digits: digits[0].zfill(9), words(name)) for name in names]
    in_order = sorted(range(len(names)), key=keys.__getitem__)
    patterns = (row and row.main_fields) or WELL_KNOWN_FIELDS
    found = (at for pattern in patterns for at in in_order if re.search(pattern, words(names[at])))
    return list(dict.fromkeys(found))


def date_of(start: np.datetime64 | None, product: str, path: Path) -> np.datetime64 | None:
    """Return the date that a file stands for, given the `start` of observation in its metadata."""
    if start is None:
        return None
    row = row_of(product)
    if row is None or not row.days_into_period:
        return date_of_period(start, path.name)
    if any(stamp.rank == CONVENTION for stamp in stamps_in(path.name)):
        return np.array(dates_of_names([path.name], None), start.dtype)[0]
    return start + np.timedelta64(row.days_into_period, "D")
