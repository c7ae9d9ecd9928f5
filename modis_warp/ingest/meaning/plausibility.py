"""Hold what the metadata says against a sample of the values."""

import logging
import re
from dataclasses import replace

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.ingest.attributes import words
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.meaning.categories import LISTS_FLAGS, declared_as_codes
from modis_warp.ingest.meaning.interpretation import KELVIN, Meaning, as_packed
from modis_warp.ingest.meaning.legends import flag_codes

logger = logging.getLogger(__name__)

# More distinct values than any list of special codes has.
MANY_VALUES = 16
# Even over clear water, the atmosphere's correction seldom leaves a reflectance below this.
_DARKEST = -0.03
# A pattern for the names and units of a quantity, what to call it, and generous limits.
_POSSIBLE = (
    (r"\bndvi\b", "NDVI", -1.5, 1.5),
    (r"\bevi2?\b", "EVI", -10, 10),
    (r"(reflectance|sur refl|albedo|fraction|cover|seaice conc|humidity).* percent$", "a share", -20, 200),
    (r"reflectance|sur refl|albedo", "reflectance", -1, 7),
    (r"emissivity|\bemis\b", "emissivity", 0, 1.5),
    (r"area fraction|\bfpar\b.* 1$", "a fraction", -0.5, 1.5),
    (r"\blai\b|leaf area", "leaf area", -1, 20),
    (r"aerosol optical|optical depth (land|0)|\baod\b", "aerosol depth", -1, 20),
    (r"(temperature|\b[lsi]st\b).* kelvin$", "a temperature in kelvins", 100, 2000),
    (r"(temperature|\b[lsi]st\b).* (deg ?c|degrees? c|celsius)$", "a temperature in Celsius", -150, 200),
)
_DERIVED = re.compile(
    r"anomal|differ|error|uncert|std|stdev|deviation|bias|trend|change|count|number|sum|days? of|\bdt\b"
    r"|increment|range|amplitude|quality|variance"
)


def reconcile(meaning: Meaning, sample: np.ndarray, label: str) -> Meaning:
    """Settle what the metadata leaves open, from a `sample` of stored numbers that is NaN at fill values."""
    sample = sample[np.isfinite(sample)]
    if meaning.why_codes == LISTS_FLAGS and "flag_masks" not in meaning.attributes:
        listed = [code.value for code in flag_codes(meaning.attributes)]
        if np.setdiff1d(sample, listed).size > MANY_VALUES:
            whole = meaning.dtype.kind != "f"
            why = declared_as_codes(meaning.name, meaning.attributes, whole=whole, only_special_values=True)
            meaning = replace(meaning, why_codes=why)

    sample = sample[~meaning.marked(sample)]
    beyond = sample[meaning.missing(sample)]
    if meaning.as_declared and beyond.size > sample.size / 2 and np.unique(beyond).size > 1:
        return meaning.as_declared  # named like the product, but these are not its numbers
    if beyond.size <= sample.size / 2 or np.unique(beyond).size <= MANY_VALUES:
        return meaning
    # Text keeps no type, by which a range in physical units could have been told from a stored one.
    unpacked = replace(meaning, valid=as_packed(meaning.valid, meaning.scale, meaning.offset))
    if beyond.size > 0.9 * sample.size and unpacked.missing(sample).mean() < 0.1:
        return unpacked
    said = (
        f"{label}: {beyond.size / sample.size:.0%} of the values lie beyond the valid range that the file "
        f"gives, {meaning.bounds[0]:g} to {meaning.bounds[1]:g}, and are treated as gaps. If the file was "
        "rescaled, correct or remove its valid_range."
    )
    logger.warning(Remark("beyond the valid range", said))
    return meaning


def warn_if_impossible(meaning: Meaning, values: np.ndarray, label: str) -> None:
    """Warn if many of a sample of physical `values` cannot be what the field is said to be."""
    units = meaning.attributes.text("units", "unit").replace("%", "percent")
    units = "kelvin" if KELVIN.fullmatch(units) else units
    names = words(" ".join([meaning.name, *map(meaning.attributes.text, ("long_name", "standard_name"))]))
    values = values[np.isfinite(values)]
    if values.size and meaning.scale_from_table and meaning.offset < 0 and np.mean(values < _DARKEST) > 0.1:
        doubt = (
            f"{label}: many of its reflectances come out below zero, so the product's offset may have been "
            "taken out already. If so, set the file's scale and offset."
        )
        logger.warning(Remark("offset applied twice", doubt))
    if not values.size or _DERIVED.search(names):
        return
    for pattern, quantity, low, high in _POSSIBLE:
        if re.search(pattern, f"{names} {words(units)}".strip()):
            if np.mean((values < low) | (values > high)) > 0.01:
                said = (
                    f"{label}: values from {values.min():.4g} to {values.max():.4g} are impossible for "
                    f"{quantity}. "
                    + Message(
                        "Its scale, offset or fill value is missing or wrong: correct the file, or leave "
                        "such values out with {--valid-range}."
                    )
                )
                logger.warning(Remark(("impossible", quantity), said))
            return
