"""Let a layer of a stack use other layers as covariates: the days around it, or the other bands."""

import dask.array as da
import numpy as np

# Layers on offer along each leading dimension, nearest first, and how many of them one tile takes.
_OFFERED = 8
_TAKEN = 4
_LEAST_SHARED_CELLS = 30
_LEAST_PROMISE = 0.02


def offered_layers(values: da.Array, leading_shape: tuple[int, ...]) -> list[da.Array]:
    """Return arrays like `values` (layers, rows, columns) that hold each layer's nearest other layers.

    `values` has one layer to a chunk, and its first axis was flattened from `leading_shape`.
    """
    flat_index = np.arange(len(values)).reshape(leading_shape)
    offers = []
    for axis, size in enumerate(leading_shape):
        nearest = np.array([_nearest_others(at, size) for at in range(size)], dtype=int)
        offers += [values.blocks[flat_index.take(other, axis).ravel().tolist()] for other in nearest.T]
    return offers


def choose_donors(values: np.ndarray, wanted: np.ndarray, offers: np.ndarray) -> np.ndarray:
    """Return the `offers` (count, rows, columns) that resemble `values` and are clear where it is not."""
    promise = np.array([_promise(values, wanted, offer) for offer in offers])
    best = np.argsort(-promise, kind="stable")[:_TAKEN]
    return offers[best[promise[best] >= _LEAST_PROMISE]]


def _nearest_others(at: int, size: int) -> list[int]:
    around = range(max(0, at - _OFFERED), min(size, at + _OFFERED + 1))
    return sorted(around, key=lambda other: abs(other - at))[1 : _OFFERED + 1]


def _promise(values: np.ndarray, wanted: np.ndarray, offer: np.ndarray) -> float:
    """The share of variance that `offer` explains, times the share of wanted cells that it covers."""
    clear = np.isfinite(offer)
    shared = clear & np.isfinite(values)
    if shared.sum() < _LEAST_SHARED_CELLS or np.ptp(values[shared]) == 0 or np.ptp(offer[shared]) == 0:
        return 0.0
    return float(np.corrcoef(values[shared], offer[shared])[0, 1] ** 2 * clear[wanted].mean())
