"""The offset of Sentinel-2's reflectances, which came in with processing baseline 04.00."""

import re
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from modis_warp.core.limits import MAX_METADATA_BYTES

_OFFSET = -1000.0
_FIRST_BASELINE, _FIRST_DAY = "0400", "20220125"
# The metadata number the bands from 0, in this order.
_BANDS = ("1", "2", "3", "4", "5", "6", "7", "8", "8a", "9", "10", "11", "12")
# An image lies this deep in its product: GRANULE/name/IMG_DATA/R10m/image.
_DEPTH = 5
_PRODUCT = re.compile(r"S2[A-D]_MSIL(?:1C|2A)_\d{8}T\d{6}_N(?P<baseline>\d{4})_")


def product_folder(path: Path) -> Path | None:
    """Return the nearest folder above a file that is named as a Sentinel-2 product."""
    return next((above for above in path.absolute().parents[:_DEPTH] if _PRODUCT.match(above.name)), None)


def metadata_file(path: Path) -> Path | None:
    """Return the metadata of the product that an image is part of, if they are still with it."""
    sensed = re.search(r"\d{8}T\d{6}", path.name)
    for folder in path.absolute().parents[:_DEPTH]:
        for file in (folder / "MTD_MSIL2A.xml", folder / "MTD_MSIL1C.xml"):
            # A folder of loose images from many dates may hold the metadata of just one of them.
            product = re.search(r"<PRODUCT_URI>([^<]*)", text := _text_of(file))
            if text and not (product and sensed and sensed[0] not in product[1]):
                return file
    return None


def stored_offset(path: Path, band: str) -> tuple[float, str]:
    """Return what to add to the stored numbers of a band of this name, and any doubt about it."""
    text = _text_of(file) if (file := metadata_file(path)) else ""
    offsets = dict(re.findall(r'<(?:BOA|RADIO)_ADD_OFFSET\s+band_id="(\d+)"\s*>\s*(-?\d+(?:\.\d+)?)', text))
    if offsets:
        number = re.search(r"\bb0?(8a|\d\d?)\b", band)
        position = _BANDS.index(number[1]) if number and number[1] in _BANDS else 0
        return float(offsets.get(str(position), next(iter(offsets.values())))), ""
    stated = re.search(r"<PROCESSING_BASELINE>\s*(\d\d)\.(\d\d)", text)
    named = _PRODUCT.search(path.name) or _PRODUCT.match((product_folder(path) or path).name)
    baseline = "".join(stated.groups()) if stated else named["baseline"] if named else None
    # A product that a user has processed has the baseline 99.99.
    if baseline is not None and baseline != "9999":
        return _OFFSET * (baseline >= _FIRST_BASELINE), ""
    day = re.search(r"(\d{8})T\d{6}", path.name)
    offset = _OFFSET if day and day[1] >= _FIRST_DAY else 0.0
    return offset, (
        f"its processing baseline is unknown, so its offset is taken to be {offset:.0f}, as in the first "
        "products of its date. From baseline 04.00, which includes all that were processed again, it is "
        "-1000. Keep the image in its SAFE folder, or set the file's scale and offset."
    )


def offset_after_sen2r(path: Path, band: str) -> tuple[float, str]:
    """The same for a stack that the R package sen2r made, which keeps no word of the baseline."""
    day = re.search(r"_(\d{8})_", path.name)
    doubt = (
        "it is read with no offset, although Sentinel-2's products of its date have one of -1000. If that "
        "has not been taken out, set the file's scale to 0.0001 and its offset to -0.1."
    )
    return 0.0, doubt if day and day[1] >= _FIRST_DAY else ""


def _text_of(file: Path) -> str:
    with suppress(OSError):
        return _read(file, file.stat().st_mtime_ns)
    return ""


@lru_cache(maxsize=16)
def _read(file: Path, changed: int) -> str:
    with file.open("rb") as stream:
        return stream.read(MAX_METADATA_BYTES).decode(errors="replace")
