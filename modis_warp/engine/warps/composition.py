"""A warp: units applied one after another."""

from collections.abc import Callable, Sequence
from functools import partial

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.tables import LAYER_COLUMNS
from modis_warp.engine.parameters import spans
from modis_warp.engine.warps.unit import Unit, WarpLayer

_KNOTS_PER_SIDE = 48
# Points times draws warped at once when no gradient is wanted. It bounds what the kernels keep.
_CHUNK = 16_384


def outline_knots(dimensions: int) -> np.ndarray:
    """Points on the outline of the square, (dimensions, knots), whose images each layer is rescaled by.

    A continuous injective map takes its extremes on the outline, so no interior knot is needed.
    """
    if dimensions == 1:
        return np.array([[-0.5, 0.5]])
    along = np.linspace(-0.5, 0.5, _KNOTS_PER_SIDE, endpoint=False)
    edge = np.full(_KNOTS_PER_SIDE, 0.5)
    return np.block([[along, edge, -along, -edge], [-edge, along, edge, -along]])


def layer_table(layers: Sequence[WarpLayer]) -> np.ndarray:
    """The kernels' table of `layers`: each one's fields, and where its parameters start."""
    places = spans([layer.size for layer in layers])
    rows = [(*layer, place.start) for layer, place in zip(layers, places, strict=True)]
    return np.array(rows, dtype=float).reshape(-1, LAYER_COLUMNS)


class Warp:
    """The composition of `units`, first to last. Without units it is the identity."""

    def __init__(self, backend: Backend, units: Sequence[Unit], dimensions: int) -> None:
        self.backend = backend
        self.units = tuple(units)
        self.blocks = [unit.block(dimensions) for unit in self.units]
        self._layers = backend.to_device(
            layer_table([layer for unit in self.units for layer in unit.layers(dimensions)])
        )
        self._knots = backend.constant(outline_knots, dimensions)

    def forward(self, points: Array, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """Warp `points` (dimensions, count) under each row of `theta` (draws, size).

        Returns (draws, dimensions, count), and the pullback from a gradient in that to one in `theta`.
        """
        xp, kernels = self.backend.xp, self.backend.kernels
        if not self.units:
            return xp.repeat(points[None], len(theta), axis=0), lambda gradient: xp.empty(theta.shape)
        warped, tape = kernels.warp_forward(points, self._knots, theta, self._layers)
        return warped, partial(kernels.warp_backward, tape)

    def apply(self, points: Array, theta: Array) -> Array:
        """As `forward`, without the gradient, in bounded memory for any number of points."""
        size = max(1024, _CHUNK // len(theta))
        starts = range(0, max(points.shape[1], 1), size)
        pieces = [self.forward(points[:, start : start + size], theta)[0] for start in starts]
        return self.backend.xp.concatenate(pieces, axis=2)
