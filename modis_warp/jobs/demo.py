"""The whole path on a simulated granule, whose truth is known."""

from pathlib import Path
from typing import Any

from modis_warp.core.files import check_writable
from modis_warp.core.progress import Progress, silent
from modis_warp.evaluation.choices import Scoring
from modis_warp.evaluation.scoring import score_result
from modis_warp.gapfill.fill import check_usable, fill_scene
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.overlays import Overlays
from modis_warp.ingest.scene import read_scene
from modis_warp.jobs.guards import make_folder
from modis_warp.output.figures import before_after, save_figure
from modis_warp.output.write import write
from modis_warp.sample.granule import write_demo_granule


def run_demo(
    folder: Path, settings: Settings, *, overwrite: bool = False, progress: Progress = silent
) -> tuple[dict[str, Any], dict[Path, str]]:
    """Simulate, fill and score a granule. Return the scores, and the files written with what each is."""
    check_usable(settings)
    make_folder(folder)
    geotiff, netcdf, picture = (folder / name for name in ("filled.tif", "filled.nc", "filled.png"))
    for path in (geotiff, netcdf, picture):
        check_writable(path, overwrite=overwrite)

    progress("Simulating a granule", 0)
    gapped, truth = write_demo_granule(folder, settings.seed, overwrite=overwrite)
    progress("Reading", 0)
    scene = read_scene(gapped, ReadOptions())
    result = fill_scene(scene, Overlays().align_with(scene), settings, progress=progress)
    progress("Writing", 0)
    for path in (geotiff, netcdf):
        write(result, path, overwrite=overwrite)
    save_figure(before_after(scene, result), picture, overwrite=overwrite)
    return score_result(result, read_scene(truth, ReadOptions(like=scene)), Scoring()), {
        gapped: "the simulated granule",
        truth: "the same without gaps",
        geotiff: "the fill, for a GIS",
        netcdf: "the fill as NetCDF",
        picture: "before and after",
    }
