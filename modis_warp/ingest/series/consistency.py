"""Check that all dates of a series hold one quantity, on one scale, in the same cells."""

import logging
import math
import re
from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from pathlib import Path

import numpy as np

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.naming.editions import collection_of
from modis_warp.ingest.naming.layers import layer_of
from modis_warp.ingest.products.indices import INDICES, SPELLINGS
from modis_warp.ingest.series.survey import Levels, Surveyed

logger = logging.getLogger(__name__)

_UNITS = {"kelvin": "K", "k": "K", "degc": "°C", "celsius": "°C", "degree_c": "°C", "degrees_c": "°C"}
_IN_WORDS = {"nir": "near infrared", "rededge": "red edge", "lwir": "thermal infrared"}
# Each is a set of terms of which one quantity's name can have only one.
_RIVAL_TERMS = (
    re.compile(rf"\b({'|'.join(INDICES)}|lai|fpar|lst|sst|aod|gpp|npp|albedo|emissivity|reflectance)\b"),
    re.compile(r"\blst (day|night)\b|\b(day|night)time\b"),
)
_OF_LIGHT = re.compile(rf"\b((surface|top of atmosphere) reflectance|{'|'.join(INDICES)})\b")
# No quantity's typical value steps by such a factor with no date in between. The lesser will do where only
# the larger values are whole numbers, as stored ones are.
_FACTOR, _FACTOR_IF_STORED = 30, 7
_KELVIN_LESS_CELSIUS, _SEASONS = 273.15, 45
_SENTINEL2_OFFSET, _SENTINEL2_DAY = 1000, np.datetime64("2022-01-25")
_SHIFT = 0.1  # of a cell


def check_series(shown: Sequence[Surveyed]) -> None:
    """Refuse sources that surely hold different things, and warn of those that seem to."""
    for other in shown[1:]:
        _refuse_different(shown[0], other)
    if pair := _differing(shown, _level_of):
        raise _mismatch(*(f"{each.source.name} holds {each.attributes['long_name']}" for each in pair))
    _warn_of_quantities(shown)
    if pair := _differing(shown, lambda each: collection_of(each.source.short_name)):
        first, second = (
            f"{each.source.name} is of collection {collection_of(each.source.short_name)}" for each in pair
        )
        logger.warning(
            f"{first}, but {second}. Collections are processed differently, so the series may step between "
            "them. Use one throughout, if you can."
        )
    _warn_of_scales([each for each in shown if each.levels and each.times is not None])
    _warn_of_shift(shown)


def _level_of(source: Surveyed) -> str:
    """Where a reflectance or an index was measured. An index is of the surface unless it says otherwise."""
    name = words(str(source.attributes.get("long_name", "")))
    if not _OF_LIGHT.search(name):
        return ""
    return "top" if "top of atmosphere" in name else "surface"


def _refuse_different(first: Surveyed, other: Surveyed) -> None:
    ours, theirs = _contents(first, other), _contents(other, first)
    if ours != theirs:
        raise _mismatch(f"{first.source.name} holds {ours}", f"{other.source.name} holds {theirs}")
    for one, another in zip(first.band_keys, other.band_keys, strict=False):
        if one in SPELLINGS and another in SPELLINGS and one != another:
            one, another = (_IN_WORDS.get(key, key) for key in (one, another))
            raise InputError(
                f"Where {first.source.name} has the band {one}, {other.source.name} has {another}, so they "
                "cannot form one series. "
                + Message("Ask for bands by what they measure, as in {--band red} or {--band red,nir}.")
            )


def _contents(source: Surveyed, other: Surveyed) -> str:
    """What must agree, as far as both say. Only MODIS names its fields reliably enough to compare."""
    own, theirs = source.attributes, other.attributes
    name = own.get("long_name") if "platform" in own and "platform" in theirs else "values"
    units = (
        f" in {_UNITS.get(str(own['units']).lower(), own['units'])}"
        if own.get("units") and theirs.get("units")
        else ""
    )
    return f"{name}{units}" + (f" in {math.prod(source.bands)} bands" if source.bands else "")


def _mismatch(ours: str, theirs: str) -> InputError:
    return InputError(
        f"{ours}, but {theirs}, so they cannot form one series. "
        + Message("Choose the same {--band} in each, or name the files of one product.")
    )


def _differing(
    shown: Sequence[Surveyed], trait: Callable[[Surveyed], str]
) -> tuple[Surveyed, Surveyed] | None:
    """The first two sources that differ in a `trait`, of those that have it."""
    firsts: dict[str, Surveyed] = {}
    for each in shown:
        if value := trait(each):
            firsts.setdefault(value, each)
    found = list(firsts.values())
    return (found[0], found[1]) if len(found) > 1 else None


def _term(rivals: re.Pattern[str], *texts: str) -> str:
    """The one of some rival terms that the first of the `texts` to have any has."""
    found = ({match[match.lastindex or 0] for match in rivals.finditer(words(text))} for text in texts)
    terms = next(filter(None, found), set())
    return terms.pop() if len(terms) == 1 else ""


def _warn_of_quantities(shown: Sequence[Surveyed]) -> None:
    def named(rivals: re.Pattern[str]) -> Callable[[Surveyed], str]:
        return lambda each: _term(
            rivals, str(each.attributes.get("long_name", "")), layer_of(Path(each.source.name))
        )

    def bands(each: Surveyed) -> str:
        return ", ".join(each.band_keys) if all(each.band_keys) else ""

    for trait in (
        bands,
        *map(named, _RIVAL_TERMS),
        lambda each: str(each.attributes.get("standard_name", "")),
    ):
        if pair := _differing(shown, trait):
            first, second = (f"{each.source.name} is named as {trait(each)}" for each in pair)
            logger.warning(
                f"{first}, but {second}, and a series is of one quantity. "
                + Message("If these differ, choose one with {--band}, or name its files alone.")
            )
            return


def _warn_of_scales(shown: Sequence[Surveyed]) -> None:
    """Look for the usual slips. Each test returns the positions of two sources that show its slip."""
    levels = [each.levels for each in shown if each.levels]
    for find, slip in (
        (_across_temperature_scales, "one is in degrees Celsius and the other in kelvins"),
        (_across_a_factor, "only one of them has been scaled"),
        (partial(_across_the_offset, shown), "the later has Sentinel-2's offset in it"),
    ):
        if pair := find(levels):
            first, second = (
                f"{shown[at].source.name} has values around {levels[at].middle:.4g}" for at in pair
            )
            logger.warning(
                f"{first}, but {second}, as if {slip}. A series must be on one scale: if so, set the scale "
                "and offset of these files, and of those like them."
            )
            return


def _across_temperature_scales(levels: Sequence[Levels]) -> tuple[int, int] | None:
    for less, more in pairwise(sorted(range(len(levels)), key=lambda at: levels[at].middle)):
        step = levels[more].middle - levels[less].middle
        on_earth = levels[less].high < 70 and levels[more].low > 180 and levels[more].high < 350
        if on_earth and abs(step - _KELVIN_LESS_CELSIUS) < _SEASONS:
            return less, more
    return None


def _across_a_factor(levels: Sequence[Levels]) -> tuple[int, int] | None:
    # Rain, whose median is 0 on most days, and anomalies, which straddle it, have no typical size.
    sized = [at for at, each in enumerate(levels) if abs(each.middle) > 0.2 * (each.high - each.low)]
    for less, more in pairwise(sorted(sized, key=lambda at: abs(levels[at].middle))):
        is_stored = levels[more].whole and not levels[less].whole
        size = max(abs(levels[less].middle), levels[less].high - levels[less].low)
        if abs(levels[more].middle) > size * (_FACTOR_IF_STORED if is_stored else _FACTOR):
            return less, more
    return None


def _across_the_offset(shown: Sequence[Surveyed], levels: Sequence[Levels]) -> tuple[int, int] | None:
    """The darkest cells of a scene change little, even under a cloud's edge, so a step shows in them."""
    after = np.array([each.times is not None and each.times[0] >= _SENTINEL2_DAY for each in shown])
    stored = all(each.whole for each in levels)
    if after.all() or not after.any() or not (stored or any(shown[0].band_keys)):
        return None
    lows, offset = np.array([each.low for each in levels]), _SENTINEL2_OFFSET * (1 if stored else 1e-4)
    step = np.median(lows[after]) - np.median(lows[~after])
    # A season may bring as large a step, but not one that is far larger than all the rest of the change.
    scatter = sum(np.median(np.abs(lows[side] - np.median(lows[side]))) for side in (after, ~after))
    if abs(step / offset - 1) < 0.25 and scatter < 0.25 * offset:
        return int(np.flatnonzero(~after)[-1]), int(np.flatnonzero(after)[0])
    return None


def _warn_of_shift(shown: Sequence[Surveyed]) -> None:
    placed = [(each.source.name, each.footprint) for each in shown if each.footprint]
    for name, footprint in placed[1:]:
        if (shift := footprint.shift_from(placed[0][1])) > _SHIFT:
            logger.warning(
                f"The cells of {name} lie {shift:.2g} of a cell from those of {placed[0][0]}, and are "
                "moved to the nearest. Sharp edges will jump between dates. If one file gives the centres of "
                "its cells as their corners, correct it; else put all on one grid first."
            )
            return
