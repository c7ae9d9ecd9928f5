"""Open a covariate, and put it on a scene's grid."""

from contextlib import suppress
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.errors import InputError, NoOverlapError
from modis_warp.grids.align import align
from modis_warp.ingest.arrays import as_scene
from modis_warp.ingest.formats import describe, split_source
from modis_warp.ingest.layers import read_unscreened
from modis_warp.ingest.options import Raster, ReadOptions
from modis_warp.ingest.scene import read_scene


def read_covariate(covariate: Raster, scene: xr.DataArray) -> list[Any]:
    """Return a covariate on the scene's grid: whole if it has the scene's layers, else plane by plane."""
    if isinstance(covariate, np.ndarray):
        if covariate.shape[-2:] != scene.shape[-2:]:
            raise InputError(
                f"A covariate has the shape {covariate.shape}, but the scene has {scene.shape}. "
                "Give an array on the scene's grid, or a georeferenced DataArray or file."
            )
        planes = np.where(np.isfinite(covariate), np.ma.filled(covariate.astype(float), np.nan), np.nan)
    else:
        raster = as_scene(covariate if isinstance(covariate, xr.DataArray) else _open(covariate, scene))
        planes = align(raster, scene, resampling=_resampling(raster, scene)).data
    if isinstance(planes, np.ndarray) and not np.isfinite(planes).any():
        named = covariate if isinstance(covariate, str | Path) else "A covariate"
        raise NoOverlapError(f"{named} has no values over the scene. Give a covariate that overlaps it.")
    if planes.shape == scene.shape:
        return [planes]
    return [planes[index] for index in np.ndindex(planes.shape[:-2])]


def _open(source: str | Path, scene: xr.DataArray) -> xr.DataArray:
    path, band = split_source(source)
    # Left to itself a swath opens in cells of 10 km, which may be far coarser than both it and the scene.
    mapped = scene.rio.crs is not None and not is_swath(scene)
    like = scene if mapped and describe(path)["kind"].endswith("swath") else None
    try:
        return read_scene(path, ReadOptions(band=band, like=like))
    except InputError:
        # Class codes make no linear mean, but a yes or no does, such as land and sea.
        with suppress(InputError):
            flags = read_unscreened(source)
            if flags.notnull().any() and (flags.isin([0, 1]) | flags.isnull()).all():
                return flags.assign_attrs(source=path.name)
        raise


def _resampling(raster: xr.DataArray, scene: xr.DataArray) -> str:
    """Average a covariate whose cells are much finer than the scene's, and interpolate any other."""
    if is_swath(raster) or is_swath(scene):
        return "bilinear"
    own, target = (
        abs(transform_of(grid).determinant) * _metres_per_unit(grid) ** 2 for grid in (raster, scene)
    )
    return "average" if 2 * own < target else "bilinear"


def _metres_per_unit(grid: xr.DataArray) -> float:
    return 111_000.0 if grid.rio.crs is not None and grid.rio.crs.is_geographic else 1.0
