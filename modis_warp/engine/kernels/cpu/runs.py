"""Selecting, sorting, and work on *runs*: the stretches of a sorted order whose keys are equal."""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR


def flatnonzero(mask: np.ndarray) -> np.ndarray:
    """Where `mask` (count,) is true. On a card the host waits here, to learn the result's length."""
    return np.flatnonzero(mask)


def stable_order(keys: np.ndarray) -> np.ndarray:
    """The indices that sort whole-number `keys` (count,), leaving equal ones in their order."""
    return np.argsort(keys, kind="stable")


def least_in_runs(values: np.ndarray, order: np.ndarray, bounds: np.ndarray) -> np.ndarray:
    """For each run ``order[bounds[r] : bounds[r + 1]]``, its first member with the least of the `values`."""
    least = np.empty(len(bounds) - 1, np.int64)
    _least_in_runs(values, order, bounds, least)
    return least


@kernel
def _least_in_runs(values: np.ndarray, order: np.ndarray, bounds: np.ndarray, least: np.ndarray) -> None:
    for run in range(len(least)):
        least[run] = order[bounds[run]]
        for at in range(bounds[run] + 1, bounds[run + 1]):
            if values[order[at]] < values[least[run]]:
                least[run] = order[at]


@kernel
def average_runs(
    members: np.ndarray,
    starts: np.ndarray,
    stops: np.ndarray,
    first: int,
    values: np.ndarray,
    sizes: np.ndarray,
) -> None:
    """Make point ``first + r`` the mean of the points ``members[starts[r] : stops[r]]``.

    Their `values` (channels, points) are weighted by their `sizes` (points,), which are summed. Both arrays
    are contiguous, and change in place.
    """
    for run in range(len(starts)):
        size = 0.0
        for at in range(starts[run], stops[run]):
            size += sizes[members[at]]
        sizes[first + run] = size
        for channel in range(len(values)):
            total = 0.0
            for at in range(starts[run], stops[run]):
                member = np.uint32(members[at])
                total += sizes[member] * values[channel, member]
            values[channel, first + run] = total / size


def join_sets(near: np.ndarray, far: np.ndarray) -> np.ndarray:
    """The rows of two lists of neighbours side by side, sorted, with `NO_NEIGHBOUR` in place of repeats."""
    joined = np.sort(np.hstack([near, far]), axis=1)
    joined[:, 1:][joined[:, 1:] == joined[:, :-1]] = NO_NEIGHBOUR
    return joined
