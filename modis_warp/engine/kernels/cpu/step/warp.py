"""A whole warp, forward and backward: every layer, and the rescaling that follows each.

`kernels.tables` describes `layers`, and `engine.warps` each kind of layer. The rescaling is
f = (u - min u) / (max u - min u) - 1/2 on each axis, with the extremes taken over the knots.
"""

import math
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import (
    LANES,
    accumulate,
    at_least,
    decay,
    inner,
    kernel,
    lane_sum,
    load,
    spread,
    store,
)
from modis_warp.engine.kernels.tables import (
    AXIAL,
    AXIS,
    CENTRE_X,
    CENTRE_Y,
    FIRST,
    KIND,
    MAX_BEND,
    MAX_WEIGHT,
    RADIAL,
    RADIAL_IDENTITY,
    SHARPNESS,
    SIZE,
)
from modis_warp.engine.threads import share_out


class Tape(NamedTuple):
    """What the backward pass needs of the forward pass."""

    theta: np.ndarray  # (draws, size)
    states: np.ndarray  # (draws, layers + 1, 2, padded): the knots and the points, around each layer
    scales: np.ndarray  # (draws, layers, dimensions): 1 / (max - min)
    extremes: np.ndarray  # (draws, layers, dimensions, 2): the knots at the minimum and the maximum
    layers: np.ndarray
    knot_count: int


def warp_forward(
    points: np.ndarray, knots: np.ndarray, theta: np.ndarray, layers: np.ndarray
) -> tuple[np.ndarray, Tape]:
    """Warp `points` (dimensions, count) under each row of `theta`: (draws, dimensions, count)."""
    draws, depth, (dimensions, knot_count) = len(theta), len(layers), knots.shape
    end = knot_count + points.shape[1]
    tape = Tape(
        np.ascontiguousarray(theta),
        np.empty((draws, depth + 1, 2, -(-end // LANES) * LANES)),
        np.empty((draws, depth, dimensions)),
        np.empty((draws, depth, dimensions, 2), dtype=np.int64),
        np.ascontiguousarray(layers),
        knot_count,
    )
    # Zeros fill up the last vector, and the second axis of a line.
    tape.states[:, 0] = 0.0
    tape.states[:, 0, :dimensions, :knot_count] = knots
    tape.states[:, 0, :dimensions, knot_count:end] = points

    def work(start: int, stop: int) -> None:
        for draw in range(start, stop):
            _forward(*(part[draw] for part in tape[:4]), tape.layers, knot_count)

    share_out(work, draws)
    return tape.states[:, -1, :dimensions, knot_count:end].copy(), tape


def warp_backward(tape: Tape, gradient: np.ndarray) -> np.ndarray:
    """From the gradient in the warped points, that in theta."""
    draws, dimensions, count = gradient.shape
    to_theta = np.empty(tape.theta.shape)

    def work(start: int, stop: int) -> None:
        for draw in range(start, stop):
            to_state = np.zeros(tape.states.shape[2:])
            to_state[:dimensions, tape.knot_count : tape.knot_count + count] = gradient[draw]
            slopes = np.empty(tape.states.shape[3])
            _backward(*(part[draw] for part in tape[:4]), tape.layers, to_state, to_theta[draw], slopes)

    share_out(work, draws)
    return to_theta


@inner
def _radial_weight(theta: float) -> float:
    """(1 + m) logistic(theta) - 1, in a form that starts at 0 exactly, so that no rounding picks a knot."""
    t = math.tanh(0.5 * (theta - RADIAL_IDENTITY))
    return 2 * t / (1 - t + (1 + t) / MAX_WEIGHT)


@inner
def _radial(layer: np.ndarray, theta: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    vectors, weight = before.shape[1] // LANES, _radial_weight(theta[0])
    centre_x, centre_y, sharpness = layer[CENTRE_X], layer[CENTRE_Y], layer[SHARPNESS]
    for v in range(vectors):
        x, y = load(before, v), load(before, vectors + v)
        dx, dy = x - centre_x, y - centre_y
        swell = weight * decay(sharpness * (dx * dx + dy * dy))
        store(after, v, x + swell * dx)
        store(after, vectors + v, y + swell * dy)


@inner
def _radial_back(
    layer: np.ndarray, theta: np.ndarray, before: np.ndarray, gradient: np.ndarray, to_theta: np.ndarray
) -> None:
    vectors, weight = before.shape[1] // LANES, _radial_weight(theta[0])
    centre_x, centre_y, sharpness = layer[CENTRE_X], layer[CENTRE_Y], layer[SHARPNESS]
    to_weight = spread(0.0)
    for v in range(vectors):
        dx, dy = load(before, v) - centre_x, load(before, vectors + v) - centre_y
        to_x, to_y = load(gradient, v), load(gradient, vectors + v)
        bump = decay(sharpness * (dx * dx + dy * dy))
        outward = bump * (to_x * dx + to_y * dy)
        to_weight += outward
        stretch, bend = 1.0 + weight * bump, 2.0 * sharpness * weight * outward
        store(gradient, v, to_x * stretch - bend * dx)
        store(gradient, vectors + v, to_y * stretch - bend * dy)
    to_theta[0] = lane_sum(to_weight) * (1 + weight) * (MAX_WEIGHT - weight) / (1 + MAX_WEIGHT)


@inner
def _sigmoid_centre(layer: np.ndarray, j: int) -> float:
    return (j - 1) / max(layer[SIZE] - 2, 1.0) - 0.5


@inner
def _sigmoid(x: float) -> float:
    return 1.0 / (1.0 + decay(at_least(x, -100.0)))


@inner
def _axial(layer: np.ndarray, theta: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    vectors, axis, steepness = before.shape[1] // LANES, int(layer[AXIS]), layer[SHARPNESS]
    along, stretched, linear = before[axis], after[axis], math.exp(theta[0])
    for v in range(vectors):
        store(stretched, v, linear * load(along, v))
        store(after, (1 - axis) * vectors + v, load(before, (1 - axis) * vectors + v))
    for j in range(1, len(theta)):
        weight, centre = math.exp(theta[j]), _sigmoid_centre(layer, j)
        for v in range(vectors):
            accumulate(stretched, v, weight * _sigmoid(steepness * (load(along, v) - centre)))


@inner
def _axial_back(
    layer: np.ndarray,
    theta: np.ndarray,
    before: np.ndarray,
    gradient: np.ndarray,
    to_theta: np.ndarray,
    slopes: np.ndarray,
) -> None:
    vectors, axis, steepness = before.shape[1] // LANES, int(layer[AXIS]), layer[SHARPNESS]
    along, to_stretched, linear = before[axis], gradient[axis], math.exp(theta[0])
    to_weight = spread(0.0)
    for v in range(vectors):
        store(slopes, v, spread(linear))
        to_weight += load(to_stretched, v) * load(along, v)
    to_theta[0] = linear * lane_sum(to_weight)
    for j in range(1, len(theta)):
        weight, centre = math.exp(theta[j]), _sigmoid_centre(layer, j)
        to_weight = spread(0.0)
        for v in range(vectors):
            sigmoid = _sigmoid(steepness * (load(along, v) - centre))
            accumulate(slopes, v, steepness * weight * sigmoid * (1.0 - sigmoid))
            to_weight += load(to_stretched, v) * sigmoid
        to_theta[j] = weight * lane_sum(to_weight)
    for v in range(vectors):
        store(to_stretched, v, load(to_stretched, v) * load(slopes, v))


@inner
def _moebius_terms(theta: np.ndarray) -> tuple[complex, complex, float]:
    """exp(i angle), p and q."""
    turn = complex(math.cos(theta[0]), math.sin(theta[0]))
    return turn, complex(theta[1], theta[2]), 1 / math.sqrt(1 + theta[1] * theta[1] + theta[2] * theta[2])


@inner
def _reciprocal(z: complex) -> complex:
    return z.conjugate() * (1 / (z.real * z.real + z.imag * z.imag))


@inner
def _moebius(theta: np.ndarray, before: np.ndarray, after: np.ndarray) -> None:
    turn, free, squash = _moebius_terms(theta)
    bend = MAX_BEND * squash * free
    for point in range(before.shape[1]):
        z = complex(before[0, point], before[1, point])
        u = turn * z * _reciprocal(1 + bend * z)
        after[0, point], after[1, point] = u.real, u.imag


@inner
def _moebius_back(theta: np.ndarray, before: np.ndarray, gradient: np.ndarray, to_theta: np.ndarray) -> None:
    turn, free, squash = _moebius_terms(theta)
    bend, to_angle, to_bend = MAX_BEND * squash * free, 0.0, 0j
    for point in range(before.shape[1]):
        z, to_u = complex(before[0, point], before[1, point]), complex(gradient[0, point], gradient[1, point])
        reciprocal = _reciprocal(1 + bend * z)
        u = turn * z * reciprocal
        # Through a holomorphic map, a gradient is multiplied by the conjugate of the derivative.
        to_z = to_u * (turn * reciprocal * reciprocal).conjugate()
        to_angle += (to_u * u.conjugate()).imag
        to_bend -= to_u * (u * z * reciprocal).conjugate()
        gradient[0, point], gradient[1, point] = to_z.real, to_z.imag
    to_free = MAX_BEND * squash * (to_bend - squash * squash * free * (free.conjugate() * to_bend).real)
    to_theta[0], to_theta[1], to_theta[2] = to_angle, to_free.real, to_free.imag


@kernel
def _forward(
    theta: np.ndarray,
    states: np.ndarray,
    scales: np.ndarray,
    extremes: np.ndarray,
    layers: np.ndarray,
    knot_count: int,
) -> None:
    vectors = states.shape[2] // LANES
    for index in range(len(layers)):
        layer, before, after = layers[index], states[index], states[index + 1]
        own = theta[int(layer[FIRST]) : int(layer[FIRST] + layer[SIZE])]
        if layer[KIND] == RADIAL:
            _radial(layer, own, before, after)
        elif layer[KIND] == AXIAL:
            _axial(layer, own, before, after)
        else:
            _moebius(own, before, after)
        for axis in range(scales.shape[1]):
            lowest = highest = 0
            low = high = after[axis, 0]
            for knot in range(knot_count):
                if after[axis, knot] < low:
                    low, lowest = after[axis, knot], knot
                if after[axis, knot] > high:
                    high, highest = after[axis, knot], knot
            scale = 1.0 / (high - low)
            for v in range(axis * vectors, (axis + 1) * vectors):
                store(after, v, (load(after, v) - low) * scale - 0.5)
            scales[index, axis] = scale
            extremes[index, axis, 0], extremes[index, axis, 1] = lowest, highest


@kernel
def _backward(
    theta: np.ndarray,
    states: np.ndarray,
    scales: np.ndarray,
    extremes: np.ndarray,
    layers: np.ndarray,
    gradient: np.ndarray,
    to_theta: np.ndarray,
    slopes: np.ndarray,
) -> None:
    vectors = states.shape[2] // LANES
    for index in range(len(layers) - 1, -1, -1):
        layer, before, after = layers[index], states[index], states[index + 1]
        for axis in range(scales.shape[1]):
            scale, total, moment = scales[index, axis], spread(0.0), spread(0.0)
            for v in range(axis * vectors, (axis + 1) * vectors):
                scaled = load(gradient, v) * scale
                store(gradient, v, scaled)
                total += scaled
                moment += scaled * (load(after, v) + 0.5)
            gradient[axis, extremes[index, axis, 0]] += lane_sum(moment - total)
            gradient[axis, extremes[index, axis, 1]] -= lane_sum(moment)
        first, last = int(layer[FIRST]), int(layer[FIRST] + layer[SIZE])
        own, to_own = theta[first:last], to_theta[first:last]
        if layer[KIND] == RADIAL:
            _radial_back(layer, own, before, gradient, to_own)
        elif layer[KIND] == AXIAL:
            _axial_back(layer, own, before, gradient, to_own, slopes)
        else:
            _moebius_back(own, before, gradient, to_own)
