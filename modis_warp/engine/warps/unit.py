"""What every warp unit provides."""

from collections.abc import Callable
from typing import Protocol

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block

# From the gradient in a unit's output to the gradients in its input points and in its parameters.
Pullback = Callable[[Array], tuple[Array, Array]]


class Unit(Protocol):
    """A map that is injective for every value of its parameters."""

    def block(self, dimensions: int) -> Block:
        """The unit's unknowns. Raises `InputError` if it cannot work in this many dimensions."""

    def forward(
        self, backend: Backend, points: Array, knot_count: int, theta: Array
    ) -> tuple[Array, Pullback]:
        """Map `points` (draws, dimensions, count) under `theta` (draws, size).

        The first `knot_count` points are the knots, whose images must span [-0.5, 0.5] on each axis.
        """
