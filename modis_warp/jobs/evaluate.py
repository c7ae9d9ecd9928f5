"""Evaluate models on a file, and write the report if one is wanted."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

from modis_warp.evaluation.compare import Evaluation, evaluate
from modis_warp.files import check_writable
from modis_warp.ingest.scene import open_scene
from modis_warp.jobs.guards import check_not_input, named_files
from modis_warp.progress import Progress


def evaluate_file(
    path: Path,
    reading: Mapping[str, Any],
    *,
    report: Path | None,
    overwrite: bool,
    progress: Progress,
    **choices: Any,
) -> Evaluation:
    """Open `path` with the `reading` keywords of `open_scene`, and pass `choices` to `evaluate`."""
    if report is not None:
        check_not_input(report, [path, *named_files({**reading, **choices})])
        check_writable(report, overwrite=overwrite)
    progress("Reading", 0)
    evaluation = evaluate(open_scene(path, **reading), progress=progress, **choices)
    if report is not None:
        # Matplotlib takes a second to load, which a run without a report is spared.
        from modis_warp.jobs.report import write_evaluation_report

        progress("Drawing the report", 0)
        write_evaluation_report(evaluation, report, overwrite=overwrite)
    return evaluation
