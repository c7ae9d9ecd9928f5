"""The rescaling between layers: f = (u - min u) / (max u - min u) - 1/2, with extremes over the knots."""

from collections.abc import Callable
from typing import Any

import numpy as np

from modis_warp.engine.kernels.backend import Array

KNOTS_PER_SIDE = 48


def outline_knots(dimensions: int) -> np.ndarray:
    """Points on the outline of the square, (dimensions, knots).

    A continuous injective map takes its extremes on the outline, so no interior knot is needed.
    """
    if dimensions == 1:
        return np.array([[-0.5, 0.5]])
    along = np.linspace(-0.5, 0.5, KNOTS_PER_SIDE, endpoint=False)
    edge = np.full(KNOTS_PER_SIDE, 0.5)
    return np.block([[along, edge, -along, -edge], [-edge, along, edge, -along]])


def rescale(xp: Any, points: Array, knot_count: int) -> tuple[Array, Callable[[Array], Array]]:
    """Rescale `points` (..., count) along the last axis. Returns them and the gradient's pullback."""
    knots = points[..., :knot_count]
    low = knots.min(axis=-1, keepdims=True)
    width = knots.max(axis=-1, keepdims=True) - low
    fraction = (points - low) / width

    def pullback(gradient: Array) -> Array:
        gradient = gradient / width
        to_high = -(gradient * fraction).sum(axis=-1, keepdims=True)
        to_low = -gradient.sum(axis=-1, keepdims=True) - to_high
        index = xp.arange(knot_count)
        gradient[..., :knot_count] += (index == knots.argmin(axis=-1)[..., None]) * to_low
        gradient[..., :knot_count] += (index == knots.argmax(axis=-1)[..., None]) * to_high
        return gradient

    return fraction - 0.5, pullback
