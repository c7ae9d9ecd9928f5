"""Read back a series that `fill` wrote as a folder, with a file for each date."""

from collections.abc import Iterator
from pathlib import Path

import xarray as xr

from modis_warp.errors import InputError
from modis_warp.ingest.formats import describe
from modis_warp.ingest.results import is_result, open_result

_SUFFIXES = (".tif", ".tiff", ".nc")


def _result_files(folder: Path) -> list[Path]:
    """The results in a folder. Any other raster there must be readable, or it may be a damaged date."""
    rasters = sorted(
        path
        for path in folder.iterdir()
        if path.suffix.lower() in _SUFFIXES and not path.name.startswith(".")
    )
    if not (results := [path for path in rasters if is_result(path)]):
        raise InputError(f"{folder} holds no result of modis-warp. Name a folder that `fill --series` wrote.")
    for path in sorted(set(rasters) - set(results)):
        describe(path)
    return results


def dated_results(folder: Path) -> Iterator[xr.Dataset]:
    """Each result in a folder in turn, with a dimension ``time``. They share a grid, and no date repeats."""
    files, dates, grid = _result_files(folder), dict[object, Path](), None
    for path in files:
        result = open_result(path)
        if "time" not in result.coords:
            raise InputError(f"{path} has no date, so {folder} is no series. Name one file.")
        result = result if "time" in result.dims else result.expand_dims("time")
        own = result.rio.crs, result.rio.transform(), result.rio.shape
        if own != (grid := grid or own):
            raise InputError(
                f"{path} is not on the grid of {files[0].name}. Keep each series in its own folder."
            )
        for date in result["time"].to_numpy():
            if dates.setdefault(date, path) != path:
                raise InputError(f"{dates[date]} and {path.name} hold the same date. Move one of them away.")
        yield result
