"""The whole path on a simulated granule and on a simulated series, whose truths are known."""

from dataclasses import replace
from pathlib import Path
from typing import Any

from modis_warp.core.files import check_writable
from modis_warp.core.progress import Progress, silent
from modis_warp.evaluation.choices import Scoring
from modis_warp.evaluation.scoring import score_result
from modis_warp.gapfill.fill import check_usable, fill_scene
from modis_warp.gapfill.settings import Settings
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.overlays import Overlays, align_overlays
from modis_warp.ingest.scene import read_scene
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.stack import read_series
from modis_warp.jobs.guards import make_folder
from modis_warp.output.figures import before_after, save_figure
from modis_warp.output.series_figures import maps_of_dates
from modis_warp.output.write import write
from modis_warp.sample.granule import write_demo_granule
from modis_warp.sample.series import simulate_series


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
    result = fill_scene(scene, align_overlays(Overlays(), scene), settings, progress=progress)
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


def run_series_demo(
    folder: Path, settings: Settings, *, overwrite: bool = False, progress: Progress = silent
) -> tuple[dict[str, Any], dict[Path, str]]:
    """The same for a series, whose dates go to a folder of their own."""
    gapped, truth = simulate_series(settings.seed)
    days, cube, picture = (folder / name for name in ("series", "series_filled.nc", "series_filled.png"))
    paths = [days / f"simulated_lst_{day}.tif" for day in gapped["time"].to_numpy().astype("datetime64[D]")]
    make_folder(days)
    for path in (*paths, cube, picture):
        check_writable(path, overwrite=overwrite)

    progress("Simulating a series", 0)
    for path, layer in zip(paths, gapped, strict=True):
        write(layer, path, overwrite=overwrite)
    stack = read_series(paths, ReadOptions(), SeriesOptions(), progress).stack
    overlays = align_overlays(Overlays(), stack)
    result = fill_scene(stack, overlays, replace(settings, borrow=True), progress=progress)
    progress("Writing", 0)
    write(result, cube, overwrite=overwrite)
    save_figure(maps_of_dates(stack, result), picture, overwrite=overwrite)
    return score_result(result, truth, Scoring()), {
        days: f"a simulated series of {len(paths)} dates",
        cube: "the series, filled",
        picture: "some of its dates, before and after",
    }
