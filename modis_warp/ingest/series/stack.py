"""Open many files as one scene with a time dimension."""

import math
from collections.abc import Iterable, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr
from dask.base import is_dask_collection

from modis_warp.core.addresses import is_address
from modis_warp.core.cluster import THREADS
from modis_warp.core.conventions import COMMON_NAME, DOMAIN, LOWER_BOUND, STORED_PACKING, UPPER_BOUND
from modis_warp.core.dates import TIME
from modis_warp.core.limits import LAZY_ABOVE_CELLS, check_grid
from modis_warp.core.progress import Progress, silent
from modis_warp.core.scratch import local_scratch
from modis_warp.core.windowed import NoRoomError, set_aside
from modis_warp.core.wording import Message
from modis_warp.errors import InputError, NoObservationsError
from modis_warp.grids.mosaic import no_overlap_error
from modis_warp.ingest.options import PathLike, ReadOptions
from modis_warp.ingest.provenance import InputFile, Provenance
from modis_warp.ingest.scene import chunked
from modis_warp.ingest.series.consistency import check_series
from modis_warp.ingest.series.domain import ObservationCounts, find_domain
from modis_warp.ingest.series.listing import as_paths, choose_layer, rasters_in, without_earlier_editions
from modis_warp.ingest.series.matching import options_by_file, quality_files
from modis_warp.ingest.series.obscured import obscured_cells
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.planes import stack_planes
from modis_warp.ingest.series.sources import DatasetSource, FileSource, Source
from modis_warp.ingest.series.stac.catalogue import is_stac
from modis_warp.ingest.series.stac.items import item_sources
from modis_warp.ingest.series.steps import Step, group_steps
from modis_warp.ingest.series.survey import Surveyed, survey

_OF_THE_FIRST = ("long_name", "units", COMMON_NAME, STORED_PACKING)
Inputs = (
    PathLike
    | Iterable[PathLike]
    | Sequence[Source]
    | xr.Dataset
    | xr.DataArray
    | dict[Source, ReadOptions | InputError]
)


@dataclass(frozen=True)
class Stacked:
    """A stack that has no domain yet, and what its domain is found from."""

    stack: xr.DataArray
    steps: list[Step]
    covered: np.ndarray  # (y, x): the cells that some source covers
    observations: ObservationCounts | None  # if the survey has seen them already


@dataclass(frozen=True)
class Series:
    """A stack, and where its dates came from."""

    stack: xr.DataArray
    files: list[list[Path]]  # of each date
    options: dict[Path, ReadOptions]  # with which each file was read


def read_series(
    inputs: Inputs,
    options: ReadOptions,
    choices: SeriesOptions,
    progress: Progress = silent,
    *,
    leaving_out: Sequence[Path] = (),
    fields: Sequence[str] = (),
    finds_domain: bool = True,
) -> Series:
    """`open_series` describes the stack.

    Files in `leaving_out`, or named for one of these `fields`, serve some other end, as masks do.
    """
    stacked = stack_inputs(inputs, options, choices, progress, leaving_out, fields)
    stack, steps = stacked.stack, stacked.steps
    surveyed = list({each.source: each for step in steps for each, _ in step.parts}.values())
    if finds_domain:
        domain = find_domain(
            stack,
            stacked.observations or ObservationCounts.of(stack.data),
            stacked.covered,
            partial(obscured_cells, surveyed, stack),
            marked=any(each.marks_outside for each in surveyed),
        )
        stack = stack if domain.all() else stack.assign_coords({DOMAIN: (("y", "x"), domain)})
    if options.chunks not in (None, True, "auto"):
        stack = chunked(stack, options.chunks)
    shown = tuple(
        InputFile(path, tuple(as_paths(each.options.geolocation)), tuple(each.times))
        for each in surveyed
        if each.footprint and each.times is not None
        for path in each.source.files()
    )
    ends = {step.time: step.last for step in steps if step.last > step.time}
    stack.attrs |= Provenance(shown, ends, choices.date_format).as_attribute()
    files = [[path for each, _ in step.parts for path in each.source.recorded()] for step in steps]
    return Series(stack, files, {path: each.options for each in surveyed for path in each.source.recorded()})


def sources_of(
    inputs: Inputs,
    options: ReadOptions,
    choices: SeriesOptions,
    leaving_out: Sequence[Path],
    fields: Sequence[str],
) -> dict[Source, ReadOptions | InputError]:
    """Return the sources of the series, each with the options to read it by, or with why it has none."""
    if isinstance(inputs, xr.Dataset | xr.DataArray):
        return {DatasetSource(inputs): replace(options, chunks=None)}
    if isinstance(inputs, dict) and not is_stac(inputs):  # some of those that an earlier call returned
        return dict(inputs)
    given: list[Any] = [inputs] if isinstance(inputs, PathLike) or is_stac(inputs) else list(inputs or ())
    if given and all(map(is_stac, given)):
        return dict.fromkeys(item_sources(given, options, choices), replace(options, chunks=None))
    if choices.collection or not all(
        isinstance(each, Source | PathLike) and not is_address(each) for each in given
    ):
        raise InputError(
            Message("Give either rasters, or STAC alone: items, a catalogue, or an API with {--collection}.")
        )
    if given and all(isinstance(each, Source) for each in given):
        return dict.fromkeys(given, replace(options, chunks=None))
    files = rasters_in(as_paths(given))
    if not files:
        raise InputError("No input was given. Name a folder, or at least one file.")
    others = {
        path.resolve() for path in (*leaving_out, *as_paths(options.geolocation), *quality_files(options))
    }
    files = [file for file in files if file.resolve() not in others] or files
    if options.swath_blocks and len(files) > 1:
        raise InputError(Message("The dates of a series share one map grid. Leave out {--swath-blocks}."))
    files, by_name = choose_layer(
        without_earlier_editions(files),
        options.band,
        choices.date_format,
        [*fields, *(r.field for r in options.rules())],
    )
    per_file = replace(options, band=None if by_name else options.band, chunks=None)
    chosen = options_by_file(files, per_file, choices.date_format)
    return {FileSource(path): own for path, own in chosen.items()}


def stack_inputs(
    inputs: Inputs,
    options: ReadOptions,
    choices: SeriesOptions,
    progress: Progress = silent,
    leaving_out: Sequence[Path] = (),
    fields: Sequence[str] = (),
) -> Stacked:
    """Put the dates of the inputs in order, on one grid. The arguments are those of `read_series`."""
    area = options.area()
    sources, footprints = survey(sources_of(inputs, options, choices, leaving_out, fields), choices, progress)
    steps = group_steps(sources)
    shown = list({each.source: each for step in steps for each, _ in step.shown_by()}.values())
    label = _label([each.source for step in steps for each, _ in step.parts])
    if all(source.elsewhere for source in sources):
        raise area.missed(label) if area else no_overlap_error(label)
    if not shown:
        raise NoObservationsError(
            f"{label} has no observed cells on any date. "
            + Message(
                "Choose another band or area, or loosen {--nodata}, {--valid-range} or {--quality} if you "
                "gave them."
            )
        )
    check_series(shown)
    attributes = _shared_attributes(shown) | {"source": label}
    grids = list({source.footprint.grid: None for source in shown if source.footprint})
    frame, covered = footprints.frame(grids)
    if area and len(grids) > 1:
        frame, (rows, columns) = area.crop(frame)
        covered = covered[rows][:, columns]
    shape = (len(steps), *frame.shape)
    check_grid(shape, label)
    lazy = options.chunks is not None or math.prod(shape) > LAZY_ABOVE_CELLS or is_dask_collection(inputs)
    progress("Stacking the dates", 0)
    values = stack_planes(steps, frame, regrid=len(grids) > 1)
    if not lazy:
        values = values.compute(scheduler=THREADS)
    elif len(grids) > 1 and (scratch := local_scratch()):
        # Mosaics are dear, and are needed both for the domain and for the fill.
        with suppress(NoRoomError):
            values = set_aside(values, scratch).lazy(values.chunks)
    times = _time_axis(steps)

    stack = xr.DataArray(values, {**frame.coords, "time": times}, ("time", *frame.dims), attrs=attributes)
    stack = stack.rename(frame.name)
    stack.encoding = {key: frame.encoding[key] for key in ("grid_mapping",) if key in frame.encoding}
    if len(grids) > 1 or any(source.counts is None for source in shown):
        return Stacked(stack, steps, covered, None)
    counts = [
        max((s.counts[at] for s, at in step.shown_by() if s.counts is not None), default=0) for step in steps
    ]
    return Stacked(stack, steps, covered, ObservationCounts(footprints.counts, np.array(counts)))


def _time_axis(steps: Sequence[Step]) -> np.ndarray:
    """The dates in the model's calendar that the sources have, or else as NumPy's."""
    dated = [each for step in steps for each, _ in step.parts if each.footprint]
    calendars = {
        None if each.calendar_dates is None else each.calendar_dates[0].calendar: each for each in dated
    }
    if len(calendars) > 1:
        first, second, *_ = (
            f"{each.source.name} has {name or 'the ordinary one'}" for name, each in calendars.items()
        )
        raise InputError(f"A series has one calendar, but {first}, and {second}. Convert one of them.")
    times = np.array([step.time for step in steps], TIME)
    if None in calendars:
        in_nanoseconds = times.astype("datetime64[ns]")  # as xarray has long had them, if they fit
        return in_nanoseconds if (in_nanoseconds.astype(TIME) == times).all() else times
    own = {
        time: date
        for each in dated
        if each.times is not None and each.calendar_dates is not None
        for time, date in zip(each.times, each.calendar_dates, strict=True)
    }
    # A skipped file is dated by its name.
    kind = type(next(iter(own.values())))
    return np.array([own.get(time) or kind(*time.item().timetuple()[:6]) for time in times])


def _label(sources: Sequence[Source]) -> str:
    names = [source.short_name for source in dict.fromkeys(sources)]
    kind = "files" if not sources or sources[0].files() else "items"
    return ", ".join(names) if len(names) <= 2 else f"{names[0]} and {len(names) - 1:,} more {kind}"


def _shared_attributes(sources: Sequence[Surveyed]) -> dict[str, Any]:
    """The attributes on which the sources agree, and those that name the quantity as the first has them."""
    labels = [source.attributes for source in sources]
    shared = {
        name: value
        for name, value in labels[0].items()
        if name in _OF_THE_FIRST or all(np.array_equal(value, label.get(name)) for label in labels)  # type: ignore[arg-type]
    }
    for bound, widest in ((LOWER_BOUND, min), (UPPER_BOUND, max)):
        if all(bound in label for label in labels):
            shared[bound] = widest(label[bound] for label in labels)
    return shared
