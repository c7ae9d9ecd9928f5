"""Match by date the files that go with a series: geolocation, quality files, masks and covariates."""

import logging
import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import replace
from difflib import SequenceMatcher
from pathlib import Path

import numpy as np

from modis_warp.core.dates import TIME
from modis_warp.core.files import is_store
from modis_warp.core.wording import Message, Text
from modis_warp.errors import InputError
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.naming.dates import dates_of_files, spell
from modis_warp.ingest.naming.layers import date_text
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.series.listing import as_paths, is_wildcard, rasters_in
from modis_warp.ingest.series.sources import FileSource

logger = logging.getLogger(__name__)

_AN_HOUR = np.timedelta64(1, "h")


def expand(source: str | Path) -> list[str] | None:
    """Return the files of a folder or wildcard, each with any ``:VARIABLE``; None if `source` is neither."""
    path, variable = split_source(source)
    if not exists(path) and ":" in path.name:
        name, variable = path.name.split(":", 1)
        path = path.with_name(name)
    if not (is_wildcard(path) or (exists(path) and path.is_dir() and not is_store(path))):
        return None
    return [
        f"{file.absolute()}:{variable}" if variable else str(file.absolute()) for file in rasters_in([path])
    ]


def dates_of(paths: Sequence[Path], date_format: str | None) -> list[np.datetime64 | None]:
    """Date files without reading their cells: by name, in the series' format or any other, or by header."""
    dates = dates_of_files(paths, date_format)
    if date_format and all(date is None for date in dates):
        dates = dates_of_files(paths, None)
    return [
        FileSource(path).start_time() if date is None else date
        for path, date in zip(paths, dates, strict=True)
    ]


def match_dates(
    firsts: np.ndarray, lasts: np.ndarray, offered: np.ndarray, *, strict: bool
) -> list[list[int]]:
    """For each step, which lasts from `firsts` to `lasts`, return the positions of its `offered` times.

    Those are the times within it, or else the nearest on its day. If `strict`, a time of day that is nearer
    to another step is that step's alone: clouds move, and one hour's mask will not do for the next.
    """
    order = np.argsort(offered, kind="stable")
    times = offered[order]
    days = times.astype("datetime64[D]")
    daily = bool((times == days).all())
    matches = []
    for first, last in zip(firsts, lasts, strict=True):
        start, end = np.searchsorted(times, first), np.searchsorted(times, last, "right")
        if start == end:
            near = [
                times[at]
                for at in (start - 1, start)
                if 0 <= at < times.size
                and (
                    days[at] == first.astype(days.dtype) or (not daily and abs(times[at] - first) <= _AN_HOUR)
                )
                and (daily or not strict or abs(times[at] - first) == abs(times[at] - firsts).min())
            ]
            if near:
                best = min(near, key=lambda time: abs(time - first))
                start, end = np.searchsorted(times, best), np.searchsorted(times, best, "right")
        matches.append(order[start:end].tolist())
    return matches


def warn_if_of_one_date(source: str | Path, times: np.ndarray, option: Text, date_format: str | None) -> None:
    """A shell gives an option only the first file of a wildcard that is not in quotes."""
    path = split_source(source)[0]
    with suppress(InputError):
        (date,) = dates_of_files([path], date_format) if exists(path) else (None,)
        if (
            date is not None
            and len(times) > 1
            and date.astype("datetime64[D]") in times.astype("datetime64[D]")
        ):
            logger.warning(
                f"{path} is named for {spell(date)}, but applies to every date. For a file of each date, "
                + Message("give {option} their folder, or a wildcard in quotes.", option=option)
            )


def quality_files(options: ReadOptions) -> list[Path]:
    """The files that the quality rules name outright, or by folder or wildcard."""
    named = [text for rule in options.rules() for text in expand(rule.field) or [rule.field]]
    return [path for path, _ in map(split_source, named) if exists(path)]


def options_by_file(
    files: Sequence[Path], options: ReadOptions, date_format: str | None
) -> dict[Path, ReadOptions | InputError]:
    """Return the options with which to read each file, or why it cannot be read."""
    located: dict[str, list[Path]] = {}
    inputs = set(files)
    for path in rasters_in(as_paths(options.geolocation)):
        if path not in inputs:
            located.setdefault(date_text(path), []).append(path)
    everything = [path for paths in located.values() for path in paths]
    fields = [_own_fields(files, rule.field, date_format) for rule in options.rules()]

    chosen: dict[Path, ReadOptions | InputError] = {}
    for index, file in enumerate(files):
        rules = [(rule, own[index]) for rule, own in zip(options.rules(), fields, strict=True)]
        if lacking := [rule.field for rule, field in rules if field is None]:
            chosen[file] = InputError(
                f"{file} has no quality file of its date in {lacking[0]}. Add that file."
            )
            continue
        # Names only spare a granule the search: the reader checks that a geolocation file is its own.
        geolocation = tuple(located.get(date_text(file), everything)) or None
        own = options.with_rules([rule.naming(field) for rule, field in rules])
        chosen[file] = replace(own, geolocation=geolocation)
    return chosen


def _own_fields(files: Sequence[Path], field: str, date_format: str | None) -> list[str | None]:
    """Return a rule's field for each file. The readers find one that is within the file, or beside it."""
    # A folder may be named like a field, as those of MODIStsp are.
    sources = expand(field) if any(sign in field for sign in "/\\*?") else None
    if sources is None:
        path, variable = split_source(field)
        if exists(path) and (path.is_file() or is_store(path)):
            times = np.array([time for time in dates_of_files(files, date_format) if time is not None], TIME)
            warn_if_of_one_date(path, np.unique(times), Message("{--quality}"), date_format)
            field = f"{path.absolute()}:{variable}" if variable else str(path.absolute())
        return [field] * len(files)
    paths = [split_source(source)[0] for source in sources]
    dated = [
        (s, time) for s, time in zip(sources, dates_of(paths, date_format), strict=True) if time is not None
    ]
    wanted = np.array(dates_of(files, date_format), TIME)
    known = ~np.isnat(wanted)
    offered = np.array([time for _, time in dated], TIME)
    matches = iter(match_dates(wanted[known], wanted[known], offered, strict=True))
    return [
        _most_like(file, [dated[at][0] for at in next(matches)]) if has_date else None
        for file, has_date in zip(files, known, strict=True)
    ]


def _most_like(file: Path, sources: Sequence[str]) -> str | None:
    """Of a date's quality files, each tile's or satellite's is named most like it."""
    if len(sources) < 2:
        return next(iter(sources), None)
    likeness = [
        (SequenceMatcher(None, _words(file), _words(split_source(source)[0])).ratio(), source)
        for source in sources
    ]
    (second, other), (first, best) = sorted(likeness)[-2:]
    if first == second:
        raise InputError(f"{best} and {other} could both be the quality file of {file}. Narrow the wildcard.")
    return best


def _words(path: Path) -> list[str]:
    """The words of a name."""
    return re.findall(r"[^\W_]+", path.stem.lower())
