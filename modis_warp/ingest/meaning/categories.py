"""Recognise class codes and bit fields, from a field's metadata or from its values."""

import re
import textwrap

import numpy as np

from modis_warp.ingest.attributes import Attributes

NO_UNITS = ("", "1", "none", "n/a", "na", "unitless", "dimensionless", "no_units", "no units")
LISTS_FLAGS = "its metadata lists flag meanings"

_CODE_UNITS = re.compile(r"\b(bit ?fields?|bits?|class(es)?|flags?|category|categories)\b")
_CODE_WORDS = re.compile(
    r"\b([a-z]*qa\d*|qc|dqf|scl|flags?|c?f?mask|bitmask|bits|class(es|ification)?|land ?(cover|use)"
    r"|(?<!air )quality(?! control+ed)|reliability)\b"
)
_MODIS_CODE_WORDS = re.compile(r"\b(gflags|q scan|rank|type\d?|phase|pointer|pnt|iobs|\w*mask|qf\d*)\b")
# Up to this many distinct whole numbers are codes however they are arranged; above the last, never.
_ALWAYS_CODES, _SCATTERED_CODES, _MOST_CODES = 8, 20, 64
_LARGEST_BLOCK = 36  # cells of 10 m in one of 60 m


def declared_as_codes(
    name: str, attributes: Attributes, *, whole: bool, only_special_values: bool = False, modis: bool = False
) -> str | None:
    """Return what in the metadata marks a field as codes.

    `whole` says that it holds unscaled integers, and `only_special_values` that any values which it lists
    are known to be exceptions among measurements.
    """
    units = attributes.text("units", "unit").lower()
    lists_classes = units in NO_UNITS and not only_special_values
    if "flag_masks" in attributes or ("flag_values" in attributes and lists_classes):
        return LISTS_FLAGS
    if _CODE_UNITS.search(units):
        return f"its units are {units!r}"
    if not whole:
        return None
    if attributes.get("colour_table") and not only_special_values:
        return "its values are entries of a colour table"
    if units not in (*NO_UNITS, "rank"):
        return None
    if not only_special_values and (legend := " ".join(attributes.text("key", "legend").split())):
        return f"its legend reads {textwrap.shorten(legend, 90, placeholder=' ...')!r}"
    for text in (name, attributes.text("standard_name"), attributes.text("long_name")):
        if _CODE_WORDS.search(text.lower().replace("_", " ")):
            return f"it is named {text!r}"
    if modis and _MODIS_CODE_WORDS.search(f"{name} {units}".lower().replace("_", " ")):
        return f"it is named {name!r}"
    return None


def _is_coarse_band(sample: np.ndarray, values: np.ndarray, counts: np.ndarray) -> bool:
    """On a small crop, a band whose cells were split into finer ones has few values, each in one block."""
    in_blocks = np.mean(sample[1:] == sample[:-1]) > 0.5
    seldom_repeated = np.median(counts) <= _LARGEST_BLOCK and counts.max() <= 4 * _LARGEST_BLOCK
    return bool(in_blocks and seldom_repeated and (values.max() > 255 or values.size > _SCATTERED_CODES))


def look_like_codes(sample: np.ndarray) -> str | None:
    """Return why a line of neighbouring cells, NaN at gaps, looks like codes. A constant does not."""
    known = np.isfinite(sample)
    values, counts = np.unique(sample[known], return_counts=True)
    if not 2 <= values.size <= _MOST_CODES or counts.sum() < 10 * values.size or (values % 1).any():
        return None
    listed = ", ".join(f"{value:.0f}" for value in values[:8]) + (", ..." if values.size > 8 else "")
    reason = f"it has only {values.size} distinct values ({listed})"
    if _is_coarse_band(sample, values, counts):
        return None
    if values.size <= _ALWAYS_CODES:
        return reason

    # Dark imagery has few levels too, but they are evenly spaced, and neighbours differ by few of them.
    steps = np.abs(np.diff(np.searchsorted(values, sample)))[known[1:] & known[:-1]]
    if not steps.any():
        return None
    levels, shares = np.arange(values.size), counts / counts.sum()
    step_by_chance = shares @ np.abs(levels[:, None] - levels) @ shares / (1 - shares @ shares)
    unordered = steps[steps > 0].mean() > 0.6 * step_by_chance
    spacing = np.diff(values)
    uneven = np.average(spacing > spacing.min(), weights=counts[1:] + counts[:-1]) > 0.3
    # Sensor noise is unordered as well, but thins out on both sides of one peak.
    peak = counts.argmax()
    dips = np.maximum(-np.diff(counts[: peak + 1]), 0).sum() + np.maximum(np.diff(counts[peak:]), 0).sum()
    bell_shaped = dips < 0.05 * counts[peak] and max(counts[0], counts[-1]) < 0.2 * counts[peak]
    patchy = np.mean(steps == 0) > 0.5
    if (patchy or values.size <= _SCATTERED_CODES) and (uneven or (unordered and not bell_shaped)):
        return f"{reason}, which do not vary like a quantity"
    return None
