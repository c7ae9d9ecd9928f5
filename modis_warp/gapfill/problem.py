"""Gather a scene and the user's mask, region and covariates into the arrays that a fill works on."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.conventions import DOMAIN
from modis_warp.errors import InputError
from modis_warp.gapfill import survey
from modis_warp.gapfill.borrowing import offered_layers
from modis_warp.gapfill.scenes import as_scene, label_of, layer_names
from modis_warp.gapfill.scheduling import compute
from modis_warp.gapfill.tiles import Tiling
from modis_warp.georeference import is_swath, transform_of
from modis_warp.ingest.align import align
from modis_warp.ingest.masks import read_mask, read_region
from modis_warp.ingest.scene import describe, open_scene

logger = logging.getLogger(__name__)

# A file, or an array on the scene's grid, or a DataArray on any grid.
Raster = str | Path | xr.DataArray | np.ndarray


@dataclass(frozen=True)
class Problem:
    """Lazy arrays of shape (layers, rows, columns), one core of one layer to a chunk."""

    values: da.Array  # NaN where missing or masked
    wanted: da.Array
    covariates: list[da.Array]
    offers: list[da.Array]

    def inputs(self, tiling: Tiling) -> da.Array:
        """The channels that `blocks` describes."""
        channels = [self.values, self.wanted, *self.covariates, *self.offers]
        return tiling.cores(da.stack([channel.astype(self.values.dtype) for channel in channels], axis=1))


def pose(
    scene: xr.DataArray,
    tiling: Tiling,
    *,
    mask: Raster | None,
    region: Raster | None,
    max_distance: float | None,
    covariates: Raster | Sequence[Raster],
    noise_free: bool,
    borrow: bool = False,
) -> Problem:
    """Decide which cells are observed and which are wanted. Of a lazy scene nothing is computed."""

    def in_tiles(array: Any) -> da.Array:
        return _in_tiles(array, scene.shape, tiling)

    values = in_tiles(scene.data)
    if mask is not None:
        values = da.where(in_tiles(read_mask(mask, scene).data), np.nan, values)
    observed = da.isfinite(values)
    wanted = da.ones_like(observed) if noise_free else ~observed
    if DOMAIN in scene.coords:
        wanted &= in_tiles(scene[DOMAIN].broadcast_like(scene).transpose(*scene.dims).data.astype(bool))
    if region is not None:
        wanted &= in_tiles(read_region(region, scene).data)
    if max_distance is not None:
        if not isinstance(max_distance, Real) or not float(max_distance) > 0:
            raise InputError(f"The maximum distance is {max_distance!r}. Give a positive number of cells.")
        wanted &= survey.within(observed, float(max_distance))

    if isinstance(covariates, str | Path | xr.DataArray | np.ndarray):
        covariates = [covariates]
    aligned = [in_tiles(plane) for covariate in covariates for plane in _aligned(covariate, scene)]
    if borrow and len(values) == 1:
        logger.warning(
            f"{label_of(scene)} has one layer, and none to borrow from. Read more with --band all."
        )
    offers = offered_layers(values, scene.shape[:-2]) if borrow else []

    counts = survey.count_cells(observed, wanted)
    usable: np.ndarray | da.Array
    if scene.chunks is None:
        usable = survey.review(compute(counts)[0], label_of(scene), layer_names(scene))
    else:
        usable = survey.review_lazily(counts, label_of(scene), layer_names(scene))
    return Problem(values, wanted & usable[:, None, None], aligned, offers)


def _in_tiles(array: Any, shape: tuple[int, ...], tiling: Tiling) -> da.Array:
    """Broadcast to the scene's shape, and flatten the leading dimensions into one."""
    chunks = (*[1] * (array.ndim - 2), tiling.heights, tiling.widths)
    lazy = array.rechunk(chunks) if isinstance(array, da.Array) else da.from_array(array, chunks, name=False)
    whole = da.broadcast_to(lazy, shape, (*[1] * (len(shape) - 2), *chunks[-2:]))
    return tiling.cores(whole.reshape(math.prod(shape[:-2]), *shape[-2:], merge_chunks=False))


def _aligned(covariate: Raster, scene: xr.DataArray) -> list[Any]:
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
        raise InputError(f"{named} has no values over the scene. Give a covariate that overlaps it.")
    if planes.shape == scene.shape:
        return [planes]
    return [planes[index] for index in np.ndindex(planes.shape[:-2])]


def _open(path: str | Path, scene: xr.DataArray) -> xr.DataArray:
    # Left to itself a swath opens in cells of 10 km, which may be far coarser than both it and the scene.
    mapped = scene.rio.crs is not None and not is_swath(scene)
    return open_scene(path, like=scene if mapped and describe(path)["kind"].endswith("swath") else None)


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
