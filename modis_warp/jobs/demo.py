"""The whole path on a simulated granule, whose truth is known."""

from pathlib import Path
from typing import Any

from modis_warp.evaluation.scoring import score
from modis_warp.files import check_writable
from modis_warp.gapfill.fill import checked_settings, fill
from modis_warp.ingest.scene import open_scene
from modis_warp.jobs.guards import make_folder
from modis_warp.output.figures import before_after, save_figure
from modis_warp.output.write import write
from modis_warp.progress import Progress, silent
from modis_warp.sample.granule import write_demo_granule


def run_demo(
    folder: Path, *, overwrite: bool = False, progress: Progress = silent, **filling: Any
) -> tuple[dict[str, Any], dict[Path, str]]:
    """Simulate, fill and score a granule. Return the scores, and the files written with what each is."""
    settings = checked_settings(filling)
    make_folder(folder)
    geotiff, netcdf, picture = (folder / name for name in ("filled.tif", "filled.nc", "filled.png"))
    for path in (geotiff, netcdf, picture):
        check_writable(path, overwrite=overwrite)

    progress("Simulating a granule", 0)
    gapped, truth = write_demo_granule(folder, settings.seed, overwrite=overwrite)
    progress("Reading", 0)
    scene = open_scene(gapped)
    result = fill(scene, **filling, progress=progress)
    progress("Writing", 0)
    for path in (geotiff, netcdf):
        write(result, path, overwrite=overwrite)
    save_figure(before_after(scene, result), picture, overwrite=overwrite)
    return score(result, open_scene(truth, like=scene)), {
        gapped: "the simulated granule",
        truth: "the same without gaps",
        geotiff: "the fill, for a GIS",
        netcdf: "the fill as NetCDF",
        picture: "before and after",
    }
