"""Let the tiles of a stretch learn from afar, through one fill of every few cells of the whole grid.

A date that is cloudy all over one tile may be clear in the next. Alone, that tile would take its level from
the other dates, and differ from its neighbour.
"""

import math

import numpy as np
from scipy.ndimage import gaussian_filter

from modis_warp.gapfill.tiles.channels import MEAN, PREDICTED, SPREAD
from modis_warp.gapfill.tiles.tiling import Tile

_CELLS = 110**2
# In the overview's cells. Only the broad difference is taken over, since a tile knows the detail better.
_SMOOTHING = 3.0
# A broad difference of so many of a tile's standard errors is taken over in full.
_SURPRISE = 2.0


def overview_step(shape: tuple[int, ...]) -> int:
    """The overview holds every so many rows and columns of (..., rows, columns)."""
    return max(2, math.ceil(math.sqrt(shape[-2] * shape[-1] / _CELLS)))


def amend(outputs: np.ndarray, wanted: np.ndarray, overview: np.ndarray, tile: Tile, samples: int) -> None:
    """Change a tile's `outputs` in place, where the `overview`'s outputs are surer or the tile has none.

    `wanted` is (layers, rows, columns). The `samples` always take their broad errors from the overview's,
    which makes them joint across the tiles.
    """
    tiling = tile.tiling
    (top, left), shape = tiling.corner(tile.row, tile.column), (sum(tiling.heights), sum(tiling.widths))
    rows, columns = top + np.arange(wanted.shape[1]), (left + np.arange(wanted.shape[2])) % shape[1]
    step, errors = overview_step(shape), slice(outputs.shape[1] - samples, None)
    # Tiles' samples are weighted as if they were independent. What they share needs the rest of the weight.
    of_shared = np.sqrt(np.maximum(tile.taper, 0))
    shared = np.ix_(rows % step == 0, columns % step == 0)
    down, across = (
        _interpolation(axis / step, size).astype(outputs.dtype)
        for axis, size in zip((rows, columns), overview.shape[2:], strict=True)
    )
    # Only the part of the overview that lies under the tile is needed.
    under = [np.flatnonzero(weights.any(axis=0)) for weights in (down, across)]
    down, across, overview = (
        down[:, under[0]],
        across[:, under[1]],
        overview.take(under[0], 2).take(under[1], 3),
    )
    places = np.ix_(
        *(
            np.searchsorted(own, axis[axis % step == 0] // step)
            for axis, own in zip((rows, columns), under, strict=True)
        )
    )

    def on_tile(images: np.ndarray) -> np.ndarray:
        return down @ (images.astype(outputs.dtype) @ across.T)

    for own, own_wanted, coarse in zip(outputs, wanted, overview, strict=True):
        sampled = np.zeros((SPREAD + 1, *coarse.shape[1:]))
        sampled[:, places[0], places[1]] = own[: SPREAD + 1, shared[0], shared[1]]
        compared = (sampled[SPREAD] > 0) & (coarse[PREDICTED] > 0)
        if compared.any():
            # The overview counts in full where its variance is half of the tile's, and not at all where the
            # two are equal.
            images = sampled[SPREAD] ** 2, coarse[SPREAD] ** 2, coarse[MEAN] - sampled[MEAN]
            variance, of_overview, difference = _smooth(np.stack(images), compared)
            variance += 1e-100
            ratio = of_overview / variance
            ratio = np.where(ratio > 0, ratio, 1)
            # It has seen all that the tile has, and more. So it also counts, however unsure it is, where the
            # two differ by more than the tile's error allows.
            surprise = (difference**2 / variance - 1) / (_SURPRISE**2 - 1)
            share = np.clip(np.maximum(2 * (1 - ratio), surprise), 0, 1)
            if share.any():
                own[MEAN] += own[PREDICTED] * on_tile(share * difference)
                own[SPREAD:] *= on_tile(np.sqrt(1 + share * (ratio - 1)))
            if samples:
                mine = np.zeros((samples, *coarse.shape[1:]))
                mine[:, places[0], places[1]] = own[errors, shared[0], shared[1]]
                # The overview's errors are brought to the size of the tile's.
                theirs = coarse[errors] * np.sqrt((1 + share * (ratio - 1)) / ratio)
                old, new = (own[PREDICTED] * on_tile(_smooth(each, compared)) for each in (mine, theirs))
                own[errors] = _resized(own[errors] - old, own[errors], old) + of_shared * new
        elif not own[PREDICTED].any():
            weight = on_tile(coarse[PREDICTED])
            taken = own_wanted & (weight > 0)
            own[PREDICTED:, taken] = on_tile(coarse[PREDICTED:])[:, taken] / weight[taken]
            own[errors] *= of_shared


def _resized(detail: np.ndarray, whole: np.ndarray, broad: np.ndarray) -> np.ndarray:
    """The `detail` of some errors, with all of the `whole`'s variance that its `broad` part lacks.

    The two parts were correlated, and will not be once the broad one is exchanged.
    """
    return detail * np.sqrt(max((whole**2).sum() - (broad**2).sum(), 0) / ((detail**2).sum() + 1e-100))


def _smooth(image: np.ndarray, known: np.ndarray) -> np.ndarray:
    """Local means of the `known` cells, and 0 far from them."""
    sums, weights = (
        gaussian_filter(np.where(known, part, 0.0), _SMOOTHING, axes=(-2, -1)) for part in (image, 1.0)
    )
    return sums / (weights + 1e-300)


def _interpolation(positions: np.ndarray, size: int) -> np.ndarray:
    """(positions, size): the weights of linear interpolation, which stays level beyond the last node."""
    return np.maximum(1 - np.abs(np.minimum(positions, size - 1)[:, None] - np.arange(size)), 0)
