"""Evaluate models on a file, and write the report if one is wanted."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from modis_warp.core.files import check_writable
from modis_warp.core.progress import Progress
from modis_warp.evaluation.choices import Scoring, Trial
from modis_warp.evaluation.compare import Evaluation, compare_models
from modis_warp.jobs.fill import FillJob
from modis_warp.jobs.guards import check_none_is_input

if TYPE_CHECKING:
    from modis_warp.ingest.series.options import SeriesOptions


def evaluate_file(
    inputs: Sequence[Path],
    job: FillJob,
    trial: Trial,
    scoring: Scoring,
    *,
    series: "SeriesOptions | None" = None,
    report: Path | None,
    overwrite: bool,
    progress: Progress,
) -> Evaluation:
    """Try the models of the `trial` on a file or a `series`, filling otherwise as the `job` says."""
    if report is not None:
        check_none_is_input([report], inputs if series else job.all_files(inputs))
        check_writable(report, overwrite=overwrite)
    progress("Reading", 0)
    if series:
        from modis_warp.jobs.series.cube import open_for

        opened, overlays = open_for(inputs, job, series, [report] if report else [], progress)
        scene = opened.stack
    else:
        scene, overlays = job.read(inputs)
    evaluation = compare_models(scene, overlays, job.settings, trial, scoring, progress)
    if report is not None:
        # Matplotlib takes a second to load, which a run without a report is spared.
        from modis_warp.api.report import write_evaluation_page

        progress("Drawing the report", 0)
        write_evaluation_page(evaluation, report, job.reading, overwrite=overwrite)
    return evaluation
