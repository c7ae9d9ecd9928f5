"""Fill a series into a folder, a file for each date, so that a run that is killed can be taken up again.

Each file carries its own record, as those of a batch do.
"""

import hashlib
import json
import os
import tempfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.conventions import STATUS
from modis_warp.core.options import as_keywords
from modis_warp.core.progress import Progress, silent
from modis_warp.errors import InputError, OutputError
from modis_warp.gapfill.scheduling import compute, reporting_tiles
from modis_warp.ingest.results import open_result, read_record
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.overlays import spelt_out
from modis_warp.ingest.series.stack import Series
from modis_warp.jobs import resume
from modis_warp.jobs.fill import FillJob
from modis_warp.jobs.guards import check_none_is_input, make_folder, sweep_partials
from modis_warp.jobs.series import (
    STREAM_ABOVE_VALUES,
    count_states,
    describe_counts,
    files_of,
    fill_stack,
    open_for,
)
from modis_warp.output.write import write

ATTRIBUTE = "series_record"
_RECORD_VERSION = 1
_STRETCH = "stretch.nc"


def fill_series_folder(
    inputs: Sequence[Path],
    folder: Path,
    suffix: str,
    job: FillJob,
    choices: SeriesOptions,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
) -> str:
    """Write the dates that `folder` lacks, and say what was done."""
    make_folder(folder)
    series, overlays = open_for(inputs, job, choices, [], progress)
    outputs = [folder / name for name in dated_names(series.stack["time"].to_numpy(), suffix)]
    files = files_of(series, job)
    check_none_is_input(outputs, files)
    records = _records(series, files, job, choices)
    wanted = [
        date
        for date, (output, record) in enumerate(zip(outputs, records, strict=True))
        if overwrite or not _is_finished(output, record)
    ]
    sweep_partials(folder, [_STRETCH, *(output.name for output in outputs)])
    if not wanted:
        return f"all {len(outputs):,} dates were finished already"

    result = fill_stack(series.stack, overlays, job, progress)
    lazy, counts, done = result[STATUS].chunks is not None, np.zeros(3, int), 0
    for dates in _stretches(result, wanted):

        def report(task: str, finished: float, start: int = done, size: int = len(dates)) -> None:
            progress("Filling and writing dates", (start + finished * size) / len(wanted))

        with _computed(result.isel(time=slice(dates[0], dates[-1] + 1)), folder, report) as stretch:
            for date in dates:
                layer = stretch.isel(time=date - dates[0]).assign_attrs(
                    {ATTRIBUTE: json.dumps(records[date])}
                )
                write(layer, outputs[date], overwrite=overwrite or outputs[date].exists())
                counts += count_states(layer)
                done += 1
                if not lazy:
                    progress("Writing dates", done / len(wanted))
    skipped = f" ({len(outputs) - done:,} were finished already)" if done < len(outputs) else ""
    return f"{done:,} dates written{skipped}, {describe_counts(counts.tolist(), result)}"


def dated_names(times: np.ndarray, suffix: str) -> list[str]:
    """Name a file for each date, with the time of day if a day has several."""
    for unit in ("D", "s", "us"):
        stamps = np.datetime_as_string(times, unit).tolist()  # type: ignore[call-overload]
        if len(set(stamps)) == len(stamps):
            break
    return [f"filled_{stamp.replace(':', '')}.{suffix}" for stamp in stamps]


def _stretches(result: xr.Dataset, wanted: Sequence[int]) -> list[list[int]]:
    """Part the `wanted` dates as the result is chunked, since each chunk can be computed on its own."""
    ends = np.cumsum(result[STATUS].chunksizes.get("time", [result.sizes["time"]]))
    chunk_of = np.searchsorted(ends, wanted, side="right")
    return [np.array(wanted)[chunk_of == chunk].tolist() for chunk in np.unique(chunk_of)]


@contextmanager
def _computed(stretch: xr.Dataset, folder: Path, progress: Progress) -> Iterator[xr.Dataset]:
    """Compute all variables in one graph: into memory, or if they are too large, into a file."""
    if stretch[STATUS].chunks is None:
        yield stretch
    elif sum(variable.size for variable in stretch.values()) <= STREAM_ABOVE_VALUES:
        arrays = compute(*(variable.data for variable in stretch.values()), progress=progress)
        yield stretch.copy(deep=False, data=dict(zip(stretch, arrays, strict=True)))
    else:
        with tempfile.TemporaryDirectory(".partial", f".{_STRETCH}.", folder) as scratch:
            with reporting_tiles(progress):
                write(stretch, Path(scratch, _STRETCH))
            stored = open_result(Path(scratch, _STRETCH))
            yield stretch.copy(deep=False, data={name: stored[str(name)].data for name in stretch})


def _records(
    series: Series, files: Sequence[Path], job: FillJob, choices: SeriesOptions
) -> list[dict[str, Any]]:
    """Every date draws on the others, so a change in any file makes all outputs stale."""
    contents = {path: resume._contents(path) for path in files}
    job = replace(job, overlays=spelt_out(job.overlays))
    times = series.stack["time"].to_numpy().astype(str).tolist()
    whole = _digest([resume.job_digest(job), as_keywords(choices), times, list(contents.values())])
    return [
        {
            "version": _RECORD_VERSION,
            "series": whole,
            "place": _digest(sorted(os.fsdecode(path.resolve()) for path in paths)),
            "contents": _digest(sorted(contents[path] for path in paths)),
        }
        for paths in series.files
    ]


def _is_finished(output: Path, record: dict[str, Any]) -> bool:
    """Say whether `output` can stay. Refuse one that was not made from this date's files."""
    if not output.exists():
        return False
    try:
        before = json.loads(read_record(output).get(ATTRIBUTE, "{}"))
    except (InputError, ValueError, TypeError):
        before = {}
    same = {key for key in record if isinstance(before, dict) and before.get(key) == record[key]}
    if "version" not in same or not {"place", "contents"} & same:
        raise OutputError(
            f"{output} exists already, and was not made from this series. Choose another folder, or pass "
            "--overwrite to replace it."
        )
    return {"series", "contents"} <= same


def _digest(value: object) -> str:
    return hashlib.sha256(json.dumps(value, sort_keys=True).encode()).hexdigest()
