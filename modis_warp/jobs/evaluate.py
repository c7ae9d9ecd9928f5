"""Evaluate models on a file, and write the report if one is wanted."""

from collections.abc import Sequence
from pathlib import Path

from modis_warp.core.files import check_writable
from modis_warp.core.progress import Progress
from modis_warp.evaluation.choices import Scoring, Trial
from modis_warp.evaluation.compare import Evaluation, compare_models
from modis_warp.jobs.guards import check_none_is_input
from modis_warp.jobs.job import Job


def evaluate_file(
    inputs: Sequence[Path],
    job: Job,
    trial: Trial,
    scoring: Scoring,
    *,
    report: Path | None,
    overwrite: bool,
    progress: Progress,
) -> Evaluation:
    """Try the models of the `trial` on a file or a series, filling otherwise as the `job` says."""
    if report is not None:
        check_none_is_input([report], [*inputs, *job.named_files()])
        check_writable(report, overwrite=overwrite)
    opened = job.open(inputs, [report] if report else [], progress)
    evaluation = compare_models(
        opened.scene, opened.aligned_overlays(), job.settings, trial, scoring, progress
    )
    if report is not None:
        # Matplotlib takes a second to load, which a run without a report is spared.
        from modis_warp.api.report import write_evaluation_page

        progress("Drawing the report", 0)
        write_evaluation_page(evaluation, report, job.reading, overwrite=overwrite)
    return evaluation
