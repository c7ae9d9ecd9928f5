"""Files in, one regridded scene out."""

from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

from modis_warp.ingest.scene import open_scene
from modis_warp.jobs.guards import check_not_input, named_files
from modis_warp.output.write import check_output, write
from modis_warp.progress import Progress, silent


def regrid_file(
    inputs: Sequence[Path],
    output: Path,
    reading: Mapping[str, Any],
    *,
    overwrite: bool,
    progress: Progress = silent,
) -> tuple[int, ...]:
    """Write what `open_scene` makes of `inputs` with the keywords `reading`, and return its shape."""
    check_not_input(output, [*inputs, *named_files(reading)])
    check_output(output, overwrite=overwrite)
    progress("Reading", 0)
    scene = open_scene(inputs, **reading)
    progress("Writing", 0.5)
    write(scene, output, overwrite=overwrite)
    return scene.shape
