"""Vecchia conditionals, `LANES` at a time. `kernels.layout` gives the covariance and the arguments.

For one conditional, let C be the neighbours' covariance, c their covariance with the point, and z their
residuals. The kriging weights are w = C^-1 c, the error is z_0 - w'z, and its variance is C_00 - w'c.
"""

import math

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import (
    LANES,
    accumulate,
    aligned,
    decay,
    inner,
    inverse_sqrt,
    kernel,
    load,
    spread,
    sqrt,
    store,
)
from modis_warp.engine.kernels.layout import (
    AMPLITUDE,
    FEATURES,
    LEARNED,
    LONG_SMOOTHNESS,
    LONG_VARIANCE,
    METRIC_XX,
    METRIC_XY,
    METRIC_YY,
    NOISE,
    PLAIN_X,
    PLAIN_Y,
    RESIDUAL,
    SHAPE_XX,
    SHAPE_XY,
    SHAPE_YY,
    SHARED,
    SHORT_SMOOTHNESS,
    WARPED_X,
    WARPED_Y,
)
from modis_warp.engine.threads import share_out

# What `_assemble` keeps of each pair for the gradient. Of a member with itself, only det(S)^(-1/2) is kept,
# as its _SHORT_DECAY.
_INVERSE_DET, _SHORT_DISTANCE, _SHORT_DECAY, _LONG_DISTANCE, _LONG_DECAY, _KEPT = range(6)
# Keeps a distance positive, so that coincident points have a zero gradient rather than 0 / 0.
_TINY = 1e-30
# An absent neighbour is put here, too far away to covary with anything.
_FAR = 1e9
_LOG_TWO_PI = math.log(2 * math.pi)


def vecchia_gradient(
    features: np.ndarray, sets: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """The summed log density of the conditionals (draws,), and its gradients.

    They are in the features (draws, LEARNED, points) and in the shared values (draws, SHARED).
    """
    to_features = np.empty((len(features), LEARNED, features.shape[2]))
    value, to_shared = np.empty(len(features)), np.empty((len(features), SHARED))
    for draw, one in enumerate(np.ascontiguousarray(features)):
        value[draw], to_shared[draw] = _one_gradient(one, sets, shared, to_features[draw])
    return value, to_features, to_shared


def _one_gradient(
    features: np.ndarray, sets: np.ndarray, shared: np.ndarray, to_features: np.ndarray
) -> tuple[float, np.ndarray]:
    groups, size = -(-len(sets) // LANES), sets.shape[1]
    to_members = aligned(groups, size * LEARNED)
    summaries = aligned(groups, SHARED + 2)

    def differentiate(start: int, stop: int) -> None:
        _differentiate(features, sets, shared, *_scratch(size), to_members, summaries, start, stop)

    share_out(differentiate, groups, least=16)
    # One thread adds up, which fixes the order of the sums. A point's features share a cache line meanwhile.
    to_points = np.zeros(to_features.shape[::-1])
    _collect(sets, to_members, to_points)
    to_features[:] = to_points.T
    totals = summaries.reshape(groups, -1, LANES).transpose(1, 0, 2).reshape(SHARED + 2, -1)[:, : len(sets)]
    error, variance = totals[SHARED:]
    with np.errstate(invalid="ignore", divide="ignore"):
        value = -0.5 * (_LOG_TWO_PI + np.log(variance) + error * error / variance).sum()
    return value, totals[:SHARED].sum(axis=1)


def vecchia_weights(
    features: np.ndarray, sets: np.ndarray, shared: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Two arrays of shape (draws, conditionals, neighbours + 1).

    The first holds the kriging weights, and then the conditional variance. The second holds the variance of
    each member's difference from the kriging prediction; it is meaningless for an absent neighbour.
    """
    weights, contrasts = np.empty((2, len(features), *sets.shape))
    features = np.ascontiguousarray(features)

    def work(start: int, stop: int) -> None:
        scratch = _scratch(sets.shape[1])
        for draw, one in enumerate(features):
            _weigh(one, sets, shared, *scratch, weights[draw], contrasts[draw], start, stop)

    share_out(work, -(-len(sets) // LANES), least=8)
    return weights, contrasts


def _scratch(size: int) -> list[np.ndarray]:
    """The members' features, a packed lower triangle, what is kept of each pair, and two vectors."""
    pairs = size * (size + 1) // 2
    return [aligned(1, rows)[0] for rows in (size * FEATURES, pairs, pairs * _KEPT, size, size)]


@inner
def _gather(features: np.ndarray, sets: np.ndarray, group: int, members: np.ndarray) -> None:
    for lane in range(LANES):
        # Spare lanes repeat the last conditional, and their results are dropped.
        conditional = min(group * LANES + lane, len(sets) - 1)
        for i in range(sets.shape[1]):
            point = sets[conditional, i]
            source = point if point >= 0 else sets[conditional, sets.shape[1] - 1]
            for feature in range(FEATURES):
                members[(i * FEATURES + feature) * LANES + lane] = features[feature, np.uint32(source)]
            if point < 0:
                members[(i * FEATURES + WARPED_X) * LANES + lane] = _FAR * (i + 1)
                members[(i * FEATURES + PLAIN_X) * LANES + lane] = _FAR * (i + 1)


@inner
def _assemble(
    members: np.ndarray, size: int, shared: np.ndarray, matrix: np.ndarray, kept: np.ndarray
) -> None:
    metric_xx, metric_xy, metric_yy = shared[METRIC_XX], shared[METRIC_XY], shared[METRIC_YY]
    long_variance, s, t = shared[LONG_VARIANCE], shared[SHORT_SMOOTHNESS], shared[LONG_SMOOTHNESS]
    for i in range(size):
        a, row = i * FEATURES, i * (i + 1) // 2
        for j in range(i):
            pair = row + j
            b = j * FEATURES
            dx = load(members, a + WARPED_X) - load(members, b + WARPED_X)
            dy = load(members, a + WARPED_Y) - load(members, b + WARPED_Y)
            xx = load(members, a + SHAPE_XX) + load(members, b + SHAPE_XX)
            xy = load(members, a + SHAPE_XY) + load(members, b + SHAPE_XY)
            yy = load(members, a + SHAPE_YY) + load(members, b + SHAPE_YY)
            det = xx * yy - xy * xy
            squared = yy * dx * dx - 2.0 * xy * dx * dy + xx * dy * dy + _TINY * det  # r^2 det
            ex = load(members, a + PLAIN_X) - load(members, b + PLAIN_X)
            ey = load(members, a + PLAIN_Y) - load(members, b + PLAIN_Y)
            long_squared = metric_xx * ex * ex + 2.0 * metric_xy * ex * ey + metric_yy * ey * ey + _TINY
            normaliser = inverse_sqrt(det)
            store(kept, pair * _KEPT + _INVERSE_DET, normaliser * normaliser)
            store(kept, pair * _KEPT + _SHORT_DISTANCE, squared * inverse_sqrt(squared) * normaliser)
            store(kept, pair * _KEPT + _SHORT_DECAY, normaliser)
            # The divider has time for one root while the multipliers find the other two.
            store(kept, pair * _KEPT + _LONG_DISTANCE, sqrt(long_squared))
        # A second loop, since the processor overlaps the iterations of short loops better.
        for j in range(i):
            pair = row + j
            r, h = load(kept, pair * _KEPT + _SHORT_DISTANCE), load(kept, pair * _KEPT + _LONG_DISTANCE)
            short, long = decay(r) * load(kept, pair * _KEPT + _SHORT_DECAY), decay(h)
            amplitudes = load(members, a + AMPLITUDE) * load(members, j * FEATURES + AMPLITUDE)
            store(matrix, pair, amplitudes * short * (1.0 + s * r) + long_variance * long * (1.0 + t * h))
            store(kept, pair * _KEPT + _SHORT_DECAY, short)
            store(kept, pair * _KEPT + _LONG_DECAY, long)
        # A member's own variance, where r = h = 0 and det(2 S) = 4 det(S).
        xx, xy, yy = load(members, a + SHAPE_XX), load(members, a + SHAPE_XY), load(members, a + SHAPE_YY)
        normaliser, amplitude = inverse_sqrt(xx * yy - xy * xy), load(members, a + AMPLITUDE)
        store(kept, (row + i) * _KEPT + _SHORT_DECAY, normaliser)
        short = 0.5 * amplitude * amplitude * normaliser
        store(matrix, row + i, short + long_variance + load(members, a + NOISE))


@inner
def _factorise(matrix: np.ndarray, size: int, weights: np.ndarray) -> None:
    """Cholesky in place, with reciprocals on the diagonal. `weights` gets w, and then the variance."""
    last = size - 1
    for j in range(size):
        row_j = j * (j + 1) // 2
        pivot = load(matrix, row_j + j)
        for k in range(j):
            pivot -= load(matrix, row_j + k) * load(matrix, row_j + k)
        if j == last:
            store(weights, last, pivot)
            break
        reciprocal = 1.0 / sqrt(pivot)
        store(matrix, row_j + j, reciprocal)
        for i in range(j + 1, size):
            row_i = i * (i + 1) // 2
            entry = load(matrix, row_i + j)
            for k in range(j):
                entry -= load(matrix, row_i + k) * load(matrix, row_j + k)
            store(matrix, row_i + j, entry * reciprocal)
        store(weights, j, load(matrix, last * size // 2 + j))
    _back_substitute(matrix, last, weights)


@inner
def _back_substitute(matrix: np.ndarray, count: int, vector: np.ndarray) -> None:
    for i in range(count - 1, -1, -1):
        row = i * (i + 1) // 2
        solved = load(vector, i) * load(matrix, row + i)
        store(vector, i, solved)
        for k in range(i):
            store(vector, k, load(vector, k) - solved * load(matrix, row + k))


@kernel
def _weigh(
    features: np.ndarray,
    sets: np.ndarray,
    shared: np.ndarray,
    members: np.ndarray,
    matrix: np.ndarray,
    kept: np.ndarray,
    weights: np.ndarray,
    contrasts: np.ndarray,
    all_weights: np.ndarray,
    all_contrasts: np.ndarray,
    start: int,
    stop: int,
) -> None:
    size = sets.shape[1]
    last_row = size * (size - 1) // 2
    for group in range(start, stop):
        _gather(features, sets, group, members)
        _assemble(members, size, shared, matrix, kept)
        # Var(z_i - w'z) = C_ii - 2 C_i0 + C_00 - the conditional variance.
        for i in range(size):
            own = load(matrix, i * (i + 3) // 2) + load(matrix, last_row + size - 1)
            store(contrasts, i, own - 2.0 * load(matrix, last_row + i))
        _factorise(matrix, size, weights)
        for lane in range(min(LANES, len(sets) - group * LANES)):
            variance = weights[(size - 1) * LANES + lane]
            for i in range(size):
                all_weights[group * LANES + lane, i] = weights[i * LANES + lane]
                all_contrasts[group * LANES + lane, i] = contrasts[i * LANES + lane] - variance
            all_contrasts[group * LANES + lane, size - 1] = variance


@kernel
def _differentiate(
    features: np.ndarray,
    sets: np.ndarray,
    shared: np.ndarray,
    members: np.ndarray,
    matrix: np.ndarray,
    kept: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    to_members: np.ndarray,
    summaries: np.ndarray,
    start: int,
    stop: int,
) -> None:
    size = sets.shape[1]
    last = size - 1
    for group in range(start, stop):
        _gather(features, sets, group, members)
        _assemble(members, size, shared, matrix, kept)
        _factorise(matrix, size, left)
        variance, error = load(left, last), load(members, last * FEATURES + RESIDUAL)
        for i in range(last):
            row = i * (i + 1) // 2
            entry = load(members, i * FEATURES + RESIDUAL)
            error -= entry * load(left, i)
            for k in range(i):
                entry -= load(matrix, row + k) * load(right, k)
            store(right, i, entry * load(matrix, row + i))
        _back_substitute(matrix, last, right)

        # The log density changes by left' dC right, with left = (w, -1) and
        # right = (q^2 - 1 / variance) left / 2 - q (C^-1 z, 0), where q = error / variance.
        store(left, last, spread(-1.0))
        store(right, last, spread(0.0))
        q = error / variance
        to_variance = 0.5 * (q * error - 1.0) / variance
        gradient = to_members[group]
        for i in range(size):
            store(right, i, to_variance * load(left, i) - q * load(right, i))
            store(gradient, i * LEARNED + NOISE, load(left, i) * load(right, i))
            store(gradient, i * LEARNED + RESIDUAL, q * load(left, i))
        _pull_back_pairs(members, size, shared, kept, left, right, gradient, summaries[group])
        store(summaries[group], SHARED, error)
        store(summaries[group], SHARED + 1, variance)


@inner
def _pull_back_pairs(
    members: np.ndarray,
    size: int,
    shared: np.ndarray,
    kept: np.ndarray,
    left: np.ndarray,
    right: np.ndarray,
    gradient: np.ndarray,
    to_shared: np.ndarray,
) -> None:
    """The reverse of `_assemble`, into `gradient` (from WARPED_X to AMPLITUDE) and `to_shared`."""
    long_variance, s, t = shared[LONG_VARIANCE], shared[SHORT_SMOOTHNESS], shared[LONG_SMOOTHNESS]
    to_metric_xx = to_metric_xy = to_metric_yy = to_long_variance = to_s = to_t = spread(0.0)
    for i in range(size):
        a, to_a, row = i * FEATURES, i * LEARNED, i * (i + 1) // 2
        amplitude, to_own_variance = load(members, a + AMPLITUDE), load(left, i) * load(right, i)
        normaliser = load(kept, (row + i) * _KEPT + _SHORT_DECAY)
        to_amplitude = to_own_variance * amplitude * normaliser
        to_det = -0.25 * to_amplitude * amplitude * normaliser * normaliser
        to_own_xx, to_own_yy = to_det * load(members, a + SHAPE_YY), to_det * load(members, a + SHAPE_XX)
        to_own_xy = -2.0 * to_det * load(members, a + SHAPE_XY)
        to_own_x = to_own_y = spread(0.0)
        to_long_variance += to_own_variance
        for j in range(i):
            b, to_b, pair = j * FEATURES, j * LEARNED, (row + j) * _KEPT
            to_entry = load(left, i) * load(right, j) + load(left, j) * load(right, i)
            r, short = load(kept, pair + _SHORT_DISTANCE), to_entry * load(kept, pair + _SHORT_DECAY)
            level, other_amplitude = short * (1.0 + s * r), load(members, b + AMPLITUDE)
            to_amplitude += level * other_amplitude
            accumulate(gradient, to_b + AMPLITUDE, level * amplitude)
            amplitudes = amplitude * other_amplitude
            short, level = short * amplitudes, level * amplitudes
            to_s += short * r
            h = load(kept, pair + _LONG_DISTANCE)
            one_division = 1.0 / (r * h)
            slope = short * ((s - 1.0) * h * one_division - s)  # the derivative in r, over r

            inverse_det = load(kept, pair + _INVERSE_DET)
            xx = (load(members, a + SHAPE_XX) + load(members, b + SHAPE_XX)) * inverse_det
            xy = (load(members, a + SHAPE_XY) + load(members, b + SHAPE_XY)) * inverse_det
            yy = (load(members, a + SHAPE_YY) + load(members, b + SHAPE_YY)) * inverse_det
            dx = load(members, a + WARPED_X) - load(members, b + WARPED_X)
            dy = load(members, a + WARPED_Y) - load(members, b + WARPED_Y)
            px, py = yy * dx - xy * dy, xx * dy - xy * dx  # (S_i + S_j)^-1 d
            to_x, to_y = slope * px, slope * py
            to_xx, to_yy = -0.5 * (to_x * px + level * yy), -0.5 * (to_y * py + level * xx)
            to_xy = level * xy - to_x * py
            to_own_x, to_own_y = to_own_x + to_x, to_own_y + to_y
            to_own_xx, to_own_xy, to_own_yy = to_own_xx + to_xx, to_own_xy + to_xy, to_own_yy + to_yy
            accumulate(gradient, to_b + WARPED_X, -1.0 * to_x)
            accumulate(gradient, to_b + WARPED_Y, -1.0 * to_y)
            accumulate(gradient, to_b + SHAPE_XX, to_xx)
            accumulate(gradient, to_b + SHAPE_XY, to_xy)
            accumulate(gradient, to_b + SHAPE_YY, to_yy)

            long = to_entry * load(kept, pair + _LONG_DECAY)
            to_long_variance += long * (1.0 + t * h)
            to_t += long * h
            slope = long * ((t - 1.0) * r * one_division - t)
            ex = load(members, a + PLAIN_X) - load(members, b + PLAIN_X)
            ey = load(members, a + PLAIN_Y) - load(members, b + PLAIN_Y)
            to_metric_xx += slope * ex * ex
            to_metric_xy += slope * ex * ey
            to_metric_yy += slope * ey * ey
        # Later members add to these.
        store(gradient, to_a + WARPED_X, to_own_x)
        store(gradient, to_a + WARPED_Y, to_own_y)
        store(gradient, to_a + SHAPE_XX, to_own_xx)
        store(gradient, to_a + SHAPE_XY, to_own_xy)
        store(gradient, to_a + SHAPE_YY, to_own_yy)
        store(gradient, to_a + AMPLITUDE, to_amplitude)
    store(to_shared, METRIC_XX, 0.5 * long_variance * to_metric_xx)
    store(to_shared, METRIC_XY, long_variance * to_metric_xy)
    store(to_shared, METRIC_YY, 0.5 * long_variance * to_metric_yy)
    store(to_shared, LONG_VARIANCE, to_long_variance)
    store(to_shared, SHORT_SMOOTHNESS, to_s)
    store(to_shared, LONG_SMOOTHNESS, long_variance * to_t)


@kernel
def _collect(sets: np.ndarray, to_members: np.ndarray, to_points: np.ndarray) -> None:
    for group in range(len(to_members)):
        first, lanes = group * LANES, min(LANES, len(sets) - group * LANES)
        for i in range(sets.shape[1]):
            for lane in range(lanes):
                point = sets[first + lane, i]
                if point >= 0:
                    for feature in range(LEARNED):
                        to_points[point, feature] += to_members[
                            np.uint64(group), np.uint64((i * LEARNED + feature) * LANES + lane)
                        ]
