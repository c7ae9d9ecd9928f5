"""Keep the user's files from being replaced unasked, and leave nothing of a run that did not finish."""

from __future__ import annotations

import glob
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from .errors import PluginError

REPLACE = "Replace the output if it exists"
# Other names that begin with "filled_" are the user's, who may save such a file or folder during a run.
_DAY = "filled_[0-9][0-9][0-9][0-9]-[0-9][0-9]-[0-9][0-9]"
_DATES = (f"{_DAY}.*", f"{_DAY}T[0-9]*")
# The style of a date that is empty, or 0 throughout, has this range.
_RANGE_OF_NOTHING = (-1, 1)


@contextmanager
def writing_file(path: Path, suffixes: tuple[str, ...], *, replace: bool) -> Iterator[None]:
    """Guard a block that writes `path`. modis-warp gives a file its name only once it is whole."""
    if path.suffix.lower() not in suffixes:
        raise PluginError(f"{path} has the wrong ending for this output. End its name in {suffixes[0]}.")
    if path.exists() and not replace:
        raise PluginError(f'{path} exists already. Choose another name, or tick "{REPLACE}".')
    with _removing_on_failure(path.parent, [f".{glob.escape(path.name)}.*.partial"]):
        yield


@contextmanager
def writing_dates(folder: Path) -> Iterator[None]:
    """Guard a block that fills a series into `folder`.

    modis-warp would replace the dates of an earlier fill there, or leave some of them among the new ones.
    """
    if folder.suffix.lower() == ".zarr":
        raise PluginError(f"{folder} would be a Zarr store, which QGIS cannot play. Choose another name.")
    if earlier := _matching(folder, _DATES):
        raise PluginError(f"{folder} holds {min(earlier).name} already. Choose a new folder for each series.")
    is_new = not folder.exists()
    try:
        with _removing_on_failure(folder, [*_DATES, *(f".{date}.partial" for date in _DATES)]):
            yield
    finally:
        if is_new:
            with suppress(OSError):  # only an empty folder goes
                folder.rmdir()


def dates_in(folder: Path) -> dict[str, Path]:
    """The files of a filled series in order, each under its date: 2020-03-01, or 2020-03-01T103000."""
    files = sorted(path for path in _matching(folder, _DATES) if path.suffix == ".tif")
    return {path.stem.partition("_")[2]: path for path in files}


def shared_range(ranges: list[tuple[float, float]]) -> tuple[float, float]:
    """One range of colours for a series, from those of its dates' styles."""
    lows, highs = zip(*([each for each in ranges if each != _RANGE_OF_NOTHING] or [_RANGE_OF_NOTHING]))
    return min(lows), max(highs)


def _matching(folder: Path, patterns: Iterable[str]) -> set[Path]:
    return {path for pattern in patterns for path in folder.glob(pattern)}


@contextmanager
def _removing_on_failure(folder: Path, patterns: list[str]) -> Iterator[None]:
    """A program that is killed, as it always is on Windows, cannot remove its own temporary files."""
    before = _matching(folder, patterns)
    try:
        yield
    except BaseException:
        for path in _matching(folder, patterns) - before:
            shutil.rmtree(path, ignore_errors=True)
            with suppress(OSError):
                path.unlink()
        raise
