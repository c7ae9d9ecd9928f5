"""The twins of `cpu.step.warp`. The tape holds no point's path: the backward pass replays it, in chunks."""

from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cuda.launch import Launcher, chunks

# As in warp.cu.
_TEAM, _RESCALING, _SUMS = 32, 4, 4


class DeviceTape(NamedTuple):
    points: Array  # (dimensions, count), before the first layer
    theta: Array  # (draws, size)
    layers: Array
    weights: Array  # (draws, size)
    knot_states: Array  # (draws, layers + 1, 2, knots)
    rescalings: Array  # (draws, layers, _RESCALING)
    extremes: Array  # (draws, layers, 2, 2): for each axis, the knots at the minimum and the maximum


def warp_forward(
    launcher: Launcher, points: Array, knots: Array, theta: Array, layers: Array
) -> tuple[Array, DeviceTape]:
    xp, depth, (draws, size), (dimensions, count) = launcher.xp, len(layers), theta.shape, points.shape
    points, knots, theta, layers = launcher.contiguous(points, knots, theta, layers)
    tape = DeviceTape(
        points,
        theta,
        layers,
        xp.empty(theta.shape),
        xp.empty((draws, depth + 1, 2, knots.shape[1])),
        xp.empty((draws, depth, _RESCALING)),
        xp.empty((draws, depth, 2, 2), dtype=np.int32),
    )
    warped, sizes = xp.empty((draws, dimensions, count)), (dimensions, depth, size)
    launcher.launch("follow_knots", (_TEAM, 1, draws), knots, *tape[1:], knots.shape[1], *sizes, block=_TEAM)
    launcher.launch(
        "warp_points", (count, 1, draws), points, layers, tape.weights, tape.rescalings, warped, count, *sizes
    )
    return warped, tape


def warp_backward(launcher: Launcher, tape: DeviceTape, gradient: Array) -> Array:
    xp, depth, size, knots = launcher.xp, len(tape.layers), tape.theta.shape[1], tape.knot_states.shape[3]
    draws, dimensions, count = gradient.shape
    inputs = tape.points, xp.ascontiguousarray(gradient), tape.layers, tape.weights, tape.rescalings
    rows = size + depth * _SUMS

    def summed_terms(part: slice) -> Array:
        chunk = part.stop - part.start
        states, terms = xp.empty((draws, depth, 2, chunk)), xp.empty((draws, rows, chunk))
        sizes = count, part.start, chunk, dimensions, depth, size
        launcher.launch("pull_back_points", (chunk, 1, draws), *inputs, states, terms, *sizes)
        return terms.sum(axis=2)

    totals = reduce(iadd, map(summed_terms, chunks(count, doubles_each=draws * (2 * depth + rows))))
    scratch, to_theta = (xp.empty((draws, 2, knots)), xp.empty((draws, size, knots))), xp.empty((draws, size))
    arrays = *tape[1:], totals, *scratch, to_theta
    launcher.launch("pull_back_knots", (_TEAM, 1, draws), *arrays, knots, depth, size, block=_TEAM)
    return to_theta
