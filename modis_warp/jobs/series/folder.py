"""Fill a series into a folder, a file for each date, so that a run that is killed can be taken up again.

Each file carries its own record, as those of a batch do.
"""

import hashlib
import json
import math
import os
import tempfile
from collections.abc import Generator, Iterator, Sequence
from contextlib import closing, contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import dask
import numpy as np
import xarray as xr

from modis_warp.core.conventions import STATUS, Status
from modis_warp.core.files import check_writable
from modis_warp.core.manifest import CORE
from modis_warp.core.options import as_keywords
from modis_warp.core.progress import Progress, silent
from modis_warp.errors import InputError, OutputError
from modis_warp.gapfill.scheduling import cluster_client, local_workers
from modis_warp.ingest.overlays import spelt_out
from modis_warp.ingest.results import open_result, read_record
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.planes import by_date
from modis_warp.ingest.series.stack import Series
from modis_warp.jobs import resume
from modis_warp.jobs.fill import FillJob
from modis_warp.jobs.guards import check_none_is_input, make_folder, sweep_partials
from modis_warp.jobs.series.cube import (
    STREAM_ABOVE_VALUES,
    count_states,
    dated_names,
    describe_counts,
    files_of,
    fill_stack,
    open_for,
    report_on,
    reporting,
)
from modis_warp.output.streaming import Window, stream
from modis_warp.output.write import write

ATTRIBUTE = "series_record"
_RECORD_VERSION = 1
_STRETCH = "stretch.nc"
_FILLING_SHARE = 0.875  # of the time that a date takes, roughly; the rest is writing it


def fill_series_folder(
    inputs: Sequence[Path],
    folder: Path,
    suffix: str,
    job: FillJob,
    choices: SeriesOptions,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
    report: Path | None = None,
) -> str:
    """Write the dates that `folder` lacks, and say what was done."""
    make_folder(folder)
    if report:
        check_writable(report, overwrite=overwrite)
    series, overlays = open_for(inputs, job, choices, [], progress)
    outputs = [folder / name for name in dated_names(series.stack, "filled", suffix)]
    files = files_of(series, job)
    check_none_is_input([*outputs, *filter(None, [report])], files)
    records = _records(series, files, job, choices)
    wanted = [
        date
        for date, (output, record) in enumerate(zip(outputs, records, strict=True))
        if overwrite or not _is_finished(output, record)
    ]
    sweep_partials(folder, [_STRETCH, *(output.name for output in outputs)])
    summary = f"all {len(outputs):,} dates were finished already"
    if wanted:
        result = fill_stack(series.stack, overlays, job, progress)
        counts = np.zeros(len(Status), int)
        with closing(_dates_of(result, wanted, folder, progress)) as layers:
            for date, layer in layers:
                layer = layer.assign_attrs({ATTRIBUTE: json.dumps(records[date])})
                # The stretch is in this process or in its folder, which a cluster's workers need not see.
                with dask.config.set(scheduler="threads"):
                    write(layer, outputs[date], overwrite=overwrite or outputs[date].exists())
                counts += count_states(layer)
        skipped = f" ({len(outputs) - len(wanted):,} were finished already)" * (len(wanted) < len(outputs))
        summary = (
            f"{len(wanted):,} of {len(outputs):,} dates{skipped}, {describe_counts(counts.tolist(), result)}"
        )
    if report:
        result = _reopened(outputs, series.stack)
        report_on(series.stack, overlays, job, result, report, progress, overwrite=overwrite)
    return summary


def _dates_of(
    result: xr.Dataset, wanted: Sequence[int], folder: Path, progress: Progress
) -> Generator[tuple[int, xr.Dataset], None, None]:
    """Yield each of the `wanted` dates, computing only the stretches that hold one."""
    lazy, done = result[STATUS].chunks is not None, 0

    task, filling = ("Filling and writing dates", _FILLING_SHARE) if lazy else ("Writing dates", 0)

    def report(size: int, _: str, filled: float, written: float = 0) -> None:
        progress(task, (done + size * (filling * filled + (1 - filling) * written)) / len(wanted))

    for dates in _stretches(result, wanted):
        part = result.isel(time=slice(dates[0], dates[-1] + 1))
        with _computed(part, folder, partial(report, len(dates))) as stretch:
            for written, date in enumerate(dates, 1):
                yield date, stretch.isel(time=date - dates[0])
                report(len(dates), task, 1, written / len(dates))
        done += len(dates)


def _reopened(outputs: Sequence[Path], stack: xr.DataArray) -> xr.Dataset:
    """The dates in their files, as one lazy result."""
    first = open_result(outputs[0])
    variables = {}
    for name in CORE:
        readers = [partial(_read_variable, output, name) for output in outputs]
        variables[name] = (
            stack.dims,
            by_date(readers, stack.shape[1:], first[name].dtype),
            first[name].attrs,
        )
    return xr.Dataset(variables, stack.coords, first.attrs)


def _read_variable(path: Path, name: str) -> np.ndarray:
    return open_result(path)[name].to_numpy()


def _stretches(result: xr.Dataset, wanted: Sequence[int]) -> list[list[int]]:
    """Part the `wanted` dates as the result is chunked, since each chunk can be computed on its own.

    Where a chunk has too few tiles to keep every worker busy, neighbouring chunks go together.
    """
    chunks = result[STATUS].chunksizes
    if not chunks:
        return [list(wanted)]
    workers = sum(client.nthreads().values()) if (client := cluster_client()) else local_workers()
    together = math.ceil(workers / (len(chunks["y"]) * len(chunks["x"])))
    chunk_of = np.searchsorted(np.cumsum(chunks["time"]), wanted, side="right").tolist()
    stretches: list[list[int]] = []
    first = last = -2
    for date, chunk in zip(wanted, chunk_of, strict=True):
        if chunk > last + 1 or chunk >= first + max(together, 1):
            stretches.append([])
            first = chunk
        stretches[-1].append(date)
        last = chunk
    return stretches


@contextmanager
def _computed(stretch: xr.Dataset, folder: Path, progress: Progress) -> Iterator[xr.Dataset]:
    """Compute all variables in one graph: into memory, or if they are too large, into a file."""
    if stretch[STATUS].chunks is None:
        yield stretch
    elif sum(variable.size for variable in stretch.values()) <= STREAM_ABOVE_VALUES:
        arrays = {str(name): np.empty(variable.shape, variable.dtype) for name, variable in stretch.items()}

        def keep(name: str, window: Window, values: np.ndarray) -> None:
            arrays[name][window] = values

        with reporting(progress, "Filling"):
            stream({name: stretch[name].data for name in arrays}, keep)
        yield stretch.copy(deep=False, data=arrays)
    else:
        with tempfile.TemporaryDirectory(".partial", f".{_STRETCH}.", folder) as scratch:
            with reporting(progress, "Filling"):
                write(stretch, Path(scratch, _STRETCH))
            stored = open_result(Path(scratch, _STRETCH))
            yield stretch.copy(deep=False, data={name: stored[str(name)].data for name in stretch})


def _records(
    series: Series, files: Sequence[Path], job: FillJob, choices: SeriesOptions
) -> list[dict[str, Any]]:
    """Every date draws on the others, so a change in any file makes all outputs stale."""
    contents = {path: resume.contents_digest(path) for path in files}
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
