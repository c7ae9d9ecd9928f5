"""Gather a scene and the user's mask, region and covariates into the arrays that a fill works on."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.blockwise import Blockwise
from dask.graph_manipulation import clone

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.labels import label_of, layer_names
from modis_warp.core.nearness import within
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.gapfill import cell_counts
from modis_warp.gapfill.scheduling import compute, compute_here, rechunk
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles.channels import VALUES, WANTED
from modis_warp.gapfill.tiles.tiling import Tiling

# No tile is finished before the counts and the surroundings are. A larger layer is read once for those and
# once for its tiles, so that Dask need not hold all of it in between.
_READ_TWICE_ABOVE_CELLS = 16_000_000


@dataclass(frozen=True)
class Problem:
    """What is to be filled, and from what."""

    inputs: da.Array  # see `channels`; one core of one layer to a chunk
    first_pass: da.Array  # the same values, for the counts and the surroundings
    usable: np.ndarray | da.Array  # (layers, 1, 1, 1): whether a layer has observations enough


@dataclass(frozen=True)
class Ingredients:
    """The arrays from which the inputs are made. Each broadcasts to the scene's shape."""

    values: Any
    masks: tuple[Any, ...]  # true where a cell is a gap although it holds a value
    limits: tuple[Any, ...]  # a cell is wanted only where all of these are true
    covariates: tuple[Any, ...]
    wants_observed: bool
    max_distance: float | None

    @classmethod
    def of(cls, scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings) -> "Ingredients":
        limits = [] if overlays.region is None else [overlays.region]
        if DOMAIN in scene.coords:
            domain = scene[DOMAIN].variable.astype(bool, copy=False)
            limits.append(
                domain.set_dims(scene.sizes if domain.dims != scene.dims[-2:] else domain.dims).data
            )
        return cls(
            scene.data,
            () if overlays.masked is None else (overlays.masked,),
            tuple(limits),
            tuple(overlays.covariates),
            # Any observed cell may turn out to be one that is to be cleaned.
            bool(settings.noise_free or settings.clean),
            settings.max_distance,
        )

    @property
    def arrays(self) -> tuple[Any, ...]:
        return self.values, *self.masks, *self.limits, *self.covariates

    def each(self, change: Callable[[Any], Any]) -> "Ingredients":
        """Return the ingredients with a `change` made to every array."""
        masks, limits, covariates = (
            tuple(map(change, arrays)) for arrays in (self.masks, self.limits, self.covariates)
        )
        return replace(self, values=change(self.values), masks=masks, limits=limits, covariates=covariates)

    def channels(self) -> list[Any]:
        """The input channels, of arrays that are all NumPy's or all Dask's."""
        values = self.values
        for masked in self.masks:
            values = np.where(masked, np.nan, values)
        wanted = np.ones_like(values, bool) if self.wants_observed else np.isnan(values)
        for limit in self.limits:
            wanted = wanted & limit
        if self.max_distance is not None:
            wanted &= within(np.isfinite(values), self.max_distance)
        return [values, wanted, *self.covariates]


def assemble_problem(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, tiling: Tiling
) -> Problem:
    """Decide which cells are observed and which are wanted. Of a lazy scene nothing is computed."""
    label, names = label_of(scene), layer_names(scene)
    if scene.chunks is None and tiling.count * len(names) == 1:
        # For one block in memory, a graph would cost more than its work.
        block = _gather(scene, overlays, settings, lambda array: _in_memory(array, scene.shape))
        whole = da.from_array(block, block.shape, name=False)
        return Problem(whole, whole, cell_counts.review(_count(block), label, names)[:, None, None, None])
    first_pass = inputs = gather_inputs(scene, overlays, settings, tiling)
    if math.prod(scene.shape[-2:]) > _READ_TWICE_ABOVE_CELLS:
        again = replace(overlays, covariates=list(map(_read_again, overlays.covariates)))
        first_pass = gather_inputs(
            scene.copy(deep=False, data=_read_again(scene.data)), again, settings, tiling
        )
    usable: np.ndarray | da.Array
    if scene.chunks is None:
        usable = cell_counts.review(compute(_count(first_pass))[0], label, names)
    else:
        usable = cell_counts.review_lazily(_count(first_pass), label, names)
    return Problem(inputs, first_pass, usable[:, None, None, None])


def gather_inputs(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, tiling: Tiling
) -> da.Array:
    """Return the lazy inputs (see `channels`), one core of one layer to a chunk."""
    return tiling.cores(
        _gather(scene, overlays, settings, lambda array: _in_tiles(array, scene.shape, tiling))
    )


def _gather(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, as_layers: Callable[[Any], Any]
) -> Any:
    """The inputs, NumPy's or Dask's as `as_layers` makes each array (layers, rows, columns)."""
    channels = Ingredients.of(scene, overlays, settings).each(as_layers).channels()
    return np.stack([channel.astype(scene.dtype) for channel in channels], axis=1)


def _count(inputs: Any) -> Any:
    return cell_counts.count_cells(np.isfinite(inputs[:, VALUES]), inputs[:, WANTED] > 0)


def _in_memory(array: Any, shape: tuple[int, ...]) -> np.ndarray:
    return np.broadcast_to(compute_here(array)[0], shape).reshape(1, *shape[-2:])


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
