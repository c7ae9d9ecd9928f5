"""Open many files as one scene with a time dimension."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import DOMAIN, LOWER_BOUND, UPPER_BOUND
from modis_warp.core.limits import LAZY_ABOVE_CELLS, check_grid
from modis_warp.core.progress import Progress, silent
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.grids.mosaic import no_overlap_error
from modis_warp.ingest.options import PathLike, ReadOptions
from modis_warp.ingest.scene import chunked
from modis_warp.ingest.series.companions import options_by_file, quality_files
from modis_warp.ingest.series.domain import ObservationCounts, find_domain
from modis_warp.ingest.series.listing import as_paths, choose_layer, rasters_in
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.planes import stack_planes
from modis_warp.ingest.series.steps import Step, group_steps
from modis_warp.ingest.series.survey import Source, survey

# Key of a stack's `encoding`, for its `Origins`.
ORIGINS = "series_origins"


@dataclass(frozen=True)
class Origins:
    """What masks need to know of a stack's files."""

    files: dict[Path, tuple[np.ndarray, list[Path]]]  # the dates that each shows, and its geolocation files
    ends: dict[np.datetime64, np.datetime64]  # for a date made of granules, the time of the last

    def __deepcopy__(self, memo: object) -> "Origins":
        return self  # xarray copies an encoding at every turn


@dataclass(frozen=True)
class Series:
    """A stack, and where its dates came from."""

    stack: xr.DataArray
    files: list[list[Path]]  # of each date
    options: dict[Path, ReadOptions]  # with which each file was read


def read_series(
    inputs: PathLike | Iterable[PathLike],
    options: ReadOptions,
    choices: SeriesOptions,
    progress: Progress = silent,
    *,
    leaving_out: Sequence[Path] = (),
    fields: Sequence[str] = (),
) -> Series:
    """`open_series` describes the stack.

    Files in `leaving_out`, or named for one of these `fields`, serve some other end, as masks do.
    """
    stack, steps, covered, observations = stack_files(inputs, options, choices, progress, leaving_out, fields)
    sources = {source.path: source for step in steps for source, _ in step.parts}
    marked = any(source.marks_outside for source in sources.values())
    domain = find_domain(
        observations or ObservationCounts.of(stack.data),
        stack["time"].to_numpy(),
        covered,
        stack.attrs["source"],
        marked=marked,
    )
    if not domain.all():
        stack = stack.assign_coords({DOMAIN: (("y", "x"), domain)})
    if options.chunks not in (None, True, "auto"):
        stack = chunked(stack, options.chunks)
    shown = {
        path.absolute(): (source.times, [file.absolute() for file in as_paths(source.options.geolocation)])
        for path, source in sources.items()
        if source.footprint and source.times is not None
    }
    stack.encoding[ORIGINS] = Origins(
        shown, {step.time: step.last for step in steps if step.last > step.time}
    )
    files = [[source.path for source, _ in step.parts] for step in steps]
    return Series(stack, files, {path: source.options for path, source in sources.items()})


def stack_files(
    inputs: PathLike | Iterable[PathLike],
    options: ReadOptions,
    choices: SeriesOptions,
    progress: Progress = silent,
    leaving_out: Sequence[Path] = (),
    fields: Sequence[str] = (),
) -> tuple[xr.DataArray, list[Step], np.ndarray, ObservationCounts | None]:
    """Return the stack without a domain, its steps, and the cells (y, x) that its files cover.

    What it has observed comes last, if the survey has seen that already.
    """
    area = options.area()
    files = rasters_in(as_paths(inputs))
    if not files:
        raise InputError("No input was given. Name a folder, or at least one file.")
    others = {
        path.resolve() for path in (*leaving_out, *as_paths(options.geolocation), *quality_files(options))
    }
    files = [file for file in files if file.resolve() not in others] or files
    if options.swath_blocks and len(files) > 1:
        raise InputError(Message("The dates of a series share one map grid. Leave out {--swath-blocks}."))
    files, by_name = choose_layer(
        files, options.band, choices.date_format, [*fields, *(r.field for r in options.rules())]
    )
    per_file = replace(options, band=None if by_name else options.band, chunks=None)
    sources, footprints = survey(options_by_file(files, per_file, choices.date_format), choices, progress)

    steps = group_steps(sources)
    shown = list({source.path: source for step in steps for source, _ in step.shown_by()}.values())
    label = _label([source.path for step in steps for source, _ in step.parts])
    if all(source.elsewhere for source in sources):
        raise area.missed(label) if area else no_overlap_error(label)
    if not shown:
        raise InputError(
            f"{label} has no observed cells on any date. "
            + Message(
                "Choose another band or area, or loosen {--nodata}, {--valid-range} or {--quality} if you "
                "gave them."
            )
        )
    attributes = _shared_attributes(shown) | {"source": label}
    grids = list({source.footprint.grid: None for source in shown if source.footprint})
    frame, covered = footprints.frame(grids)
    if area and len(grids) > 1:
        frame, (rows, columns) = area.crop(frame)
        covered = covered[rows][:, columns]
    shape = (len(steps), *frame.shape)
    check_grid(shape, label)
    lazy = options.chunks is not None or math.prod(shape) > LAZY_ABOVE_CELLS
    progress("Stacking the dates", 0)
    values = stack_planes(steps, frame, regrid=len(grids) > 1, lazy=lazy)
    values = values if lazy else values.compute(scheduler="threads")
    times = np.array([step.time for step in steps])

    stack = xr.DataArray(values, {**frame.coords, "time": times}, ("time", *frame.dims), attrs=attributes)
    stack = stack.rename(frame.name)
    stack.encoding = {key: frame.encoding[key] for key in ("grid_mapping",) if key in frame.encoding}
    if len(grids) > 1 or any(source.counts is None for source in shown):
        return stack, steps, covered, None
    counts = [
        max((s.counts[at] for s, at in step.shown_by() if s.counts is not None), default=0) for step in steps
    ]
    return stack, steps, covered, ObservationCounts(footprints.seen, np.array(counts))


def _label(paths: Sequence[Path]) -> str:
    names = list(dict.fromkeys(paths))
    if len(names) <= 2:
        return ", ".join(path.name for path in names)
    return f"{names[0].name} and {len(names) - 1:,} more files"


def _shared_attributes(sources: Sequence[Source]) -> dict[str, Any]:
    """The attributes on which the files agree. Refuses files of different things."""
    first, labels = sources[0], [source.attributes or {} for source in sources]
    for source in sources[1:]:
        ours, theirs = _contents(first, source), _contents(source, first)
        if ours != theirs:
            raise InputError(
                f"{first.path} holds {ours}, but {source.path} holds {theirs}, so they cannot form one "
                "series. " + Message("Choose the same {--band} in each, or name the files of one product.")
            )
    shared = {
        name: value
        for name, value in labels[0].items()
        if name in ("long_name", "units") or all(np.array_equal(value, label.get(name)) for label in labels)  # type: ignore[arg-type]
    }
    for bound, widest in ((LOWER_BOUND, min), (UPPER_BOUND, max)):
        if all(bound in label for label in labels):
            shared[bound] = widest(label[bound] for label in labels)
    return shared


def _contents(source: Source, other: Source) -> str:
    """What must agree, as far as both files say. Only MODIS names its fields reliably enough to compare."""
    own, theirs = source.attributes or {}, other.attributes or {}
    name = own.get("long_name") if "platform" in own and "platform" in theirs else "values"
    units = (
        f" in {_UNITS.get(str(own['units']).lower(), own['units'])}"
        if own.get("units") and theirs.get("units")
        else ""
    )
    return f"{name}{units}" + (f" in {math.prod(source.bands)} bands" if source.bands else "")


_UNITS = {"kelvin": "K", "k": "K", "degc": "°C", "celsius": "°C", "degree_c": "°C", "degrees_c": "°C"}
