"""The twins of `cpu.vecchia`. vecchia.cu gives the shapes of the scratch arrays."""

from typing import NamedTuple

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher, chunks
from modis_warp.engine.kernels.cuda.sums import scatter
from modis_warp.engine.kernels.layout import FEATURES, LEARNED, SHARED


class _Assembled(NamedTuple):
    sets: Array
    members: Array
    matrices: Array


def vecchia_gradient(
    launcher: Launcher, features: Array, sets: Array, shared: Array
) -> tuple[Array, Array, Array]:
    shared, (first, *others) = launcher.xp.ascontiguousarray(shared), _chunks(len(features), sets)
    totals = _differentiate(launcher, features, sets[first], shared)
    for part in others:
        for total, share in zip(totals, _differentiate(launcher, features, sets[part], shared), strict=True):
            total += share
    return totals


def vecchia_weights(launcher: Launcher, features: Array, sets: Array, shared: Array) -> tuple[Array, Array]:
    xp, draws = launcher.xp, len(features)
    shared = xp.ascontiguousarray(shared)
    results = xp.empty((2, draws, *sets.shape))
    for part in _chunks(draws, sets):
        results[:, :, part] = _weigh(launcher, features, sets[part], shared).swapaxes(2, 3)
    return results[0], results[1]


def _chunks(draws: int, sets: Array) -> list[slice]:
    size = sets.shape[1]
    # The members, their gradient and its absolute value, the shared gradient, two vectors, and the matrix.
    doubles = size * (FEATURES + 2 * LEARNED + SHARED + 2) + size * (size + 1) // 2
    return chunks(len(sets), doubles_each=draws * doubles)


def _assemble(launcher: Launcher, features: Array, sets: Array, shared: Array) -> _Assembled:
    xp, draws, (count, size) = launcher.xp, len(features), sets.shape
    sets = xp.ascontiguousarray(sets.T)
    # NO_NEIGHBOUR fetches the last point, which the kernels ignore.
    members = xp.ascontiguousarray(features.take(sets, axis=2))
    matrices = xp.empty((draws, size * (size + 1) // 2, count))
    launcher.launch("assemble", (count, size, draws), sets, members, shared, matrices, count, size)
    return _Assembled(sets, members, matrices)


def _weigh(launcher: Launcher, features: Array, sets: Array, shared: Array) -> Array:
    """The weights and the contrasts, (2, draws, size, count)."""
    draws, (count, size) = len(features), sets.shape
    matrices = _assemble(launcher, features, sets, shared).matrices
    results = launcher.xp.empty((2, draws, size, count))
    launcher.launch("weigh", (count, 1, draws), matrices, results[0], results[1], count, size)
    return results


def _differentiate(
    launcher: Launcher, features: Array, sets: Array, shared: Array
) -> tuple[Array, Array, Array]:
    xp, (draws, _, points), (count, size) = launcher.xp, features.shape, sets.shape
    sets, members, matrices = _assemble(launcher, features, sets, shared)
    lefts, rights = xp.empty((2, draws, size, count))
    ratios, unexplained, densities = xp.empty((3, draws, count))
    solved = lefts, rights, ratios, unexplained
    launcher.launch("condition", (count, 1, draws), members, matrices, *solved, densities, count, size)

    to_members, to_shared = xp.empty((draws, LEARNED, size * count)), xp.empty((draws, SHARED, size * count))
    arrays = sets, members, shared, *solved, to_members, to_shared
    launcher.launch("pull_back_pairs", (count, size, draws), *arrays, count, size)
    return densities.sum(axis=1), scatter(launcher, to_members, sets.ravel(), points), to_shared.sum(axis=2)
