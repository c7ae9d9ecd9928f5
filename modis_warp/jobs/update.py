"""Add new dates to a folder of dates, and leave those that it holds as they are."""

import json
import logging
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from modis_warp.core.cluster import cluster_client
from modis_warp.core.conventions import PREDICTION, STATUS, Status
from modis_warp.core.dates import TIME, as_datetime64
from modis_warp.core.options import with_absolute_paths
from modis_warp.core.progress import Progress, silent
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.gapfill.series.asked_dates import regular_dates
from modis_warp.gapfill.settings import Settings
from modis_warp.jobs.archive import Archive, Uses, named
from modis_warp.jobs.excerpt import Listing, asked_of, fill_only
from modis_warp.jobs.fill import run_fill
from modis_warp.jobs.guards import check_none_is_input
from modis_warp.jobs.job import Job, Opened
from modis_warp.jobs.records import Record, options_digest, records_for
from modis_warp.jobs.sinks.dates import DatesSink, files_of_asked, hindsight
from modis_warp.version import __version__

logger = logging.getLogger(__name__)

# Dates that differ in one of these do not form one series. Each has the value that an older result implies.
_SHAPING: dict[str, object] = {"every": None, "samples": 0, "quantiles": []}
# As a share of the values' standard deviation; above what a noise-free fill smooths away.
_MISMATCH = 0.25
_NEW_ARCHIVE = "Give the options with which it was made, or fill into another folder."


class _Date(NamedTuple):
    """One date of the result."""

    time: Any  # NumPy's, or of a model's calendar
    output: Path
    inputs: Sequence[Path]
    has_own_files: bool  # they hold no other date, as a cube does


def run_update(
    inputs: Sequence[Path], job: Job, sink: DatesSink, *, revise: int = 0, progress: Progress = silent
) -> str:
    """Make the dates that the `sink` lacks and the last `revise` that it holds, and say what was done."""
    progress("Checking the archive", 0)
    archive = Archive.of(sink.path, sink.suffix)
    if not archive.dates:
        return run_fill(inputs, job, sink, progress=progress)
    sink.prepare(inputs, job)
    job.check()
    check_options(sink.path, archive.latest.attrs, archive.ours[-1].record, job)
    archive.mention_damaged()
    if cluster_client():
        inputs, job = with_absolute_paths(inputs), job.for_cluster()

    listing = Listing.of(inputs, job)
    used = archive.compare(listing.dates_of_files)
    archive.mention_gone(listing.dates_of_files)
    revised = {date.path: date.time for date in archive.dates[::-1][:revise] if date.record}
    # For each input, the results that were made without it, or from another version of it.
    stale = {path: {date.path for date, changed in dates if changed} for path, dates in used.items()}

    summary, made = f"no new dates; its {len(archive.dates):,} stay as they were", list[_Date]()
    if (focus := np.array([*_in_doubt(listing, archive, used), *revised.values()], TIME)).size:
        opened = listing.read_around(focus, archive.latest, progress)
        check_quantity(opened.scene, archive.latest, archive.ours[-1].path)
        _warn_if_read_otherwise(opened.scene, archive)
        dates = _dates_to_hold(opened, archive, focus)
        stale |= _latecomers(dates, listing, archive, used)
        if lost := sorted(set(revised) - {date.output for date in dates}):
            logger.warning(f"Not revised, since these inputs and options give no such date: {named(lost)}.")
        made = [date for date in dates if date.output in revised or _is_new(date, used, job.settings)]
        if made:
            counts = _make(made, opened, listing, sink, progress)
            again = sum(date.output in revised for date in made)
            summary = (
                f"{len(made) - again:,} dates added, {again:,} revised, {len(archive.dates) - again:,} kept; "
                + counts
            )
    stale = {path: outputs - {date.output for date in made} for path, outputs in stale.items()}
    archive.mention_changed([path for path in stale if stale[path]], set().union(*stale.values()))
    return summary


def _make(
    dates: Sequence[_Date], opened: Opened, listing: Listing, sink: DatesSink, progress: Progress
) -> str:
    check_none_is_input([date.output for date in dates], opened.files)
    inputs, times = [date.inputs for date in dates], np.array([date.time for date in dates])
    records = records_for(opened.job, inputs, list({path: None for paths in inputs for path in paths}))
    last = np.fmax.reduce([*listing.times, *as_datetime64(opened.scene["time"].to_numpy())])
    # These dates were not made from the whole series, so no whole run may take them for its own.
    wanted = [
        (date.output, replace(record, files="").attributes() | known)
        for date, record, known in zip(dates, records, hindsight(times, last), strict=True)
    ]
    return sink.write_dates(
        opened, partial(fill_only, opened, times, progress), dict(enumerate(wanted)), progress
    )


def _in_doubt(listing: Listing, archive: Archive, used: Uses) -> np.ndarray:
    """The times about which the sources must be read, to learn whether a date is lacking.

    Names only say where to look. It is the files' own dates that decide what is made.
    """
    times, settings = listing.times, listing.job.settings
    if np.isnat(times).any():
        return archive.times
    files = [source.recorded() for source in listing.options]
    unknown = np.array([not paths or any(path not in used for path in paths) for paths in files])
    # The last file may be a cube that has grown.
    last = times.argmax()
    unknown[last] |= any(changed for path in files[last] for _, changed in used.get(path, ()))
    if settings.every or settings.dates:
        asked = asked_times(settings, archive.times, times)
        return np.r_[times[unknown], asked[~np.isin(asked, archive.times)]]
    if any(len(dates) > 1 for dates in used.values()):  # cubes, whose names do not say which dates they hold
        return times
    return times[unknown | ~np.isin(times.astype("M8[D]"), archive.times.astype("M8[D]"))]


def _is_new(date: _Date, used: Uses, settings: Settings) -> bool:
    """A window may begin amid the granules of one pass. Those have a later time, but are no new date."""
    is_part = date.has_own_files and all(path in used for path in date.inputs)
    return not date.output.exists() and bool(settings.every or settings.dates or not is_part)


def _latecomers(
    dates: Sequence[_Date], listing: Listing, archive: Archive, used: Uses
) -> dict[Path, set[Path]]:
    """The inputs that came after the result to which they belong was made, each with that result."""
    records, settings = {held.path: held.record for held in archive.dates}, listing.job.settings
    late: dict[Path, set[Path]] = {}
    for date in dates:
        new = [path for path in date.inputs if path not in used]
        if settings.every or settings.dates:  # what follows the last step waits for the next
            new = [path for path in new if listing.dates_of_files[path] <= archive.times[-1]]
        if new and (record := records.get(date.output)) and not record.has_contents_of(date.inputs):
            late |= {path: {date.output} for path in new}
    return late


def asked_times(settings: Settings, held: np.ndarray, own: np.ndarray) -> np.ndarray:
    """All instants that are asked for. Steps keep the archive's rhythm, wherever the inputs now start."""
    if not settings.every:
        return np.array(settings.dates, TIME)
    first, last = min(own.min(), held[0]), max(own.max(), held[-1])
    return regular_dates(settings.every, first, last, through=held[0])


def asked_within(settings: Settings, held: np.ndarray, own: np.ndarray, focus: np.ndarray) -> np.ndarray:
    """The `asked_times` that lie among the `own` dates that were read, or are listed and in `focus`."""
    times = asked_times(settings, held, own)
    # A step that no input reaches any longer is not made again as a forecast.
    covered = (times >= own.min().astype("M8[D]")) & (times <= own.max())
    return times[covered | (np.isin(times, focus) & bool(settings.dates))]


def _dates_to_hold(opened: Opened, archive: Archive, focus: np.ndarray) -> list[_Date]:
    """The dates that the archive should have within what was read."""
    settings, times, inputs = opened.job.settings, opened.scene["time"].to_numpy(), opened.inputs_by_date
    if settings.every or settings.dates:
        times = asked_within(settings, archive.times, as_datetime64(times), focus)
        inputs = files_of_asked(opened, asked_of(opened, times)) if times.size else []
    uses = Counter(path for paths in inputs for path in paths)
    return [
        _Date(time, output, paths, {uses[path] for path in paths} == {1})
        for time, output, paths in zip(times, archive.files_for(times), inputs, strict=True)
    ]


def check_options(folder: Path, attributes: Mapping[str, Any], record: Record | None, job: Job) -> None:
    """Compare the job's options with the `attributes` and the `record` of an archive's last result."""
    before = json.loads(attributes.get("settings", "{}"))
    for name, default in _SHAPING.items():
        then, now = before.get(name, default), json.loads(json.dumps(getattr(job.settings, name)))
        if then != now:
            raise InputError(
                f"{folder} was made with another "
                + Message("{--" + name + "}")
                + f": {then or 'none'}, and not {now or 'none'}. {_NEW_ARCHIVE}"
            )
    if (release := attributes.get("modis_warp_version")) != __version__:
        logger.info(f"The last date of {folder} was made by modis-warp {release}, and this is {__version__}.")
    elif record and record.lists_inputs and record.options != options_digest(job) and not job.settings.dates:
        logger.warning(
            f"The last date of {folder} was made with other options than these, so new dates may not "
            "compare with it. `modis-warp info` shows its settings."
        )


def check_quantity(stack: xr.DataArray, earlier: xr.Dataset, path: Path) -> None:
    """Compare the bands and units of new dates with those of the `earlier` result at `path`."""
    held = earlier[PREDICTION].isel(time=0) if "time" in earlier.dims else earlier[PREDICTION]
    bands, units = (
        [each[dim].to_numpy().tolist() for each in (held, stack) for dim in each.dims[:-2] if dim != "time"],
        {str(each.attrs["units"]).lower() for each in (held, stack) if each.attrs.get("units")},
    )
    if held.shape[:-2] != stack.shape[1:-2] or bands[: len(bands) // 2] != bands[len(bands) // 2 :]:
        raise InputError(f"{path} holds other bands than these inputs. {_NEW_ARCHIVE}")
    if len(units - {"1", "none"}) > 1:
        logger.warning(f"{path} and these inputs differ in units: {' and '.join(sorted(units))}.")


def _warn_if_read_otherwise(stack: xr.DataArray, archive: Archive) -> None:
    """Another band, or a scale that an earlier release missed, would leave a jump in the archive."""
    held = archive.latest
    same = np.flatnonzero(as_datetime64(stack["time"].to_numpy()) == as_datetime64(held["time"].to_numpy()))
    if not same.size:
        return
    now, then = stack[same[0]].to_numpy(), held[PREDICTION].to_numpy()
    seen = (held[STATUS].to_numpy() == Status.OBSERVED) & np.isfinite(now)
    if seen.any() and np.median(np.abs(now - then)[seen]) > _MISMATCH * now[seen].std():
        logger.warning(
            f"The observed cells of {archive.ours[-1].path} hold about {np.median(then[seen]):.4g}, but "
            f"its input now reads as about {np.median(now[seen]):.4g}, so new dates will not compare with "
            "it. Check the band and the scale, or fill into another folder."
        )
