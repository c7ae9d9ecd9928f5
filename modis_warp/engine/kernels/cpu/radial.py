"""Radial layers and the rescalings between them, fused, forward and backward."""

from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import LANES, decay, kernel, lane_sum, load, spread, store
from modis_warp.engine.threads import share_out


class Tape(NamedTuple):
    """What the backward pass needs of the forward pass."""

    states: np.ndarray  # (draws, layers + 1, 2, padded count): the points before and after each layer
    scales: np.ndarray  # (draws, layers, dimensions): 1 / (max - min)
    extremes: np.ndarray  # (draws, layers, dimensions, 2): the knots at the minimum and the maximum


def radial_forward(
    points: np.ndarray, knot_count: int, weights: np.ndarray, layers: np.ndarray
) -> tuple[np.ndarray, Tape]:
    """Warp `points` (draws, dimensions, count) by `layers` (layers, 3) with `weights` (draws, layers)."""
    draws, dimensions, count = points.shape
    first = _padded(points)
    tape = Tape(
        np.empty((draws, len(layers) + 1, *first.shape[1:])),
        np.empty((draws, len(layers), dimensions)),
        np.empty((draws, len(layers), dimensions, 2), dtype=np.int64),
    )
    tape.states[:, 0] = first
    weights = np.ascontiguousarray(weights)

    def work(start: int, stop: int) -> None:
        for draw in range(start, stop):
            _forward(*(part[draw] for part in tape), weights[draw], layers, knot_count)

    share_out(work, draws)
    return tape.states[:, -1, :dimensions, :count].copy(), tape


def radial_backward(
    tape: Tape, gradient: np.ndarray, weights: np.ndarray, layers: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """From the gradient in the output, the gradients in the points and in the weights."""
    draws, dimensions, count = gradient.shape
    to_points = _padded(gradient)
    to_weights = np.empty(weights.shape)
    weights = np.ascontiguousarray(weights)

    def work(start: int, stop: int) -> None:
        for draw in range(start, stop):
            _backward(
                *(part[draw] for part in tape), weights[draw], layers, to_points[draw], to_weights[draw]
            )

    share_out(work, draws)
    return to_points[:, :dimensions, :count], to_weights


def _padded(points: np.ndarray) -> np.ndarray:
    """Two axes and whole vectors, filled up with zeros."""
    draws, dimensions, count = points.shape
    padded = np.zeros((draws, 2, -(-count // LANES) * LANES))
    padded[:, :dimensions, :count] = points
    return padded


@kernel
def _forward(
    states: np.ndarray,
    scales: np.ndarray,
    extremes: np.ndarray,
    weights: np.ndarray,
    layers: np.ndarray,
    knot_count: int,
) -> None:
    vectors = states.shape[2] // LANES
    for layer in range(len(layers)):
        before, after = states[layer], states[layer + 1]
        for v in range(vectors):
            x, y = load(before, v), load(before, vectors + v)
            dx, dy = x - layers[layer, 0], y - layers[layer, 1]
            swell = weights[layer] * decay(layers[layer, 2] * (dx * dx + dy * dy))
            store(after, v, x + swell * dx)
            store(after, vectors + v, y + swell * dy)
        for axis in range(scales.shape[1]):
            lowest = highest = 0
            for knot in range(knot_count):
                if after[axis, knot] < after[axis, lowest]:
                    lowest = knot
                if after[axis, knot] > after[axis, highest]:
                    highest = knot
            low = after[axis, lowest]
            scale = 1.0 / (after[axis, highest] - low)
            for v in range(axis * vectors, (axis + 1) * vectors):
                store(after, v, (load(after, v) - low) * scale - 0.5)
            scales[layer, axis] = scale
            extremes[layer, axis, 0], extremes[layer, axis, 1] = lowest, highest


@kernel
def _backward(
    states: np.ndarray,
    scales: np.ndarray,
    extremes: np.ndarray,
    weights: np.ndarray,
    layers: np.ndarray,
    gradient: np.ndarray,
    to_weights: np.ndarray,
) -> None:
    vectors = states.shape[2] // LANES
    for layer in range(len(layers) - 1, -1, -1):
        before, after = states[layer], states[layer + 1]
        for axis in range(scales.shape[1]):
            total, moment = spread(0.0), spread(0.0)
            for v in range(axis * vectors, (axis + 1) * vectors):
                scaled = load(gradient, v) * scales[layer, axis]
                store(gradient, v, scaled)
                total += scaled
                moment += scaled * (load(after, v) + 0.5)
            gradient[axis, extremes[layer, axis, 0]] += lane_sum(moment - total)
            gradient[axis, extremes[layer, axis, 1]] -= lane_sum(moment)
        to_weight = spread(0.0)
        for v in range(vectors):
            dx, dy = load(before, v) - layers[layer, 0], load(before, vectors + v) - layers[layer, 1]
            to_x, to_y = load(gradient, v), load(gradient, vectors + v)
            bump = decay(layers[layer, 2] * (dx * dx + dy * dy))
            outward = bump * (to_x * dx + to_y * dy)
            to_weight += outward
            stretch = 1.0 + weights[layer] * bump
            bend = 2.0 * layers[layer, 2] * weights[layer] * outward
            store(gradient, v, to_x * stretch - bend * dx)
            store(gradient, vectors + v, to_y * stretch - bend * dy)
        to_weights[layer] = lane_sum(to_weight)
