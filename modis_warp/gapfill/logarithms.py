"""Fill a skewed, positive quantity in its logarithm, and give the result back in the data's units."""

import logging
import math
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core import conventions as names
from modis_warp.core.conventions import Status
from modis_warp.core.labels import label_of
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.gapfill.settings import Settings

logger = logging.getLogger(__name__)

# The logarithm is suggested for values more skewed than this, whose 99th percentile is so many times their
# 1st.
_SKEWNESS, _SPAN = 2.5, 20
_LEAST_VALUES, _MOST_VALUES = 200, 100_000


def to_logs(scene: xr.DataArray, overlays: AlignedOverlays) -> xr.DataArray:
    """The logarithm of the scene. A lazy scene is refused only when it is computed."""
    values = scene.data
    if overlays.masked is not None:
        masked = overlays.masked if isinstance(values, da.Array) else np.asarray(overlays.masked)
        values = np.where(masked, np.nan, values)
    label = label_of(scene)
    logs = (
        values.map_blocks(_log, label, meta=values._meta)
        if isinstance(values, da.Array)
        else _log(values, label)
    )
    return scene.copy(deep=False, data=logs)


def _log(values: np.ndarray, label: str) -> np.ndarray:
    if (values <= 0).any():
        raise InputError(
            f"{label} has values of zero or less, down to {np.nanmin(values):g}, which have no logarithm. "
            + Message("Mark them as gaps with {--nodata} or {--mask}, or leave out {--transform log}.")
        )
    return np.log(values)


def from_logs(logs: dict[str, Any], scene: xr.DataArray, settings: Settings) -> dict[str, Any]:
    """The arrays of a result for `scene`, from those for its logarithm. They end in (layers, rows, columns).

    The prediction and its error are the mean and the standard deviation of the lognormal distribution.
    """
    status, largest = logs[names.STATUS], np.log(np.finfo(scene.dtype).max) - 1
    variance = logs[names.STANDARD_ERROR].astype(float) ** 2

    def exp(exponent: Any) -> Any:
        return np.exp(np.minimum(exponent, largest)).astype(scene.dtype)

    def restored(exponent: Any) -> Any:
        # Observations that were not predicted come back to the last bit.
        is_kept = (status == int(Status.OBSERVED)) & (variance == 0)
        return np.where(is_kept, scene.data.reshape(status.shape), np.clip(exp(exponent), *settings.limits))

    log_mean = logs[names.PREDICTION] + variance / 2
    return logs | {
        names.PREDICTION: restored(log_mean),
        names.STANDARD_ERROR: exp(log_mean + variance / 2)
        * np.sqrt(-np.expm1(-variance)).astype(scene.dtype),
        **{name: restored(logs[name]) for name in (names.QUANTILES, names.SAMPLES) if name in logs},
    }


def suggest_logs(values: np.ndarray) -> None:
    """Tell the user if these `values` (..., rows, columns) would be better filled in their logarithm."""
    layers = values.reshape(math.prod(values.shape[:-2]), *values.shape[-2:])
    step = math.isqrt(layers[0].size // _MOST_VALUES) + 1
    # Bands may differ in their units, so one layer speaks for all.
    known = max(layers[:, ::step, ::step], key=lambda layer: np.isfinite(layer).sum())
    known = known[np.isfinite(known)].astype(float)
    if len(known) < _LEAST_VALUES or known.min() <= 0:
        return
    low, high = np.quantile(known, [0.01, 0.99])
    if high > _SPAN * low and _skewness(known) > max(_SKEWNESS, 2 * abs(_skewness(np.log(known)))):
        logger.warning(
            Message(
                "The values are positive and strongly skewed, so a few large ones will dominate their gaps. "
                "{--transform log} is likely to fill them better."
            )
        )


def _skewness(values: np.ndarray) -> float:
    return float((((values - values.mean()) / values.std()) ** 3).mean())
