"""Gather a scene and the user's mask, region and covariates into the arrays that a fill works on."""

import logging
import math
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from numbers import Real
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import Blockwise
from dask.graph_manipulation import clone

from modis_warp.conventions import DOMAIN
from modis_warp.errors import InputError
from modis_warp.gapfill import survey
from modis_warp.gapfill.blocks import VALUES, WANTED
from modis_warp.gapfill.borrowing import offered_layers
from modis_warp.gapfill.scenes import as_scene, label_of, layer_names
from modis_warp.gapfill.scheduling import compute, compute_here
from modis_warp.gapfill.tiles import Tiling, rechunk
from modis_warp.georeference import is_swath, transform_of
from modis_warp.ingest.align import align
from modis_warp.ingest.masks import read_mask, read_region
from modis_warp.ingest.scene import describe, open_scene
from modis_warp.ingest.unscreened import read_unscreened

logger = logging.getLogger(__name__)

# A file, or an array on the scene's grid, or a DataArray on any grid.
Raster = str | Path | xr.DataArray | np.ndarray
# No tile is finished before the counts and the overview are. A larger layer is read once for those and once
# for its tiles, so that Dask need not hold all of it in between.
_READ_TWICE_ABOVE_CELLS = 16_000_000


@dataclass(frozen=True)
class Problem:
    """What is to be filled, and from what."""

    inputs: da.Array  # see `blocks`; one core of one layer to a chunk
    first_pass: da.Array  # the same values, for the counts and the overview
    usable: np.ndarray | da.Array  # (layers, 1, 1, 1): whether a layer has observations enough
    covariate_count: int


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
    if max_distance is not None and not (isinstance(max_distance, Real) and float(max_distance) > 0):
        raise InputError(f"The maximum distance is {max_distance!r}. Give a positive number of cells.")
    if borrow and math.prod(scene.shape[:-2]) == 1:
        logger.warning(
            f"{label_of(scene)} has one layer, and none to borrow from. Read more with --band all."
        )
    if isinstance(covariates, str | Path | xr.DataArray | np.ndarray):
        covariates = [covariates]
    aligned = [plane for covariate in covariates for plane in _aligned(covariate, scene)]
    masked = None if mask is None else read_mask(mask, scene).data
    limits = [] if region is None else [read_region(region, scene).data]
    if DOMAIN in scene.coords:
        limits.append(scene[DOMAIN].variable.set_dims(scene.sizes).data.astype(bool, copy=False))

    def gather(source: Any, *others: Any) -> da.Array:
        values = _in_tiles(source, scene.shape, tiling)
        if masked is not None:
            values = da.where(_in_tiles(masked, scene.shape, tiling), np.nan, values)
        wanted = da.isnan(values) | noise_free
        for limit in limits:
            wanted &= _in_tiles(limit, scene.shape, tiling)
        if max_distance is not None:
            wanted &= survey.within(da.isfinite(values), max_distance)
        channels = [values, wanted, *(_in_tiles(other, scene.shape, tiling) for other in others)]
        channels += offered_layers(values, scene.shape[:-2]) if borrow else []
        return tiling.cores(da.stack([channel.astype(values.dtype) for channel in channels], axis=1))

    inputs = gather(scene.data, *aligned)
    large = math.prod(scene.shape[-2:]) > _READ_TWICE_ABOVE_CELLS
    first_pass = gather(*map(_read_again, (scene.data, *aligned))) if large else inputs
    counts = survey.count_cells(da.isfinite(first_pass[:, VALUES]), first_pass[:, WANTED] > 0)
    usable: np.ndarray | da.Array
    if scene.chunks is None:
        (totals,) = compute_here(counts) if inputs.npartitions == 1 else compute(counts)
        usable = survey.review(totals, label_of(scene), layer_names(scene))
    else:
        usable = survey.review_lazily(counts, label_of(scene), layer_names(scene))
    return Problem(inputs, first_pass, usable[:, None, None, None], len(aligned))


def _read_again(array: Any) -> Any:
    """The same values under other task names, if they come from a plain read; Dask clones no more safely."""
    if isinstance(array, da.Array) and all(
        isinstance(layer, Blockwise) or name.startswith("original-")
        for name, layer in array.dask.layers.items()
    ):
        return clone(array)
    return array


def _in_tiles(array: Any, shape: tuple[int, ...], tiling: Tiling) -> da.Array:
    """Broadcast to the scene's shape, and flatten the leading dimensions into one."""
    chunks = (*[1] * (array.ndim - 2), tiling.heights, tiling.widths)
    lazy = rechunk(array, chunks) if isinstance(array, da.Array) else da.from_array(array, chunks, name=False)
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
    like = scene if mapped and describe(path)["kind"].endswith("swath") else None
    try:
        return open_scene(path, like=like)
    except InputError:
        # Class codes make no linear mean, but a yes or no does, such as land and sea.
        with suppress(InputError):
            flags = read_unscreened(path)
            if flags.notnull().any() and (flags.isin([0, 1]) | flags.isnull()).all():
                return flags.assign_attrs(source=Path(path).name)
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
