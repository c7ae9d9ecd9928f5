"""Read every source once, to learn its dates and its place, and to meet a bad one before the long work."""

import logging
import math
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import COMMON_NAME
from modis_warp.core.dates import as_datetime64
from modis_warp.core.limits import LAZY_ABOVE_CELLS
from modis_warp.core.messages import Note, gathering
from modis_warp.core.progress import Progress
from modis_warp.core.scratch import local_scratch
from modis_warp.core.side_by_side import in_threads
from modis_warp.core.windowed import Patchwork
from modis_warp.core.wording import Message
from modis_warp.errors import InputError, NoOverlapError
from modis_warp.ingest.findings import CellsOutside, ClassCodesError, UndeclaredFill, say_once
from modis_warp.ingest.meaning.remembering import remembering_in
from modis_warp.ingest.naming.dates import dates_of_files
from modis_warp.ingest.naming.layers import layer_of
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.products.indices import colour_of
from modis_warp.ingest.series.domain import observed_cells
from modis_warp.ingest.series.frame import Footprint, Footprints
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.period import Period
from modis_warp.ingest.series.sources import Source
from modis_warp.ingest.series.times import own_dates

logger = logging.getLogger(__name__)

_LEVEL_CELLS, _FEWEST_LEVEL_CELLS = 10_000, 20
_ANY_VALUE = (-math.inf, math.inf)


@dataclass(frozen=True)
class Levels:
    """The size of the values in a source's first band."""

    low: float
    middle: float
    high: float
    whole: bool  # they are all whole numbers


@dataclass(frozen=True)
class Surveyed:
    """What one reading of a source has shown."""

    source: Source
    options: ReadOptions
    times: np.ndarray | None = None  # one date, or those of a cube
    footprint: Footprint | None = None  # None if the file was skipped, or lies elsewhere
    elsewhere: bool = False  # it misses the grid that was asked for
    attributes: Mapping[str, Any] = field(default_factory=dict)
    bands: tuple[int, ...] = ()  # the shape of one date, before y and x
    band_keys: tuple[str, ...] = ()  # what each band is: its colour, or else its name, or else ""
    band_labels: tuple[Any, ...] = ()  # what picks each out
    calendar_dates: np.ndarray | None = None  # the `times` as it has them, if in a model's calendar
    levels: Levels | None = None
    dtype: np.dtype | None = None
    limits: tuple[float, float] | None = None  # the least and greatest value, if they were seen
    counts: np.ndarray | None = None  # the cells observed on each date, unless they remain to be seen
    marks_outside: bool = False  # it says that some of its cells lie outside the product
    scene: xr.DataArray | None = None  # (time, ..., y, x), if it is lazy or a cube
    kept: Patchwork | None = None  # the values of any other, if there was room for them

    @property
    def is_empty(self) -> bool:
        return self.dtype is None


def survey(
    sources: Mapping[Source, ReadOptions | InputError], choices: SeriesOptions, progress: Progress
) -> tuple[list[Surveyed], Footprints]:
    """Return the dated sources, and their grids. Each comes with its options, or with why it has none."""
    period = Period.of(choices.between)
    named = _dates_by_name(list(sources), choices.date_format) if period else {}
    if period:
        sources = {s: options for s, options in sources.items() if not _is_outside(s, named.get(s), period)}
    reader = _Surveyor(choices.date_format, period, named)
    seen: dict[Source, Surveyed] = {}
    failures: dict[Source, InputError] = {}
    for done, (source, look) in enumerate(
        zip(sources, in_threads(reader.look_at, sources.items()), strict=True)
    ):
        progress("Reading", done / len(sources))
        try:
            seen[source] = reader.note(look.result())
        except _OutsidePeriodError:
            continue
        except InputError as error:
            failures[source] = error
    if period and not (seen or failures):
        raise period.missed()
    # A cloudy date may have so few values that they pass for class codes. The other dates vouch for it.
    for source in list(failures) if len(seen) > len(failures) else ():
        options = sources[source]
        if isinstance(options, ReadOptions) and isinstance(failures[source], ClassCodesError):
            with suppress(_OutsidePeriodError):
                seen[source] = reader.note(reader.look_at(source, replace(options, valid_range=_ANY_VALUE)))
            del failures[source]
    if amended := _overlooked_fill(seen, reader.notes) or _in_order_of_the_first(seen):
        return survey({**sources, **amended}, choices, progress)
    if failures and not (choices.skip_unreadable and seen):
        raise _refusal(list(failures.values()), can_skip=bool(seen))
    say_once([note for _, note in reader.notes])
    for failure in failures.values():
        logger.warning(Message.of("Skipped: ", failure))
    # The date of a skipped source is kept, as an empty one.
    found = [seen.get(s) or _unread(s) for s in sources if s in seen or s in failures]
    dated = _dated(found, set(failures), choices, named)
    if period and not (dated := [each for each in dated if period.holds(each.times).any()]):
        raise period.missed()
    return _blank_unmarked(dated), reader.footprints


def _unread(source: Source) -> Surveyed:
    """A file that was skipped is dated by its name later. A catalogue has given the date of its item."""
    start = None if source.files() else source.start_time()
    return Surveyed(source, ReadOptions(), None if start is None else np.array([start]))


class _OutsidePeriodError(Exception):
    """A source has been read, and none of its dates is wanted."""


def _dates_by_name(sources: Sequence[Source], date_format: str | None) -> dict[Source, np.datetime64]:
    """All names are read together, since one may show whether the day or the month comes first in another."""
    with suppress(InputError), gathering():
        dates = dates_of_files([Path(source.name) for source in sources], date_format)
        return {source: date for source, date in zip(sources, dates, strict=True) if date is not None}
    return {}


def _is_outside(source: Source, named: np.datetime64 | None, period: Period) -> bool:
    """Say whether a source need not be read: its name and its header both put it outside the period."""
    if named is None or period.holds(named) or source.may_be_cube():
        return False
    return (start := source.start_time()) is None or not period.holds(start)


@dataclass(frozen=True)
class _Look:
    """What one source has shown, before it is compared with the others."""

    surveyed: Surveyed  # with no footprint yet
    scene: xr.DataArray | None = None  # (time, ..., y, x)
    observed: np.ndarray | None = None  # (time, y, x)
    notes: Sequence[Note] = ()


class _Surveyor:
    """Several threads may `look_at` sources. One then takes `note` of each look, in the sources' order."""

    def __init__(
        self, date_format: str | None, period: Period | None, named: Mapping[Source, np.datetime64]
    ) -> None:
        self.date_format, self.period, self.named = date_format, period, named
        self.footprints = Footprints()
        self.notes: list[tuple[Source, Note]] = []
        self.room = LAZY_ABOVE_CELLS  # for cubes in memory
        self.scratch = local_scratch()

    def look_at(self, source: Source, options: ReadOptions | InputError) -> _Look:
        if isinstance(options, InputError):
            raise options
        try:
            with gathering() as notes, remembering_in(self.scratch):
                scene = source.read(options)
        except NoOverlapError:
            start = source.start_time()
            times = None if start is None else np.array([start])
            return _Look(Surveyed(source, options, times, elsewhere=True))
        # What one date calls outside, another may show: the series says how many cells remain so.
        said = [note for note in notes if not isinstance(note.said, CellsOutside)]
        scene, dates = self._in_period(source, scene)
        dated = Surveyed(
            source,
            options,
            None if dates is None else as_datetime64(dates),
            attributes=scene.attrs,
            calendar_dates=dates if dates is not None and dates.dtype.kind == "O" else None,
            marks_outside=len(said) < len(notes),
        )
        limits = observed = levels = kept = None
        if scene.chunks is None:
            values = scene.to_numpy()
            limits = float(np.fmin.reduce(values, axis=None)), float(np.fmax.reduce(values, axis=None))
            if math.isnan(limits[0]):
                return _Look(dated, scene, notes=said)
            levels = _levels_of(values) if limits[0] < limits[1] else None
            # One value throughout may yet turn out to be a fill value.
            observed = observed_cells(values) if limits[0] < limits[1] else None
            if self.scratch and len(scene) == 1:
                with suppress(OSError):  # without room, it is read again when it is needed
                    kept = Patchwork.of(values, self.scratch)
        surveyed = replace(
            dated,
            bands=scene.shape[1:-2],
            band_keys=_band_keys(scene),
            band_labels=tuple(scene["band"].to_numpy().tolist()) if "band" in scene.dims else (),
            levels=levels,
            dtype=scene.dtype,
            limits=limits,
            counts=None if observed is None else np.array([np.count_nonzero(date) for date in observed]),
            kept=kept,
        )
        return _Look(surveyed, scene, observed, said)

    def note(self, look: _Look) -> Surveyed:
        surveyed, scene, source = look.surveyed, look.scene, look.surveyed.source
        if scene is None:
            return surveyed
        self.notes += [(source, note) for note in look.notes]
        footprint = Footprint.of(scene, self.footprints.spelling, whole=surveyed.marks_outside)
        if surveyed.is_empty:
            return replace(surveyed, footprint=footprint, marks_outside=False)
        self.footprints.add(scene, footprint, look.observed)
        if scene.chunks is None and len(scene) == 1:
            return replace(surveyed, footprint=footprint)
        self.room -= scene.size if scene.chunks is None else 0
        if scene.chunks is None and self.room < 0:
            with gathering():
                scene = self._in_period(source, source.read(replace(surveyed.options, chunks="auto")))[0]
        return replace(surveyed, footprint=footprint, scene=scene)

    def _in_period(self, source: Source, scene: xr.DataArray) -> tuple[xr.DataArray, np.ndarray | None]:
        """As `_along_time`, with only the dates that are wanted."""
        scene, dates = self._along_time(scene)
        by_name = source in self.named and (dates is None or (self.date_format and len(dates) == 1))
        times = np.array([self.named[source]]) if by_name else dates
        if self.period is None or times is None or (wanted := self.period.holds(times)).all():
            return scene, dates
        if dates is None or not wanted.any():
            raise _OutsidePeriodError
        # A source of one date may be read again whole, but what is lazy is always taken as it is.
        return scene[wanted] if wanted.sum() > 1 else scene[wanted].chunk(), dates[wanted]

    def _along_time(self, scene: xr.DataArray) -> tuple[xr.DataArray, np.ndarray | None]:
        """Return the scene as (time, ..., y, x), with no coordinate of its time left, and its dates."""
        dim, times = own_dates(scene, self.date_format)
        if dim is None and "time" in scene.dims:
            if scene.sizes["time"] > 1:
                raise InputError(
                    f"{scene.attrs.get('source')} has time steps, but no dates. "
                    + Message(
                        "Give its time coordinate units such as 'days since 2020-01-01', or fill it with "
                        "{--borrow} in place of {--series}."
                    )
                )
            dim = "time"
        timed = [n for n, c in scene.coords.items() if dim in c.dims or (c.dtype.kind in "MO" and not c.ndim)]
        # Bands that were dates have left their colour, if they had but one.
        colours = set(scene[COMMON_NAME].to_numpy()) if COMMON_NAME in timed else set()
        scene = scene.assign_attrs({COMMON_NAME: str(colours.pop())} if len(colours) == 1 else {})
        scene = scene.drop_vars({*timed, "time"}, errors="ignore")
        scene = (
            scene.expand_dims("time") if dim is None else scene.rename({dim: "time"} if dim != "time" else {})
        )
        # A lone depth or level is no band.
        lone = {other: 0 for other in scene.dims[:-2] if other != "time" and scene.sizes[other] == 1}
        return scene.isel(lone).transpose("time", ...), times


def _levels_of(values: np.ndarray) -> Levels | None:
    first = values.reshape(len(values), -1, *values.shape[-2:])[:, 0]
    sample = first[np.isfinite(first)]
    sample = sample[:: sample.size // _LEVEL_CELLS + 1]
    if sample.size < _FEWEST_LEVEL_CELLS:
        return None
    low, middle, high = np.quantile(sample, (0.02, 0.5, 0.98)).tolist()
    return Levels(low, middle, high, not (sample % 1).any())


def _band_keys(scene: xr.DataArray) -> tuple[str, ...]:
    if "band" not in scene.dims:
        return (colour_of(str(scene.attrs.get(COMMON_NAME, ""))),)
    blank = [""] * scene.sizes["band"]
    common, names = (
        scene[key].to_numpy().tolist() if key in scene.coords else blank for key in (COMMON_NAME, "band_name")
    )
    names = names if any(names) or scene["band"].dtype.kind not in "UO" else scene["band"].to_numpy().tolist()
    # A name may have the file's date in it, and Sentinel-2 has several bands of one colour.
    colours, layers = [*map(colour_of, common)], [layer_of(Path(f"{name}.band")) for name in names]
    return tuple(
        colour if colour and colours.count(colour) == 1 else layer
        for colour, layer in zip(colours, layers, strict=True)
    )


def _in_order_of_the_first(seen: Mapping[Source, Surveyed]) -> dict[Source, ReadOptions]:
    """Return options for the sources that hold the bands of the first in another order."""
    order = next((each.band_keys for each in seen.values() if each.band_keys), ())
    if not all(order) or len(set(order)) < len(order):
        return {}
    reordered = {
        source: replace(each.options, band=[each.band_labels[each.band_keys.index(key)] for key in order])
        for source, each in seen.items()
        if each.band_keys != order and sorted(each.band_keys) == sorted(order)
    }
    # Bands that were asked for by a list keep to it, so a source that is still out of order is refused later.
    return {
        source: options
        for source, options in reordered.items()
        if not isinstance(seen[source].options.band, list)
    }


def _overlooked_fill(
    seen: Mapping[Source, Surveyed], notes: Sequence[tuple[Source, Note]]
) -> dict[Source, ReadOptions]:
    """A fill value with no tag may stand out on some dates only. Return options that tell the others."""
    suspects = [(source, note.said) for source, note in notes if isinstance(note.said, UndeclaredFill)]
    found = {source: suspect.value for source, suspect in suspects if suspect.treated_as_gap}
    if len(set(found.values())) != 1 or len(found) < min(len(seen) / 4, 3):
        return {}
    (value,) = set(found.values())
    doubted = {source for source, suspect in suspects if suspect.value == value}
    return {
        source: replace(each.options, nodata=value)
        for source, each in seen.items()
        if source not in found
        and each.options.nodata is None
        and (source in doubted or value in (each.limits or ()))
    }


def _refusal(failures: Sequence[InputError], *, can_skip: bool) -> InputError:
    if not can_skip:
        return failures[0]
    lines = [str(failure) for failure in failures[:5]]
    lines += [f"So it is with {len(failures) - 5:,} more files."] if len(failures) > 5 else []
    them = "this file" if len(failures) == 1 else "these files"
    return InputError(
        "\n".join(lines) + Message("\nTo go on without {them}, pass {--skip-unreadable}.", them=them)
    )


def _dated(
    sources: Sequence[Surveyed],
    skipped: set[Source],
    choices: SeriesOptions,
    known: Mapping[Source, np.datetime64],
) -> list[Surveyed]:
    """Date by name the files whose metadata do not say. A --date-format outranks the metadata too."""
    by_name = [s.source for s in sources if s.times is None or (choices.date_format and len(s.times) == 1)]
    dates = [known.get(source) for source in by_name]
    dates = dates if known else dates_of_files([Path(source.name) for source in by_name], choices.date_format)
    named = {
        source: np.array([date]) for source, date in zip(by_name, dates, strict=True) if date is not None
    }
    dated = [
        replace(s, times=named[s.source], calendar_dates=None) if s.source in named else s for s in sources
    ]
    if undated := [s.source.name for s in dated if s.times is None and s.source not in skipped]:
        others = f" (nor have {len(undated) - 1:,} more files)" if len(undated) > 1 else ""
        spelt = f" as {choices.date_format}" if choices.date_format else ""
        message = f"{undated[0]} has no date in its metadata, and none in its name{spelt}{others}."
        some = any(source.times is not None and not source.is_empty for source in dated)
        if not (some and choices.skip_unreadable):
            leave = (
                Message(" If it is no part of the series, leave it out, or pass {--skip-unreadable}.")
                if some
                else ""
            )
            raise InputError(
                Message(
                    "{message} Spell the date out with {--date-format}, such as %d-%m-%Y.{leave}",
                    message=message,
                    leave=leave,
                )
            )
        logger.warning(f"Skipped: {message}")
    return [source for source in dated if source.times is not None]


def _blank_unmarked(sources: list[Surveyed]) -> list[Surveyed]:
    """Empty the dates that hold one number throughout, far from all others: a fill value with no tag."""
    varied = [s.limits for s in sources if s.limits and s.limits[0] < s.limits[1]]
    if not varied:
        return sources
    low, high = min(limits[0] for limits in varied), max(limits[1] for limits in varied)
    spare = 0.05 * (high - low)
    for index, source in enumerate(sources):
        if source.limits and source.options.nodata is None:
            value = source.limits[0]
            if value == source.limits[1] and not low - spare <= value <= high + spare and _is_full(source):
                logger.warning(
                    f"{source.source.name} holds {value:.10g} in every cell, beyond the values of all other "
                    "dates, and is taken for an empty date. "
                    + Message("Pass {--nodata nan} to keep it as data.")
                )
                sources[index] = replace(source, dtype=None, limits=None, scene=None, kept=None)
    return sources


def _is_full(source: Surveyed) -> bool:
    with gathering():
        return bool(source.source.read(source.options).notnull().all())
