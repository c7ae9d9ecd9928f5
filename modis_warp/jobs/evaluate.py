"""Evaluate models on a file, and write the report if one is wanted."""

from pathlib import Path

from modis_warp.core.files import check_writable
from modis_warp.core.progress import Progress
from modis_warp.evaluation.choices import Scoring, Trial
from modis_warp.evaluation.compare import Evaluation, compare_models
from modis_warp.ingest.arrays import as_scene
from modis_warp.ingest.scene import read_scene
from modis_warp.jobs.fill import FillJob
from modis_warp.jobs.guards import check_not_input


def evaluate_file(
    path: Path,
    job: FillJob,
    trial: Trial,
    scoring: Scoring,
    *,
    report: Path | None,
    overwrite: bool,
    progress: Progress,
) -> Evaluation:
    """Try the models of the `trial` on `path`, filling otherwise as the `job` says."""
    if report is not None:
        check_not_input(report, [path, *job.files()])
        check_writable(report, overwrite=overwrite)
    progress("Reading", 0)
    scene = as_scene(read_scene(path, job.reading))
    evaluation = compare_models(scene, job.overlays.align_with(scene), job.settings, trial, scoring, progress)
    if report is not None:
        # Matplotlib takes a second to load, which a run without a report is spared.
        from modis_warp.api.report import write_evaluation_report

        progress("Drawing the report", 0)
        write_evaluation_report(evaluation, report, overwrite=overwrite)
    return evaluation
