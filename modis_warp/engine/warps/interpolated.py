"""A cheap stand-in for a warp of many points."""

from collections.abc import Callable

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.warps.composition import Warp


class InterpolatedWarp:
    """Sends only a square lattice of `nodes` per side through a 2-D warp, and interpolates between them.

    It is the nodes' moves that are interpolated, so a point outside the square moves as the nearest edge
    does.
    """

    def __init__(self, warp: Warp, nodes: int) -> None:
        self.warp, self.nodes = warp, nodes
        ticks = np.linspace(-0.5, 0.5, nodes)
        self._lattice = warp.backend.to_device(np.stack(np.meshgrid(ticks, ticks)).reshape(2, -1))

    def forward(self, points: Array, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """As `Warp.forward`."""
        kernels, draws = self.warp.backend.kernels, len(theta)
        images, lattice_pullback = self.warp.forward(self._lattice, theta)

        def pullback(gradient: Array) -> Array:
            return lattice_pullback(
                kernels.deposit(gradient, points, self.nodes, self.nodes).reshape(draws, 2, -1)
            )

        moves = (images - self._lattice).reshape(draws, 2, self.nodes, self.nodes)
        return points + kernels.interpolate(moves, points), pullback

    def apply(self, points: Array, theta: Array) -> Array:
        """As `Warp.apply`."""
        return self.forward(points, theta)[0]


def on_lattice(warp: Warp, nodes: int | None, dimensions: int) -> Warp | InterpolatedWarp:
    """The stand-in for a warp of the plane if `nodes` are given, and otherwise the warp itself."""
    return InterpolatedWarp(warp, nodes) if nodes and warp.units and dimensions == 2 else warp
