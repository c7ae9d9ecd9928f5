"""The order in which targets are predicted, and what each is conditioned on.

The plane is cut into squares, again and again with sides twice as long. Each square is stood for by one of
its points: an observation if it has any. A point's *level* is that of the largest square that it stands for.
So the targets of high level are few, evenly spread, and deep inside gaps. They go first, and look at points
of their own level as well as the nearest, which lets them see every shore. Later targets only fill in
between.
"""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR
from modis_warp.engine.processes.neighbours import nearest_ranked, renumbered


def coarse_to_fine_sets(points: np.ndarray, observations: int, neighbours: int, spacing: float) -> list:
    """`points` (points, 2) are the observations and then the targets."""
    levels = _levels(points, observations, spacing)
    targets = np.arange(observations, len(points))
    # The order is fixed, so that a fitted model always predicts the same.
    shuffled = np.random.default_rng(0).permutation(targets)
    order = shuffled[np.argsort(-levels[shuffled], kind="stable")]
    ranks = np.zeros(len(points), np.int32)
    ranks[order] = np.arange(1, len(order) + 1)
    by_level = targets[np.argsort(-levels[targets], kind="stable")]
    ncoarse = int((levels[targets] >= 2).sum())
    out: list = []
    for part, n in (
        (by_level[:ncoarse], 2 * neighbours),
        (by_level[ncoarse:], neighbours),
    ):
        if not len(part):
            continue
        found = nearest_ranked(points, ranks, points[part], ranks[part], n)[1]
        near = n // 2
        for level in range(1, levels[part].max() + 1):
            rows, peers = (
                np.flatnonzero(levels[part] == level),
                np.flatnonzero(levels >= level),
            )
            far = renumbered(
                nearest_ranked(points[peers], ranks[peers], points[part[rows]], ranks[part[rows]], n)[1],
                peers,
            )
            found[rows] = _first_distinct(np.hstack([found[rows, :near], far, found[rows, near:]]), n)
        out.append(np.column_stack([found, part]).astype(np.int32)[np.argsort(ranks[part])])
    return out


def _levels(points: np.ndarray, observations: int, side: float) -> np.ndarray:
    levels = np.zeros(len(points), np.int8)
    places, standing = (points - points.min(axis=0)) / side, np.arange(len(points))
    while len(standing) > 1:
        places /= 2
        squares = places.astype(np.int64)
        # Among the observations of a square, or else its targets, the one nearest its middle.
        off_centre = ((places - squares - 0.5) ** 2).sum(axis=1)
        square = squares[:, 1] * (squares[:, 0].max() + 1) + squares[:, 0]
        order = np.argsort(2 * square + (standing >= observations) + off_centre)
        best = order[np.diff(square[order], prepend=-1) > 0]
        places, standing = places[best], standing[best]
        levels[standing] += 1
    return levels


def _first_distinct(candidates: np.ndarray, count: int) -> np.ndarray:
    order = np.argsort(candidates, axis=1, kind="stable")
    ordered = np.take_along_axis(candidates, order, 1)
    spare = np.empty(candidates.shape, bool)
    np.put_along_axis(spare, order, np.diff(ordered, axis=1, prepend=NO_NEIGHBOUR) == 0, 1)
    chosen = np.argsort(spare, axis=1, kind="stable")[:, :count]
    return np.take_along_axis(np.where(spare, NO_NEIGHBOUR, candidates), chosen, 1)


@kernel
def carry_variance(
    sets: np.ndarray, weights: np.ndarray, observations: int, loadings: np.ndarray, variances: np.ndarray
) -> None:
    """The variance of each target's error, given the observations alone, into `variances` (targets,).

    Points count the observations first. A target's error is its neighbours' weighted errors plus an
    innovation, so it is a combination of all earlier innovations. The `loadings` (targets, slots), zero at
    first, hold that combination, with each innovation in the slot that its neighbours use least. Innovations
    that share a slot are wrongly taken as correlated, but lie far apart, and alternating signs let those
    faults cancel.
    """
    last, slots = sets.shape[1] - 1, loadings.shape[1]
    total, use = np.empty(slots, np.float32), np.empty(slots, np.float32)
    for conditional in range(len(sets)):
        for slot in range(slots):
            total[slot] = use[slot] = 0
        for i in range(last):
            source = sets[conditional, i] - observations
            if source >= 0:
                weight = np.float32(weights[conditional, i])
                for slot in range(slots):
                    loading = loadings[np.uint32(source), slot]
                    total[slot] += weight * loading
                    use[slot] += loading * loading
        own, innovation = sets[conditional, last] - observations, max(weights[conditional, last], 0.0)
        inherited, freest = 0.0, conditional % slots
        for slot in range(slots):
            inherited += total[slot] * total[slot]
            loadings[own, slot] = total[slot]
            if use[slot] < use[freest]:
                freest = slot
        variances[own] = inherited + innovation
        sign = 1 - 2 * ((conditional * 2654435761 >> 15) & 1)
        loadings[own, freest] = sign * np.sqrt(total[freest] ** 2 + innovation)
