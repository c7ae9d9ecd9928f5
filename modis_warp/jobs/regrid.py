"""Files in, one regridded scene out."""

from collections.abc import Sequence
from pathlib import Path

from modis_warp.core.options import paths_in
from modis_warp.core.progress import Progress, silent
from modis_warp.ingest.companions import files_read
from modis_warp.ingest.formats import split_source
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.scene import read_scene
from modis_warp.jobs.guards import check_not_input
from modis_warp.output.write import check_output, write


def regrid_file(
    inputs: Sequence[Path],
    output: Path,
    reading: ReadOptions,
    *,
    overwrite: bool,
    progress: Progress = silent,
) -> tuple[int, ...]:
    """Write the scene that `inputs` form, and return its shape."""
    named = [split_source(path)[0] for path in paths_in(reading)]
    check_not_input(
        output, [*inputs, *named, *(file for path in inputs for file in files_read(path, reading))]
    )
    check_output(output, overwrite=overwrite)
    progress("Reading", 0)
    scene = read_scene(inputs, reading)
    progress("Writing", 0.5)
    write(scene, output, overwrite=overwrite)
    return scene.shape
