"""Count each layer's cells before anything is fitted, and tell the user what the counts mean."""

import logging
import math
from collections.abc import Sequence

import dask.array as da
import numpy as np
from scipy.ndimage import distance_transform_edt

from modis_warp.errors import InputError
from modis_warp.gapfill.scheduling import rechunk
from modis_warp.gapfill.settings import MIN_OBSERVED

logger = logging.getLogger(__name__)

_FAR_CELLS = 30
_MUCH = 0.25


def within(observed: da.Array, distance: float) -> da.Array:
    """Return where (layers, rows, columns) is at most `distance` cells from an observation in its layer."""
    reach = math.ceil(min(distance, max(observed.shape)))
    depths = {axis: min(reach, observed.shape[axis]) for axis in (1, 2) if observed.numblocks[axis] > 1}
    near = observed.map_overlap(
        _within, depth=depths, boundary="none", distance=distance, meta=observed._meta
    )
    return rechunk(near, observed.chunks)


def count_cells(observed: da.Array, wanted: da.Array) -> da.Array:
    """Count cells, (layers, 4): observed, missing, wanted, and wanted but far from any observation."""
    kinds = (observed, ~observed, wanted, wanted & ~within(observed, _FAR_CELLS))
    return rechunk(da.stack([kind.sum(axis=(1, 2)) for kind in kinds], axis=1), {1: -1})


def review(counts: np.ndarray, label: str, names: Sequence[str]) -> np.ndarray:
    """Return which layers can be filled, given their `count_cells`. Refuse a scene in which none can."""
    observed, missing, wanted, _ = counts.T
    if not observed.any() or (wanted.any() and (observed < MIN_OBSERVED).all()):
        raise InputError(
            f"{label} has too few observed cells: {observed.max()}, where a fit needs {MIN_OBSERVED}. "
            "Choose another band or a larger area, or mark fewer cells as gaps."
        )
    if not missing.any() and not wanted.any():
        logger.warning(
            f"{label} has no gaps, so its values are unchanged. --quality, --mask or --nodata can mark some."
        )
    elif not wanted.any():
        logger.warning(f"{label} has no gaps within the area to fill, so its values are unchanged.")
    return review_part(counts, label, names)


def review_part(counts: np.ndarray, label: str, names: Sequence[str]) -> np.ndarray:
    """The same for some layers of a stack, which are left empty at worst."""
    observed, _, wanted, far = counts.T
    usable = observed >= MIN_OBSERVED
    if hopeless := [names[layer] for layer in np.flatnonzero(~usable & (wanted > 0)).tolist()]:
        listed = ", ".join(hopeless[:5]) + (f" and {len(hopeless) - 5} more" if len(hopeless) > 5 else "")
        logger.warning(f"{label}: left unfilled, with fewer than {MIN_OBSERVED} observed cells: {listed}.")
    if far[usable].sum() > _MUCH * wanted[usable].sum():
        where = f"{label}, {names[0]}" if len(names) == 1 and names[0] else label
        logger.warning(
            f"{where}: {far[usable].sum() / wanted[usable].sum():.0%} of the fill is far from any "
            f"observation (over {_FAR_CELLS} cells), so look at its standard error. "
            "--region or --max-distance can limit the fill."
        )
    return usable


def review_lazily(counts: da.Array, label: str, names: Sequence[str]) -> da.Array:
    """Review each layer when it is computed, so that one layer of a stack never has to read the others."""
    return counts.map_blocks(_review_layer, label, tuple(names), drop_axis=1, meta=np.empty(0, bool))


def _review_layer(
    counts: np.ndarray, label: str, names: Sequence[str], block_id: tuple[int, ...] = ()
) -> np.ndarray:
    return (review if len(names) == 1 else review_part)(counts, label, [names[block_id[0]]])


def _within(observed: np.ndarray, distance: float) -> np.ndarray:
    if observed.all() or not observed.any():
        return observed
    return (distance_transform_edt(~observed[0]) <= distance)[None]
