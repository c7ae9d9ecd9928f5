"""The pass in which each target needs the results of those before it."""

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel


def carry(
    sets: np.ndarray,
    weights: np.ndarray,
    known: int,
    predicted: int,
    values: np.ndarray,
    scatters: np.ndarray,
    variances: np.ndarray,
    loadings: np.ndarray,
) -> None:
    """Visit the rows of `sets` in turn, with the `weights` that `vecchia_weights` gives for them.

    The targets follow the `known` points. These contiguous arrays are updated at each row's target:

    values : (channels, points). The first `predicted` channels gain the neighbours' weighted values. Without
        `scatters` they may be (channels, targets), which stands for zeros at the known points.
    scatters : (channels or 0, points); see `_carry_scatter`.
    variances, loadings : (targets,) and (targets, slots), float32; see `_carry_variance`.
    """
    sets, weights = np.ascontiguousarray(sets), np.ascontiguousarray(weights)
    for channel in values[:predicted]:
        _predict(channel, known + len(variances) - len(channel), sets, weights)
    if len(scatters):
        _carry_scatter(scatters, values, sets, weights)
    _carry_variance(variances, loadings, known, sets, weights)


@kernel
def _predict(values: np.ndarray, first: int, sets: np.ndarray, weights: np.ndarray) -> None:
    last = sets.shape[1] - 1
    for conditional in range(len(sets)):
        total = 0.0
        for i in range(last):
            if sets[conditional, i] >= first:
                total += weights[conditional, i] * values[np.uint32(sets[conditional, i] - first)]
        values[sets[conditional, last] - first] += total


@kernel
def _carry_scatter(scatter: np.ndarray, values: np.ndarray, sets: np.ndarray, weights: np.ndarray) -> None:
    """How widely the observations behind each point's `values` (channels, points) lie about them, squared.

    By the law of total variance, it is the neighbours' own scatter plus that of their values.
    """
    last = sets.shape[1] - 1
    for conditional in range(len(sets)):
        own = np.uint32(sets[conditional, last])
        for channel in range(len(values)):
            total, influence = 0.0, 1e-300
            for i in range(last):
                if sets[conditional, i] >= 0:
                    other, weight = np.uint32(sets[conditional, i]), abs(weights[conditional, i])
                    step = values[channel, other] - values[channel, own]
                    total += weight * (scatter[channel, other] + step * step)
                    influence += weight
            scatter[channel, own] = total / influence


@kernel
def _carry_variance(
    variances: np.ndarray, loadings: np.ndarray, known: int, sets: np.ndarray, weights: np.ndarray
) -> None:
    """The variances (targets,) of the errors of the targets, which follow the `known` points.

    A target's error is its neighbours' weighted errors plus an innovation, so it combines all earlier
    innovations. The `loadings` (targets, slots) hold that combination, with each innovation in the slot that
    its neighbours use least. Those that share a slot are wrongly taken to be correlated, but they lie far
    apart, and scrambled signs let the faults cancel.
    """
    last, slots = sets.shape[1] - 1, loadings.shape[1]
    total, use = np.empty(slots, np.float32), np.empty(slots, np.float32)
    for conditional in range(len(sets)):
        for slot in range(slots):
            total[slot] = use[slot] = 0
        for i in range(last):
            if sets[conditional, i] >= known:
                other, weight = np.uint32(sets[conditional, i] - known), np.float32(weights[conditional, i])
                for slot in range(slots):
                    total[slot] += weight * loadings[other, slot]
                    use[slot] += loadings[other, slot] * loadings[other, slot]
        own = np.uint32(sets[conditional, last] - known)
        innovation, inherited, freest = weights[conditional, last], 0.0, 0
        for slot in range(slots):
            inherited += total[slot] * total[slot]
            # Loadings fade with distance, and the processor is slow on subnormal numbers.
            loadings[own, slot] = total[slot] if abs(total[slot]) > 1e-12 else 0
        for slot in range(slots):
            freest = slot if use[slot] < use[freest] else freest
        variances[own] = inherited + innovation
        sign = 1 - 2 * (conditional * 2654435761 >> 15 & 1)
        loadings[own, freest] = sign * np.sqrt(np.float64(total[freest]) ** 2 + innovation)
