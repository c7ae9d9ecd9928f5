"""Files in; a regridded scene, a cube or a folder of dates out."""

from collections.abc import Sequence
from pathlib import Path

from modis_warp.core.progress import Progress, silent
from modis_warp.jobs.guards import check_none_is_input, check_none_is_within, make_folder
from modis_warp.jobs.job import Job
from modis_warp.jobs.sinks.dates import dated_names
from modis_warp.output.write import check_output, names_a_store, write


def run_regrid(
    inputs: Sequence[Path], job: Job, output: Path, *, overwrite: bool, progress: Progress = silent
) -> tuple[int, ...]:
    """Write the scene or the stack that `inputs` form, and return its shape."""
    to_folder = (
        job.series is not None and not names_a_store(output) and (output.is_dir() or not output.suffix)
    )
    if to_folder:
        make_folder(output)
    else:
        check_none_is_input([output], [*inputs, *job.named_files()])
        check_none_is_within(output, [*inputs, *job.named_files()])
        check_output(output, overwrite=overwrite)
    opened = job.open(inputs, [] if to_folder else [output], progress)
    scene = opened.scene
    outputs = [output / name for name in dated_names(scene, "regridded", "tif")] if to_folder else [output]
    if to_folder and (existing := [path for path in outputs if path.exists()]):
        check_none_is_input(existing, opened.files)
        for path in existing:
            check_output(path, overwrite=overwrite)
    for date, path in enumerate(outputs):
        progress("Writing", date / len(outputs))
        write(scene[date] if to_folder else scene, path, overwrite=overwrite)
    return scene.shape
