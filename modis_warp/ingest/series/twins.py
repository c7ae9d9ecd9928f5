"""Layers that are one picture: a catalogue gives each tile of a pass its own time, seconds from the next."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.dates import as_datetime64
from modis_warp.core.labels import label_of
from modis_warp.core.overlays import AlignedOverlays

logger = logging.getLogger(__name__)

NEXT_TILE = np.timedelta64(59, "s")
# A longer run of such times is a series in its own right, as a rapid scan is.
_ONE_PASS = np.timedelta64(5, "m")


def twin_groups(times: np.ndarray, *, model_calendar: bool = False) -> list[np.ndarray]:
    """Return, in order of time, the positions of the `times` that make each picture.

    A model has no passes, and its 30 February lies within a second of 1 March (see `core.dates`).
    """
    order = np.argsort(times, kind="stable")

    def parted(positions: np.ndarray, gap: np.timedelta64) -> list[np.ndarray]:
        return np.split(positions, np.flatnonzero(np.diff(times[positions]) > gap) + 1)

    runs, groups = parted(order, NEXT_TILE) if times.size else [], []
    for run in runs:
        is_pass = not model_calendar and len(runs) > 1 and times[run[-1]] - times[run[0]] <= _ONE_PASS
        groups += [run] if is_pass else parted(run, np.timedelta64(0, "s"))
    return groups


def join_twins(stack: xr.DataArray, overlays: AlignedOverlays) -> tuple[xr.DataArray, AlignedOverlays]:
    """Average the twins of a scene with a dimension ``time``, each without what its own mask hides."""
    groups = twin_groups(
        as_datetime64(stack["time"].to_numpy()), model_calendar=stack["time"].dtype == object
    )
    if len(groups) == stack.sizes["time"]:
        return stack, overlays
    logger.info(
        f"{label_of(stack)}: layers of the same time, or seconds apart, are joined, which leaves "
        f"{len(groups):,} dates of {stack.sizes['time']:,}."
    )
    axis = stack.dims.index("time") - stack.ndim

    def joined(values: Any, join: Any) -> Any:
        if values is None or values.ndim < -axis or values.shape[axis] == 1:
            return values
        by_date = np.moveaxis(values, axis, 0)
        return np.stack([join(by_date[group]) for group in groups], axis)

    values = stack.data if overlays.masked is None else np.where(overlays.masked, np.nan, stack.data)
    firsts = stack.isel(time=[group[0] for group in groups])
    return firsts.copy(deep=False, data=joined(values, _mean).astype(stack.dtype)), replace(
        overlays,
        masked=joined(overlays.masked, lambda layers: layers.all(axis=0)),
        region=joined(overlays.region, lambda layers: layers.any(axis=0)),
        covariates=[joined(covariate, _mean) for covariate in overlays.covariates],
    )


def _mean(layers: Any) -> Any:
    known = np.isfinite(layers)
    counts = known.sum(axis=0)
    return np.where(known, layers, 0).sum(axis=0) / np.where(counts > 0, counts, np.nan).astype(layers.dtype)
