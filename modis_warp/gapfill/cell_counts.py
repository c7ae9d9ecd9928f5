"""Count each layer's cells before anything is fitted, and tell the user what the counts mean."""

import logging
from collections.abc import Sequence
from typing import Any

import dask.array as da
import numpy as np

from modis_warp.core.nearness import within
from modis_warp.core.wording import Message, listed
from modis_warp.errors import InputError
from modis_warp.gapfill.scheduling import rechunk
from modis_warp.gapfill.settings import MIN_OBSERVED

logger = logging.getLogger(__name__)

_FAR_CELLS = 30
_MUCH = 0.25


def count_cells(observed: Any, wanted: Any) -> Any:
    """Count cells, (layers, 4): observed, missing, wanted, and wanted but far from any observation."""
    kinds = (observed, ~observed, wanted, wanted & ~within(observed, _FAR_CELLS))
    counts = np.stack([kind.sum(axis=(1, 2)) for kind in kinds], axis=1)
    return counts if isinstance(counts, np.ndarray) else rechunk(counts, {1: -1})


def count_together(observed: da.Array, wanted: da.Array) -> tuple[da.Array, da.Array]:
    """For layers that borrow from each other: the first three of `count_cells`, and the far cells in all.

    A cell is far only if no layer has an observation near it.
    """
    counts = da.stack([kind.sum(axis=(1, 2)) for kind in (observed, ~observed, wanted)], axis=1)
    # Summed over the layers first, so that none has to be kept until all have been read.
    times_wanted = wanted.sum(axis=0, keepdims=True, dtype=np.int32)
    return counts, (times_wanted * ~within(observed.any(axis=0, keepdims=True), _FAR_CELLS)).sum()


def review(counts: np.ndarray, label: str, names: Sequence[str]) -> np.ndarray:
    """Return which layers can be filled, given their `count_cells`. Refuse a scene in which none can."""
    _review_whole(counts, label)
    return review_part(counts, label, names)


def review_part(counts: np.ndarray, label: str, names: Sequence[str]) -> np.ndarray:
    """The same for some layers of a stack, which are left empty at worst."""
    observed, _, wanted, far = counts.T
    usable = observed >= MIN_OBSERVED
    _warn_if_unfilled(usable, wanted, label, names)
    where = f"{label}, {names[0]}" if len(names) == 1 and names[0] else label
    _warn_if_far(far[usable].sum(), wanted[usable].sum(), where)
    return usable


def review_together(
    counts: np.ndarray, far: int, usable: np.ndarray, label: str, names: Sequence[str], *, needs_gaps: bool
) -> None:
    """The same, given `count_together`, where the `usable` layers may include dates without observations."""
    observed, _, wanted = counts.T
    # A series without gaps can still be cleaned, or given on other dates.
    if needs_gaps:
        _review_whole(counts, label)
    elif not usable.any():
        raise _too_few(observed, label)
    if empty := int((usable & (observed < MIN_OBSERVED) & (wanted > 0)).sum()):
        logger.info(
            f"{label}: {empty:,} of {len(counts):,} layers have fewer than {MIN_OBSERVED} observed "
            "cells, and are filled from the dates around them."
        )
    _warn_if_unfilled(usable, wanted, label, names)
    _warn_if_far(far, wanted.sum(), label)


def review_lazily(counts: da.Array, label: str, names: Sequence[str]) -> da.Array:
    """Review each layer when it is computed, so that one layer of a stack never has to read the others."""
    return counts.map_blocks(_review_layer, label, tuple(names), drop_axis=1, meta=np.empty(0, bool))


def _review_layer(
    counts: np.ndarray, label: str, names: Sequence[str], block_id: tuple[int, ...] = ()
) -> np.ndarray:
    return (review if len(names) == 1 else review_part)(counts, label, [names[block_id[0]]])


def _review_whole(counts: np.ndarray, label: str) -> None:
    observed, missing, wanted = counts.T[:3]
    if not observed.any() or (wanted.any() and (observed < MIN_OBSERVED).all()):
        raise _too_few(observed, label)
    if not missing.any() and not wanted.any():
        logger.warning(
            f"{label} has no gaps, so its values are unchanged. "
            + Message("{--quality}, {--mask} or {--nodata} can mark some.")
        )
    elif not wanted.any():
        logger.warning(f"{label} has no gaps within the area to fill, so its values are unchanged.")


def _too_few(observed: np.ndarray, label: str) -> InputError:
    return InputError(
        f"{label} has too few observed cells: {observed.max()}, where a fit needs {MIN_OBSERVED}. "
        "Choose another band or a larger area, or mark fewer cells as gaps."
    )


def _warn_if_unfilled(usable: np.ndarray, wanted: np.ndarray, label: str, names: Sequence[str]) -> None:
    if hopeless := [names[layer] for layer in np.flatnonzero(~usable & (wanted > 0)).tolist()]:
        logger.warning(
            f"{label}: left unfilled, with fewer than {MIN_OBSERVED} observed cells: {listed(hopeless, 5)}."
        )


def _warn_if_far(far: int, wanted: int, where: str) -> None:
    if far > _MUCH * wanted:
        logger.warning(
            f"{where}: {far / wanted:.0%} of the fill is far from any observation (over {_FAR_CELLS} "
            "cells), so look at its standard error. "
            + Message("{--region} or {--max-distance} can limit the fill.")
        )
