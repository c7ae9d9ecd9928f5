"""Smooth random fields over the domain, as sums of Gaussian bumps on grids of doubling resolution."""

import math
from collections.abc import Callable

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block

_BUMP_WIDTH = 0.6  # in grid spacings
_TYPICAL_SD = 0.2
_LEAST_LATTICE = 32


class Fields:
    """`count` independent fields, evaluated on a lattice.

    Each level adds sd * Y W X', where X and Y hold the bumps along the two axes and W is standard normal a
    priori. Every field learns its own sd for every level, so a scene decides how much detail it supports.
    The levels have 2, 4, ... `finest` intervals along the longer of the `sides`.
    """

    def __init__(self, backend: Backend, count: int, finest: int, sides: np.ndarray) -> None:
        self.backend = backend
        self.count = count
        intervals = max(finest, _LEAST_LATTICE) if count else 1
        self.columns, self.rows = (max(1, math.ceil(intervals * side)) + 1 for side in sides)
        resolutions = [2**level for level in range(1, finest.bit_length())] if count else []
        downs = [_bumps(n * sides[1], self.rows) for n in resolutions]
        acrosses = [_bumps(n * sides[0], self.columns) for n in resolutions]
        heights, widths = ([bumps.shape[1] for bumps in axis] for axis in (downs, acrosses))
        sizes = [count * height * width for height, width in zip(heights, widths, strict=True)]
        if count:
            tops, lefts = np.cumsum([0, *heights[:-1]]), np.cumsum([0, *widths[:-1]])
            weights = np.cumsum([count * len(sizes), *sizes[:-1]])
            levels = np.column_stack([tops, heights, lefts, widths, weights]).astype(np.int32)
            tables = np.hstack(downs), np.hstack(acrosses), levels
            self._down, self._across, self._levels = map(backend.to_device, tables)
        self.blocks = [
            Block(np.full(count * len(sizes), math.log(_TYPICAL_SD)), prior_sd=1.0, rate=0.04),
            *(Block(np.zeros(size), prior_sd=1.0, random=True, rate=0.15) for size in sizes),
        ]

    def evaluate(self, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The fields (draws, count, rows, columns), and the pullback from a gradient in them to `theta`."""
        xp, kernels = self.backend.xp, self.backend.kernels
        shape = len(theta), self.count, self.rows, self.columns
        if not self.count:
            return xp.empty(shape), lambda gradient: xp.empty(theta.shape)
        # With the levels' sd * Y W side by side, and their X too, one product sums over the levels.
        bumps = self._across.shape[1]
        sums = kernels.sum_down(theta, self._down, self._levels, self.count, bumps)

        def pullback(gradient: Array) -> Array:
            to_sums = gradient.reshape(-1, self.columns) @ self._across
            return kernels.sum_down_backward(theta, self._down, self._levels, to_sums.reshape(*shape[:3], -1))

        return (sums.reshape(-1, bumps) @ self._across.T).reshape(shape), pullback


def _bumps(length: float, nodes: int) -> np.ndarray:
    """(nodes, bumps): bumps one unit apart that cover `length`, scaled to give a field of variance 1."""
    count = math.ceil(length) + 3
    offsets = np.linspace(-length / 2, length / 2, nodes)[:, None] - (np.arange(count) - (count - 1) / 2)
    # Cut off, since tails that underflow would slow every matrix product.
    bumps = np.where(np.abs(offsets) < 4, np.exp(-0.5 * (offsets / _BUMP_WIDTH) ** 2), 0.0)
    return bumps / np.sqrt((bumps**2).sum(axis=1).mean())
