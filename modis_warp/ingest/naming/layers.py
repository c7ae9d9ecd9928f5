"""Part a file's name into its date, its platform, and the words that say what it holds."""

import re
from pathlib import Path

from modis_warp.ingest.attributes import words
from modis_warp.ingest.naming.stamps import stamp_by_format, stamps_in

# What varies among the files of one layer, beside the date.
_VARYING = re.compile(
    r"(?<![a-z\d])(?:"
    r"h\d\dv\d\d|t\d\d[a-z]{3}|aid\d+"  # tiles and areas
    r"|terra|aqua|l[cotem]0\d|s[1236][a-d]|[ls]30|g\d\d|npp|j0\d"  # platforms
    r"|[a-z]?\d{5,}|p?s?s?g[a-z]*s(?=_\d{9})|0\d\d|n\d{4}|r\d{3}|t[12]|rt|v\d+(?:\.\d+)*"  # orders, versions
    r")(?![a-z\d])"
)
_PLATFORM = re.compile(r"(?<![a-z])(?:m[oy]d|vnp|vj[12])(?=\d\d)")
_POLAR = re.compile(
    r"(?<![a-z\d])(?:(?:m[oy]d|vnp|vj[12])(?=\d\d)"
    r"|(?:terra|aqua|npp|j0\d|l[cotem]0\d|s[1236][a-d]|s5p|[ls]30)(?![a-z\d]))"
)
_ALIASES = {"mod": "terra", "myd": "aqua", "vnp": "npp", "vj1": "j01", "vj2": "j02"}


def polar_platform(path: Path) -> str | None:
    """The polar orbiter that a file is named for."""
    match = _POLAR.search(path.name.lower())
    return match and _ALIASES.get(match[0], match[0])


def date_text(path: Path, date_format: str | None = None) -> str:
    """The characters of a file's name that give its date, which its companions will share."""
    span = _date_span(path.name, date_format)
    return path.name[slice(*span)].lower() if span else ""


def _date_span(name: str, date_format: str | None) -> tuple[int, int] | None:
    stamp = stamp_by_format(name, date_format) if date_format else None
    return stamp.span if stamp else next((stamp.span for stamp in stamps_in(name)), None)


def layer_of(path: Path, date_format: str | None = None) -> str:
    """The words of a file's name that say what it holds: without its date, tile, platform and stamps."""
    name = path.name.lower()
    start, end = _date_span(path.name, date_format) or (0, 0)
    name = re.sub(r"(?:(?<![a-z])(?:a|s|d|doy))?\0", " ", name[:start] + "\0" + name[end:])
    name = name.removesuffix(path.suffix.lower())
    name = _PLATFORM.sub("", _VARYING.sub(" ", re.sub(r"\d{8}t\d{6}", " ", name)))
    return words(name)
