"""The answers of a dialog as arguments of modis-warp.

Values are joined to their flags, and inputs follow `--`, so that nothing is taken for a flag.
"""

from __future__ import annotations

import shlex
from dataclasses import dataclass
from pathlib import Path

from .errors import PluginError

# Each has its words for the dialog, and its flags. Saved models know them by place, so add only at the end.
CLEANING: tuple[tuple[str, list[str]], ...] = (
    ("Keep them, but do not let them steer the fill", []),
    ("Replace them", ["--clean"]),
    ("Believe them", ["--no-clean"]),
)
EFFORTS = ("fast", "normal", "thorough")
PERIODS: tuple[tuple[str, list[str]], ...] = (
    ("Each date", []),
    ("Means by month", ["--over=month"]),
    ("Means by season", ["--over=season"]),
    ("Means by year", ["--over=year"]),
    ("One mean of all dates", ["--over=all"]),
)


@dataclass(frozen=True)
class Box:
    """An extent. Without a `crs` it is in longitude and latitude."""

    edges: tuple[float, float, float, float]  # west, south, east, north
    crs: str = ""

    def flags(self) -> list[str]:
        return ["--bbox", *map(repr, self.edges), *_flag("bbox-crs", self.crs)]


@dataclass(frozen=True)
class Series:
    """What only a series is asked. The dates are written as 2022-01-31, and either may be empty."""

    first: str = ""
    last: str = ""
    cleaning: int = 0

    def flags(self) -> list[str]:
        span = ["--between", self.first or "0001", self.last or "9999"] if self.first or self.last else []
        return ["--series", *span, *CLEANING[self.cleaning][1]]


@dataclass(frozen=True)
class Request:
    """What to read, and how to fill it."""

    inputs: list[Path]
    band: str = ""
    cloud_mask: bool = False
    box: Box | None = None
    series: Series | None = None
    effort: str = "normal"
    further: str = ""  # options as they would be typed in a terminal

    def arguments(self, command: str, *flags: str) -> list[str]:
        return [
            command,
            f"--effort={self.effort}",
            # Of a repeated option the last counts, so these may change the effort, but not the output.
            *_words(self.further),
            *_flag("band", self.band),
            *_flag("quality", "auto" if self.cloud_mask else ""),
            *(self.box.flags() if self.box else []),
            *(self.series.flags() if self.series else []),
            *flags,
            "--",
            *map(str, self.inputs),
        ]


def fill_image(request: Request, output: Path, *, replace: bool) -> list[str]:
    """Fill one image into a GeoTIFF."""
    return request.arguments("fill", f"--output={output}", *_overwrite(replace))


def fill_series(request: Request, folder: Path, *, every: str) -> list[str]:
    """Fill a series into a folder, with a GeoTIFF for each date."""
    return request.arguments("fill", *_flag("every", every), "--format=tif", f"--output={folder}/")


def check_fill(request: Request, report: Path, *, replace: bool) -> list[str]:
    """Score a fill on hidden cells, and write the page that says how it did."""
    return request.arguments("evaluate", f"--report={report}", *_overwrite(replace))


def make_table(
    filled: Path, places: Path, output: Path, *, points: bool, label: str, period: int, replace: bool
) -> list[str]:
    """Give a result's values at `points`, or else its means over zones."""
    flags = [f"--{'points' if points else 'zones'}={places}", *_flag("label", label), *PERIODS[period][1]]
    return ["table", *flags, f"--output={output}", *_overwrite(replace), "--", str(filled)]


def _flag(name: str, value: str) -> list[str]:
    return [f"--{name}={value}"] if value else []


def _overwrite(agreed: bool) -> list[str]:
    return ["--overwrite"] if agreed else []


def _words(text: str) -> list[str]:
    """Split at spaces outside quotes. A backslash stays, since the paths of Windows have them."""
    lexer = shlex.shlex(text, posix=True)
    lexer.whitespace_split, lexer.escape, lexer.commenters = True, "", ""
    try:
        return list(lexer)
    except ValueError as error:
        raise PluginError("A quotation mark in Further options is never closed. Close it.") from error
