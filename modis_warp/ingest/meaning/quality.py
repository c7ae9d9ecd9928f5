"""Quality rules, such as ``QC_Day:0-1=0,1`` or ``qa_value>=0.75``."""

import operator
import re
from dataclasses import dataclass

import numpy as np

from modis_warp.core.stored_numbers import are_stored_numbers
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import NUMBER
from modis_warp.ingest.meaning.interpretation import Meaning

_RULE = re.compile(
    r"(?P<field>.+?)(?P<test>(?::\s*(?P<first>\d{1,3})\s*(?:-\s*(?P<last>\d{1,3}))?)?"
    r"\s*(?P<sign>[<>!=]?=|<|>)(?P<items>[^=<>]+))"
)
_ITEM = re.compile(rf"\s*({NUMBER})\s*(?:-\s*({NUMBER})\s*)?")
_THRESHOLDS = {">=": operator.ge, "<=": operator.le, ">": operator.gt, "<": operator.lt}


@dataclass(frozen=True)
class QualityRule:
    """Keep a cell only if another field, or some of its bits read as a number, passes a test."""

    field: str
    test: str  # the rest of the rule as it was written
    bits: tuple[int, int] | None  # lowest and highest, counted from 0; None for the whole value
    sign: str
    codes: tuple[int, ...]  # stored numbers
    spans: tuple[tuple[float, float], ...]  # physical values; a threshold is a span of no width

    def __str__(self) -> str:
        return self.naming(self.field)

    def naming(self, field: object) -> str:
        """Return the text of the same test on another field or file."""
        return f"{field}{self.test}"

    def check(self, dtype: np.dtype) -> None:
        """Refuse a field that lacks the bits."""
        if self.bits is not None and self.bits[1] >= 8 * dtype.itemsize:
            raise InputError(
                f"The quality field {self.field} has no bit {self.bits[1]}. "
                f"Name bits from 0 to {8 * dtype.itemsize - 1}."
            )

    def passes(self, flags: np.ndarray, meaning: Meaning) -> np.ndarray:
        """Return where the stored `flags` pass."""
        stored = np.ma.getdata(flags)
        known = np.isfinite(stored)
        if self.bits is not None:
            first, last = self.bits
            stored = (np.where(known, stored, 0).astype(np.int64) >> first) & (2 ** (last - first + 1) - 1)
            values, measured = stored, known
        else:
            # In single precision 75 x 0.01 is 0.75, as it was meant to be.
            values = meaning.physical(stored).astype(np.result_type(stored.dtype, np.float32))
            # A fill value passes only by name. But 0, which tools often mark as one, is the best of codes.
            measured = known & ((stored == 0) | ~(np.ma.getmaskarray(flags) | meaning.missing(stored)))
            values = stored if self._is_in_stored_numbers(meaning) else values
        if self.sign in _THRESHOLDS:
            return measured & _THRESHOLDS[self.sign](values, self.spans[0][0])
        listed = known & np.isin(stored, self.codes)
        for low, high in self.spans:
            listed |= measured & (values >= low) & (values <= high)
        return measured & ~listed if self.sign == "!=" else listed

    def _is_in_stored_numbers(self, meaning: Meaning) -> bool:
        limits = [
            (-np.inf if "<" in self.sign else low, np.inf if ">" in self.sign else high)
            for low, high in self.spans
        ]
        return meaning.scale_from_table and any(
            are_stored_numbers(*ends, meaning.scale, meaning.offset) for ends in limits
        )


def is_rule(text: str) -> bool:
    """Say whether `text` is written like a rule, as opposed to a plain name."""
    match = _RULE.fullmatch(text.strip())
    return match is not None and all(map(_ITEM.fullmatch, match["items"].split(",")))


def parse_quality(text: str) -> QualityRule:
    """Read ``FIELD`` or ``FIELD:BITS``, followed by ``=`` or ``!=`` and a list, or by a threshold."""
    unreadable = InputError(
        f"The quality rule {text!r} cannot be read. Write FIELD:BITS=ALLOWED, such as QC_Day:0-1=0,1, or "
        'give a range or a threshold, in quotes: "qa_value>=0.75".'
    )
    match = _RULE.fullmatch(text.strip()) if isinstance(text, str) and is_rule(text) else None
    if match is None:
        raise unreadable
    # A threshold is one number, so a comma in it is a decimal one.
    listed = re.sub(r"^(\s*-?(?:0,\d+|\d+,\d\d?))\s*$", lambda m: m[1].replace(",", "."), match["items"])
    listed = listed if match["sign"] in _THRESHOLDS else match["items"]
    items = [item.groups() for item in map(_ITEM.fullmatch, listed.split(",")) if item]
    if match["sign"] in _THRESHOLDS and (len(items) > 1 or items[0][1]):
        raise unreadable
    codes, spans = [], []
    for low, high in items:
        if high is None and re.fullmatch(r"[-+]?\d{1,18}", low) and match["sign"] not in _THRESHOLDS:
            codes.append(int(low))
        elif float(low) <= float(high or low):
            spans.append((float(low), float(high or low)))
        else:
            raise InputError(
                f"In the quality rule {text!r}, {low}-{high} is empty. Give the lower end first."
            )

    bits = None
    if match["first"] is not None:
        first, last = sorted((int(match["first"]), int(match["last"] or match["first"])))
        bits = first, last
        for number in (*codes, *(end for span in spans for end in span)):
            if last > 62 or not 0 <= number < 2 ** (last - first + 1) or number % 1:
                raise InputError(
                    f"In the quality rule {text!r}, bits {first} to {last} cannot hold {number:g}. "
                    "Count bits from 0 to 62, and give the allowed values of those bits alone, in decimal."
                )
    return QualityRule(match["field"].strip(), match["test"], bits, match["sign"], tuple(codes), tuple(spans))
