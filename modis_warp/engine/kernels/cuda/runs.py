"""The twins of `cpu.runs`. CuPy's own sorts and scans cannot be tested without a card."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher

# The stretches that one launch merges. Four launches then sort a million keys.
_WAYS = 32
# The entries of a mask that one thread reads.
_SEGMENT = 256


def flatnonzero(launcher: Launcher, mask: Array) -> Array:
    xp, segments = launcher.xp, -(-len(mask) // _SEGMENT)
    mask, counts = xp.ascontiguousarray(mask), xp.empty(segments, np.int64)
    launcher.launch("count_true", (segments, 1, 1), mask, counts, len(mask), _SEGMENT)
    # The host has to learn their sum in any case.
    starts = np.append(0, xp.asnumpy(counts).cumsum())
    indices = xp.empty(int(starts[-1]), np.int64)
    launcher.launch("list_true", (segments, 1, 1), mask, xp.asarray(starts), indices, len(mask), _SEGMENT)
    return indices


def stable_order(launcher: Launcher, keys: Array) -> Array:
    xp, count, width = launcher.xp, len(keys), 1
    keys, order = xp.ascontiguousarray(keys, np.int64), xp.zeros(count, np.int64)
    while width < count:
        merged = xp.empty(count, np.int64), xp.empty(count, np.int64)
        launcher.launch("merge_stretches", (count, 1, 1), keys, order, *merged, count, width, _WAYS)
        (keys, order), width = merged, width * _WAYS
    return order


def least_in_runs(launcher: Launcher, values: Array, order: Array, bounds: Array) -> Array:
    xp, count = launcher.xp, len(bounds) - 1
    least = xp.empty(count, np.int64)
    given = map(xp.ascontiguousarray, (values, order, bounds))
    launcher.launch("least_in_runs", (count, 1, 1), *given, least, count)
    return least


def average_runs(
    launcher: Launcher, members: Array, starts: Array, stops: Array, first: int, values: Array, sizes: Array
) -> None:
    runs, (channels, points) = map(launcher.xp.ascontiguousarray, (members, starts, stops)), values.shape
    launcher.launch(
        "average_runs", (len(starts), channels, 1), *runs, values, sizes, len(starts), first, points
    )


def join_sets(launcher: Launcher, near: Array, far: Array) -> Array:
    joined = launcher.xp.ascontiguousarray(launcher.xp.concatenate([near, far], axis=1))
    launcher.launch("sort_sets", (len(joined), 1, 1), joined, *joined.shape)
    return joined
