"""The one way from files to a filled result: read, align, fill, and hand the result to a sink."""

import logging
import math
from collections.abc import Sequence
from pathlib import Path

import dask
import xarray as xr

from modis_warp.core.cluster import THREADS
from modis_warp.core.conventions import SUSPICION
from modis_warp.core.files import check_writable
from modis_warp.core.progress import Progress, silent
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.gapfill.fill import fill_scene, fit_scene, is_one_fit
from modis_warp.gapfill.models.model_file import load_model
from modis_warp.ingest.results import is_result
from modis_warp.jobs.guards import check_none_is_input
from modis_warp.jobs.job import Job, Opened
from modis_warp.jobs.sinks.sink import STREAM_ABOVE_VALUES, Sink

logger = logging.getLogger(__name__)


def run_fill(
    inputs: Sequence[Path],
    job: Job,
    sink: Sink,
    *,
    progress: Progress = silent,
    report: Path | None = None,
    save_model: Path | None = None,
) -> str:
    """Fill a file, a mosaic or a series into the `sink`, and say what was done."""
    settings, extras = job.settings, [path for path in (report, save_model) if path]
    # A folder may be both input and output: its sink sees that no file in it is both.
    outputs = extras if sink.path.is_dir() else [sink.path, *extras]
    check_none_is_input(outputs, [*inputs, *job.named_files()])
    sink.prepare(inputs, job)
    for path in extras:
        check_writable(path, overwrite=sink.overwrite)
    job.check()
    if save_model and (settings.borrow or settings.tile_size):
        raise InputError(
            Message("A saved model covers one whole layer. Leave out {--borrow} and {--tile-size}.")
        )

    opened = job.open(inputs, outputs, progress)
    if is_result(first := next(iter(opened.sources))):
        logger.warning(
            f"{first} is an earlier result, so the cells that were filled then now count as observed. "
            "Give the original files instead."
        )
    scene, overlays = opened.scene, opened.aligned_overlays()
    fitted = load_model(job.model_file) if job.model_file else None
    if fitted is None and (save_model or (report and is_one_fit(scene, settings))):
        fitted = fit_scene(scene, overlays, settings, progress)

    # A GeoTIFF does not hold the suspicion, which a report shows.
    suspicion: dict[str, xr.Variable] = {}

    def fill() -> xr.Dataset:
        stored = lazy_if_large(opened)
        if job.series and stored.chunks is not None:
            progress("Counting the observations", 0)
        result = fill_scene(stored, overlays, settings, fitted, progress)
        if SUSPICION in result and result[SUSPICION].chunks is None:
            suspicion[SUSPICION] = result[SUSPICION].variable
        return result.assign_attrs({"model_file": job.model_file.name} if job.model_file else {})

    summary = sink.store(opened, fill, progress)
    if fitted and save_model:
        fitted.save(save_model, overwrite=sink.overwrite)
    if report:
        # Matplotlib takes a second to load, which a run without a report is spared.
        from modis_warp.api.report import write_fill_report
        from modis_warp.jobs.check import check_fill

        series = job.series is not None
        # A saved model has seen the cells that would be hidden from it.
        check = None if job.model_file else check_fill(scene, overlays, settings, progress, series=series)
        progress("Drawing the report", 0)
        # A cluster's workers may not see the outputs.
        with dask.config.set(scheduler=THREADS):
            write_fill_report(
                scene,
                sink.read_back().assign(suspicion),
                fitted,
                report,
                reading=job.reading,
                check=check,
                overwrite=sink.overwrite,
            )
    return summary


def lazy_if_large(opened: Opened) -> xr.DataArray:
    """A lazy scene has a lazy result, which goes to the sink block by block."""
    scene, job = opened.scene, opened.job
    planes = 3 + job.settings.samples + len(job.settings.quantiles)
    planes *= math.ceil(len(opened.asked.times) / scene.sizes["time"]) if opened.asked else 1
    if scene.chunks is not None or scene.size * planes <= STREAM_ABOVE_VALUES:
        return scene
    return scene.copy(deep=False, data=scene.variable.chunk({"time": 1} if job.series else {}).data)
