"""Dated files in; one cube, or a folder of dates, out."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path

import dask
import xarray as xr

from modis_warp.core.conventions import DOMAIN, STATUS, Status
from modis_warp.core.files import check_writable
from modis_warp.core.options import paths_in, with_absolute_paths
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.progress import Progress, silent
from modis_warp.gapfill.fill import fill_scene
from modis_warp.gapfill.scheduling import cluster_client, reporting_tiles
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.companions import files_read, sidecars
from modis_warp.ingest.formats import exists, split_source
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.overlays import Overlays, align_overlays, spelt_out
from modis_warp.ingest.results import open_result
from modis_warp.ingest.series.listing import rasters_in
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.stack import Series, read_series
from modis_warp.jobs.fill import FillJob
from modis_warp.jobs.guards import check_none_is_input, make_folder, sweep_partials
from modis_warp.output.streaming import reporting_arrivals
from modis_warp.output.write import check_output, write

# A result with more values than this is never held whole.
STREAM_ABOVE_VALUES = 64_000_000


def open_for(
    inputs: Sequence[Path], job: FillJob, choices: SeriesOptions, outputs: Sequence[Path], progress: Progress
) -> tuple[Series, AlignedOverlays]:
    """Read a job's series and its overlays, and see that none of the `outputs` is among them."""
    spelt = replace(job, overlays=spelt_out(job.overlays))
    spelt.check()
    if cluster_client():
        inputs, job = with_absolute_paths(inputs), job.for_cluster()
    fields = job.overlays.rule_fields()
    with job.overlays.while_reading():
        series = read_series(inputs, job.reading, choices, progress, leaving_out=spelt.files(), fields=fields)
    # Finding every sidecar takes a while, and only a file that exists can be one.
    if any(output.exists() for output in outputs):
        check_none_is_input(outputs, files_of(series, job))
    return series, align_overlays(job.overlays, series.stack, by_date=True)


def files_of(series: Series, job: FillJob) -> list[Path]:
    """Every file that a job reads for this series."""
    job = replace(job, overlays=spelt_out(job.overlays))
    named, fields = rasters_in([path for path in job.files() if path.is_dir()]), job.overlays.rule_fields()
    named += [path for path in job.files() if not path.is_dir()]
    own = [field for field in dict.fromkeys(fields) if not exists(split_source(field)[0])]
    beside = [file for path, options in series.options.items() for file in files_read(path, options, own)]
    return list(
        dict.fromkeys([*series.options, *beside, *named, *(s for path in named for s in sidecars(path))])
    )


def fill_stack(
    stack: xr.DataArray, overlays: AlignedOverlays, job: FillJob, progress: Progress
) -> xr.Dataset:
    """Return the result, lazy if it is large."""
    settings = replace(job.settings, borrow=True)
    if (
        stack.chunks is None
        and stack.size * (3 + settings.samples + len(settings.quantiles)) > STREAM_ABOVE_VALUES
    ):
        stack = stack.copy(deep=False, data=stack.variable.chunk({"time": 1}).data)
    if stack.chunks is not None:
        progress("Counting the observations", 0)
    return fill_scene(stack, overlays, settings, None, progress)


def fill_series(
    inputs: Sequence[Path],
    output: Path,
    job: FillJob,
    choices: SeriesOptions,
    *,
    overwrite: bool = False,
    progress: Progress = silent,
    report: Path | None = None,
) -> str:
    """Fill a series into one file, and say how many cells were filled."""
    outputs = [output, *filter(None, [report])]
    check_none_is_input(outputs, [*inputs, *job.files()])
    check_output(output, overwrite=overwrite)
    if report:
        check_writable(report, overwrite=overwrite)
    series, overlays = open_for(inputs, job, choices, outputs, progress)
    sweep_partials(output.parent, [output.name])
    result = fill_stack(series.stack, overlays, job, progress)

    streamed = result[STATUS].chunks is not None
    with reporting(progress, "Filling and writing" if streamed else "Writing"):
        write(result, output, overwrite=overwrite)
    if streamed:
        result = open_result(output)
    if report:
        report_on(series.stack, overlays, job, result, report, progress, overwrite=overwrite)
    return f"{result.sizes['time']:,} dates, {describe_counts(count_states(result), result)}"


def report_on(
    stack: xr.DataArray,
    overlays: AlignedOverlays,
    job: FillJob,
    result: xr.Dataset,
    path: Path,
    progress: Progress,
    *,
    overwrite: bool,
) -> None:
    """Write the report of a result that is in memory or in files."""
    from modis_warp.api.report import write_fill_report
    from modis_warp.jobs.check import check_fill

    check = check_fill(stack, overlays, job.settings, progress, series=True)
    progress("Drawing the report", 0)
    # The outputs need be on no worker of a cluster.
    with dask.config.set(scheduler="threads"):
        write_fill_report(stack, result, None, path, reading=job.reading, check=check, overwrite=overwrite)


@contextmanager
def reporting(progress: Progress, task: str) -> Iterator[None]:
    """Within the block, report how far a streamed result has been filled, here or on a cluster."""
    progress(task, 0)
    with reporting_tiles(lambda _, share: progress(task, share)), reporting_arrivals(partial(progress, task)):
        yield


def count_states(result: xr.Dataset) -> list[int]:
    """The number of cells of each `Status`."""
    counts = xr.Dataset({state.name: (result[STATUS] == int(state)).sum() for state in Status})
    return [int(count) for count in counts.compute(scheduler="synchronous").values()]


def describe_counts(counts: Sequence[int], result: xr.Dataset) -> str:
    """Put `count_states` in words, with the cells that lie outside the result's domain."""
    text = "{:,} cells observed, {:,} filled, {:,} left empty".format(*counts)
    if DOMAIN in result.coords and (outside := int((~result[DOMAIN]).sum())):
        text += f". On every date {outside:,} cells lie outside the product; --region all fills them"
    return text


def regrid_series(
    inputs: Sequence[Path],
    output: Path,
    reading: ReadOptions,
    choices: SeriesOptions,
    *,
    overwrite: bool,
    progress: Progress = silent,
) -> tuple[int, ...]:
    """Write the stack that `inputs` form, as a cube or into a folder of dates, and return its shape."""
    to_folder = output.is_dir() or not output.suffix
    if to_folder:
        make_folder(output)
    else:
        check_none_is_input([output], [*rasters_in(inputs), *paths_in(reading)])
        check_output(output, overwrite=overwrite)
    series = read_series(inputs, reading, choices, progress)
    stack = series.stack
    outputs = [output / name for name in dated_names(stack, "regridded", "tif")] if to_folder else [output]
    if existing := [path for path in outputs if path.exists()]:
        check_none_is_input(existing, files_of(series, FillJob(reading, Settings(), Overlays())))
        check_output(existing[0], overwrite=overwrite)
    for date, path in enumerate(outputs):
        progress("Writing", date / len(outputs))
        write(stack[date] if to_folder else stack, path, overwrite=overwrite)
    return stack.shape


def dated_names(stack: xr.DataArray, stem: str, suffix: str) -> list[str]:
    """Name a file for each date, with the time of day if a day has several."""
    for unit in ("D", "s", "us"):
        stamps = stack["time"].to_numpy().astype(f"datetime64[{unit}]").astype(str).tolist()
        if len(set(stamps)) == len(stamps):
            break
    return [f"{stem}_{stamp.replace(':', '')}.{suffix}" for stamp in stamps]
