"""Find the dates that are written in one name. `dates` chooses among them."""

import re
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import lru_cache

from modis_warp.errors import InputError

_MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july"),
    *("august", "september", "october", "november", "december"),
)
_MONTH_NAME = "|".join([*_MONTHS, "sept", *(month[:3] for month in _MONTHS)])
# The codes of strptime. A spelling is a regular expression in which they may stand.
_CODES = {
    "Y": r"(?P<Y>(?:19|20)\d\d)",
    "y": r"(?P<y>\d\d)",
    "m": r"(?P<m>0[1-9]|1[0-2])",
    "d": r"(?P<d>[0-3]\d)",
    "j": r"(?P<j>[0-3]\d\d)",
    "K": r"(?P<K>[1-3])",  # our own: the dekad of a month
    "k": r"(?P<k>[0-2]?\d|3[0-6])",  # and that of a year
    "b": rf"(?<![a-z])(?P<b>{_MONTH_NAME})(?![a-z])",
    "H": r"(?P<H>[01]\d|2[0-3])",
    "M": r"(?P<M>[0-5]\d)",
    "S": r"(?P<S>[0-5]\d)",
}
_CODES["B"] = _CODES["b"]
# In a user's format a number may lack its leading zeros.
_UNPADDED = {"m": r"(?P<m>\d\d?)", "d": r"(?P<d>\d\d?)", "j": r"(?P<j>\d{1,3})", "H": r"(?P<H>\d\d?)"}

# A time of day. Digits after a mere separator might be a size, as in _1000m, and a lone pair of them is an
# hour only where nothing else follows.
_CLOCK = (
    r"(?:(?:t|[-_. ](?=\d\d(?:[-_:.h]?\d\d){1,2}(?:z|utc)?(?![a-z\d])|\d\d(?:h|z|utc|\.[a-z]\w*$|$))|[-_]t)"
    r"%H(?:[-_:.h]?%M(?:[-_:.]?%S)?)?)?"
)
# Spellings that tell the observation's date from any other in the name.
_CONVENTIONS = (
    r"(?<![a-z\d])a%Y%j(?:[._]?%H%M(?:%S)?(?![a-z\d]))?(?!\d)",  # LAADS and LP DAAC
    r"doy%Y%j(?:%H%M%S)?(?!\d)",  # AppEEARS
    r"(?<!\d)%Y%m%dt%H%M%S(?=_aid\d)",  # AppEEARS, with calendar dates
    r"_s%Y%j%H%M%S\d?(?!\d)",  # GOES
    r"_s%Y%m%d%H%M%S\d(?!\d)",  # NOAA's VIIRS products
    r"_d%Y%m%d_t%H%M%S\d(?!\d)",  # VIIRS sensor data records
    r"^[astvco]%Y%j(?:(?:19|20)\d{5}|%H%M%S)(?=\.l\d)",  # ocean colour: a period, or a granule
    r"l[cotem]0\d_[a-z\d]{2,4}_\d{6}_%Y%m%d(?!\d)",  # Landsat collections, then the day of processing
    r"l[cotem]0\d{7}%Y%m%d\d\d(?:t\d|rt)",  # Landsat, as ESPA orders have it
    r"l[cotem]\d{7}%Y%j[a-z]{3}\d\d",  # Landsat scene identifiers
    r"s2[a-d]_oper_.*?_v%Y%m%dt%H%M%S",  # Sentinel-2 before December 2016: production comes first
    r"(?<![a-z\d])s(?:[1236][a-d]|5p)_.*?(?<!\d)%Y%m%dt%H%M%S",  # the Sentinels: start, end, production
)
# Each spelling, under the format that says the same to --date-format.
_DEKAD = r"[-_. ]?(?:de[ck]ade?|dek|dk)[-_]?"
_DAYS = (
    ("%Y-%m-D%K", rf"%Y[-_.]?%m(?:{_DEKAD}0?|[-_. ]?d)%K"),
    ("%Y_dekad%k", rf"%Y{_DEKAD}%k"),
    (
        "%Y-%m-%d",
        r"(?P<Y>1[5-8]\d\d|2[1-4]\d\d)-%m-%d" + _CLOCK,
    ),  # only ISO's spelling vouches for a far year
    ("%Y-%m-%d", rf"%Y(?P<gap>[-_. ])%m(?P=gap)%d{_CLOCK}"),
    ("%Y%m%d", r"%Y%m%d%H(?:%M(?:%S)?)?"),
    ("%Y%m%d", rf"%Y%m%d{_CLOCK}"),
    ("%Y%j", rf"%Y%j{_CLOCK}"),
    ("%Y_%j", r"%Y(?:[-_.]|[-_.]?d(?:oy|ay)?[-_]?)%j(?![a-z])"),
    ("%d-%m-%Y", rf"%d(?P<gap>[-_. ]?)%m(?P=gap)%Y{_CLOCK}"),
    ("%m-%d-%Y", rf"%m(?P<gap>[-_. ]?)%d(?P=gap)%Y{_CLOCK}"),
    ("%d%b%Y", r"%d[-_. ]?%b[-_. ]?%Y"),
    ("%Y%b%d", r"%Y[-_. ]?%b[-_. ]?%d"),
    ("%b%d%Y", r"%b[-_. ]?%d[-_., ]+%Y"),
)
_MONTHS_ALONE = (
    ("%Y-%m", r"%Y[-_.]?m?%m(?![-_.]\d\d?(?![a-z\d]))"),
    ("%b%Y", r"%b[-_. ]?%Y"),
    ("%Y%b", r"%Y[-_. ]?%b"),
)
_YEARS_ALONE = (("%Y", r"%Y(?![a-z]|[-_.]\d)"),)
_SHORT_DAY = "%y%m%d"
_PRODUCTION = re.compile(
    r"(?<![a-z])(?:[cpv]|(?:proc(?:essed)?|prod(?:uced)?|creat(?:ed|ion)|gen(?:erated)?|rev|version"
    r"|export(?:ed)?|download(?:ed)?)[-_.]?)$"
)

CONVENTION, DAY, MONTH, YEAR = range(4)


@dataclass(frozen=True)
class Stamp:
    """One reading of some characters of a name as a date."""

    time: datetime
    span: tuple[int, int]
    format: str
    rank: int  # CONVENTION, DAY, MONTH or YEAR: the lower, the surer


@lru_cache(maxsize=2**16)
def stamps_in(name: str) -> tuple[Stamp, ...]:
    """Return the surest kind of stamps that `name` has, from left to right, without those of production."""
    name = name.lower()
    for spelling in _CONVENTIONS:
        for time, span in _matches(spelling, name):
            return (Stamp(time, span, "", CONVENTION),)
    for rank, spellings in ((DAY, _DAYS), (MONTH, _MONTHS_ALONE), (YEAR, _YEARS_ALONE)):
        found = [
            Stamp(time, span, label, rank)
            for label, spelling in spellings
            for time, span in _matches(rf"(?<!\d){spelling}(?!\d)", name)
        ]
        if rank == MONTH:  # 201003 may be a month or a day
            spans = {stamp.span for stamp in found}
            short = _matches(rf"(?<!\d){_SHORT_DAY}(?!\d)", name)
            found += [Stamp(time, span, _SHORT_DAY, rank) for time, span in short if span in spans]
        if found:
            return tuple(s for s in _without_overlaps(found) if not _PRODUCTION.search(name[: s.span[0]]))
    return ()


def stamp_by_format(text: str, date_format: str) -> Stamp | None:
    """Return the first part of `text` that is a date in the user's format."""
    padded, unpadded = _spellings_of(date_format)
    far = rf"(?<!\d){padded}(?!\d)".replace("%Y", r"(?P<Y>\d{4})")
    for spelling in (rf"(?<!\d){padded}(?!\d)", rf"(?<!\d){unpadded}(?!\d)", padded, far):
        for time, span in _matches(spelling, text.lower()):
            return Stamp(time, span, date_format, CONVENTION)
    return None


@lru_cache
def _spellings_of(date_format: str) -> tuple[str, str]:
    """Return a user's format as a spelling, with and without leading zeros. `*` stands for any text."""
    parts = re.findall(r"%.?|.", date_format, re.DOTALL)
    codes = [part[1:] for part in parts if part.startswith("%")]
    known = set(codes) <= set(_CODES) and len({code.replace("B", "b") for code in codes}) == len(codes)
    if not known or not {"Y", "y"} & set(codes):
        raise InputError(
            f"The date format {date_format!r} cannot be used. Give the year, and each code at most once, as "
            "in %d-%m-%Y. The codes are %Y %y %m %b %d %j %K %k %H %M %S, and * stands for any text."
        )
    padded = [p if p.startswith("%") else ".*?" if p == "*" else re.escape(p.lower()) for p in parts]
    # Two numbers that touch can be parted only by their widths.
    touching = re.search(r"%[^bB]%[^bB]", date_format)
    unpadded = [_UNPADDED.get(p[1:], p) if p.startswith("%") and not touching else p for p in padded]
    return "".join(padded), "".join(unpadded)


@lru_cache(maxsize=256)
def _compiled(spelling: str) -> re.Pattern[str]:
    return re.compile(re.sub(r"%(.)", lambda code: _CODES[code[1]], spelling))


def _matches(spelling: str, name: str) -> Iterator[tuple[datetime, tuple[int, int]]]:
    for match in _compiled(spelling).finditer(name):
        fields = {code: text for code, text in match.groupdict().items() if text and code in _CODES}
        if (time := _time_of(fields)) is not None:
            yield time, (min(map(match.start, fields)), max(map(match.end, fields)))


def _time_of(fields: dict[str, str]) -> datetime | None:
    """Return None for a day that the calendar lacks."""
    month = [name[:3] for name in _MONTHS].index(fields["b"][:3]) + 1 if "b" in fields else 1
    number = {code: int(text) for code, text in fields.items() if code != "b"}
    year = number["Y"] if "Y" in number else number["y"] + (1900 if number["y"] > 68 else 2000)
    if number.get("k") == 0:
        return None
    if "k" in number:
        number["m"], number["K"] = (number["k"] + 2) // 3, (number["k"] - 1) % 3 + 1
    if "K" in number:
        number["d"] = 10 * number["K"] - 9
    hour, minute, second = (number.get(code, 0) for code in "HMS")
    try:
        time = datetime(year, number.get("m", month), number.get("d", 1), hour, minute, second)
    except ValueError:
        return None
    time += timedelta(days=number.get("j", 1) - 1)
    return time if time.year == year else None


def _without_overlaps(stamps: list[Stamp]) -> list[Stamp]:
    """Of stamps that share characters keep the first and longest, in all its readings."""
    kept: list[Stamp] = []
    for stamp in sorted(stamps, key=lambda stamp: (stamp.span[0], -stamp.span[1])):
        if not kept or stamp.span[0] >= kept[-1].span[1] or stamp.span == kept[-1].span:
            kept.append(stamp)
    return kept
