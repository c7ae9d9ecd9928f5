"""Hold the standard errors to the scene itself.

The scene's own gaps are moved onto observed cells, which are then predicted from the rest. How far those
predictions miss, in standard errors, says how much to widen or narrow the errors at each depth in a gap.
"""

import math
from collections.abc import Callable, Iterator

import numpy as np

from modis_warp.engine.gaps import cuts_of_image
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.smoothing import blur
from modis_warp.gapfill.settings import MIN_OBSERVED

# Cuts are made until they hold so many cells in all. None takes more than a share of the observations.
_ENOUGH_CELLS, _MOST_CUTS, _MOST_SHARE = 8000, 4, 0.4
# The depths, in cells, at which a factor is estimated. Between them it is interpolated in the logarithm.
_DEPTHS = np.array([1.0, 4.0, 16.0])
# The prior that the model's own standard error is right is worth this many independent misses.
_PRIOR_MISSES = 100
_LEVEL, _NORMAL_QUANTILE = 0.95, 1.96
# Errors are smoothed over so many cells, not at all at the first depth and in full from the second.
_SMOOTHING, _SHORE, _OPEN = 2.0, 2.0, 5.0


def error_factors(
    backend: Backend, observed: np.ndarray, wanted: np.ndarray, misses: Callable[[np.ndarray], np.ndarray]
) -> np.ndarray:
    """What to multiply the standard errors of the `wanted` cells by. Both masks are (rows, columns).

    ``misses(cut)`` predicts the cells of a mask from the other observations, and returns truth less
    prediction in standard errors.
    """
    depths = backend.to_host(_depths(backend, observed))[wanted]
    optimism = _optimism(int(observed.sum()))
    cuts = list(_cuts(observed, typical_depth=float(np.quantile(depths, 0.9))))
    if not cuts:
        return np.full(len(depths), optimism)
    sizes = np.abs(np.concatenate([misses(cut) for cut in cuts]))
    cut_depths = np.concatenate([backend.to_host(_depths(backend, observed & ~cut))[cut] for cut in cuts])
    order = np.argsort(sizes)
    sizes, cut_depths = sizes[order], cut_depths[order]
    logs = [_log_factor(sizes, share, cut_depths) for share in _shares(cut_depths)]
    return optimism * np.exp(np.interp(np.log(depths), np.log(_DEPTHS), logs))


def smoothing_factors(
    backend: Backend, errors: np.ndarray, observed: np.ndarray, wanted: np.ndarray
) -> np.ndarray:
    """What to multiply the `errors` of the `wanted` cells by, to iron out the traces of neighbour sets."""
    xp, cells = backend.xp, backend.to_device(np.flatnonzero(wanted))
    depths, logs = _depths(backend, observed).take(cells), xp.log(backend.to_device(errors))
    grids = xp.zeros((2, wanted.size))
    grids[0, cells], grids[1, cells] = logs * (depths > 1), depths > 1
    blurred = blur(backend, grids.reshape(2, *wanted.shape), _SMOOTHING)
    total, weight = blurred.reshape(2, -1).take(cells, axis=1)
    share = xp.clip((depths - _SHORE) / (_OPEN - _SHORE), 0, 1)
    return backend.to_host(xp.exp(share * (total / xp.maximum(weight, 1e-12) - logs)))


def _optimism(observations: int) -> float:
    """How much more a model misses in true gaps than in cuts, whose cells it has seen while it was fitted."""
    return 1.02 + 7 / math.sqrt(observations + 700)


def _depths(backend: Backend, observed: np.ndarray) -> Array:
    """On the device: the distance from each cell to the nearest observation, and 1 at the least."""
    if not observed.any():
        return backend.to_device(np.full(observed.shape, float(max(observed.shape))))
    return backend.xp.maximum(backend.kernels.gap_depths(backend.to_device(observed)), 1)


def _cuts(observed: np.ndarray, typical_depth: float) -> Iterator[np.ndarray]:
    """Masks of observed cells that lie under shifted copies of the gaps."""
    count, total = observed.sum(), 0
    side = int(min(4 * typical_depth, max(observed.shape) / 4)) + 1
    for cut in cuts_of_image(observed, _MOST_CUTS, min(_MOST_SHARE * count, 1.5 * _ENOUGH_CELLS), side):
        if cut.any() and count - cut.sum() >= 2 * MIN_OBSERVED:
            yield cut
            total += cut.sum()
        if total >= _ENOUGH_CELLS:
            return


def _shares(depths: np.ndarray) -> np.ndarray:
    """(len(_DEPTHS), cells): how much each cell belongs to each of the depths."""
    return np.array([np.interp(np.log(depths), np.log(_DEPTHS), row) for row in np.eye(len(_DEPTHS))])


def _log_factor(sizes: np.ndarray, shares: np.ndarray, depths: np.ndarray) -> float:
    """The log of the factor that makes the intervals hold, drawn towards 0 when the evidence is thin.

    The `sizes` of the misses ascend.
    """
    # Cells that lie a distance d inside a gap miss together, in patches of about d x d.
    independent = (shares / depths**2).sum()
    if not independent:
        return 0.0
    quantile = sizes[np.searchsorted(np.cumsum(shares), _LEVEL * shares.sum())]
    factor = np.clip(quantile / _NORMAL_QUANTILE, 0.1, 10)
    return float(np.log(factor) * independent / (independent + _PRIOR_MISSES))
