"""The twins of `cpu.radial`. The tape holds no point's path: the backward pass replays it, in chunks."""

from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher, chunks

# As in radial.cu.
_TEAM, _RESCALING, _TERMS = 32, 4, 5


class Tape(NamedTuple):
    points: Array  # (draws, dimensions, count), before the first layer
    knot_states: Array  # (draws, layers + 1, 2, knots)
    rescalings: Array  # (draws, layers, _RESCALING)
    extremes: Array  # (draws, layers, 2, 2): for each axis, the knots at the minimum and the maximum


def radial_forward(
    launcher: Launcher, points: Array, knot_count: int, weights: Array, layers: Array
) -> tuple[Array, Tape]:
    xp, depth = launcher.xp, len(layers)
    draws, dimensions, count = points.shape
    points, layers, weights = inputs = [xp.ascontiguousarray(array) for array in (points, layers, weights)]
    tape = Tape(
        points,
        xp.empty((draws, depth + 1, 2, knot_count)),
        xp.empty((draws, depth, _RESCALING)),
        xp.empty((draws, depth, 2, 2), dtype=np.int32),
    )
    warped = xp.empty(points.shape)
    sizes = count, knot_count, dimensions, depth
    launcher.launch("follow_knots", (_TEAM, 1, draws), *inputs, *tape[1:], *sizes, block=_TEAM)
    launcher.launch(
        "warp_points", (count, 1, draws), *inputs, tape.rescalings, warped, count, dimensions, depth
    )
    return warped, tape


def radial_backward(
    launcher: Launcher, tape: Tape, gradient: Array, weights: Array, layers: Array
) -> tuple[Array, Array]:
    xp, depth, knot_count = launcher.xp, len(layers), tape.knot_states.shape[3]
    draws, dimensions, count = gradient.shape
    gradient, layers, weights = (xp.ascontiguousarray(array) for array in (gradient, layers, weights))
    warp = layers, weights, tape.rescalings

    to_points, sums = xp.empty(gradient.shape), xp.zeros((draws, depth, _TERMS))
    for part in chunks(count, doubles_each=draws * depth * (2 + _TERMS)):
        size = part.stop - part.start
        states, terms = xp.empty((draws, depth, 2, size)), xp.empty((draws, depth, _TERMS, size))
        arrays = tape.points, gradient, *warp, states, terms, to_points
        launcher.launch(
            "pull_back_points", (size, 1, draws), *arrays, count, part.start, size, dimensions, depth
        )
        sums += terms.sum(axis=3)
        del states, terms, arrays  # or two chunks would exist at once

    to_knots, to_weights = xp.zeros((draws, 2, knot_count)), xp.empty(weights.shape)
    arrays = tape.knot_states, *warp, tape.extremes, sums, to_knots, to_weights
    launcher.launch("pull_back_knots", (_TEAM, 1, draws), *arrays, knot_count, depth, block=_TEAM)
    to_points[..., :knot_count] += to_knots[:, :dimensions]
    return to_points, to_weights
