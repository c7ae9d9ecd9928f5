"""Smooth random fields over the domain, as sums of Gaussian bumps on grids of doubling resolution."""

import math
from collections.abc import Callable

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block, spans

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
        self._levels = [
            (
                backend.to_device(_bumps(n * sides[1], self.rows)),
                backend.to_device(_bumps(n * sides[0], self.columns)),
            )
            for n in resolutions
        ]
        sizes = [count * down.shape[1] * across.shape[1] for down, across in self._levels]
        self._sds, *self._weights = spans([count * len(sizes), *sizes])
        self.blocks = [
            Block(np.full(count * len(sizes), math.log(_TYPICAL_SD)), prior_sd=1.0, rate=0.04),
            *(Block(np.zeros(size), prior_sd=1.0, random=True, rate=0.15) for size in sizes),
        ]

    def evaluate(self, theta: Array) -> tuple[Array, Callable[[Array], Array]]:
        """The fields (draws, count, rows, columns), and the pullback from a gradient in them to `theta`."""
        xp, draws = self.backend.xp, len(theta)
        sds = xp.exp(theta[:, self._sds]).reshape(draws, len(self._levels), self.count, 1, 1)
        lattice = xp.zeros((draws, self.count, self.rows, self.columns))
        scaled = []
        for level, (down, across) in enumerate(self._levels):
            weights = theta[:, self._weights[level]].reshape(
                draws, self.count, down.shape[1], across.shape[1]
            )
            scaled.append(sds[:, level] * weights)
            lattice += down @ scaled[-1] @ across.T

        def pullback(gradient: Array) -> Array:
            to_theta = xp.empty(theta.shape)
            for level, (down, across) in enumerate(self._levels):
                to_scaled = down.T @ gradient @ across
                to_theta[:, self._weights[level]] = (sds[:, level] * to_scaled).reshape(draws, -1)
                to_theta[:, level * self.count : (level + 1) * self.count] = (to_scaled * scaled[level]).sum(
                    axis=(2, 3)
                )
            return to_theta

        return lattice, pullback


def _bumps(length: float, nodes: int) -> np.ndarray:
    """(nodes, bumps): bumps one unit apart that cover `length`, scaled to give a field of variance 1."""
    count = math.ceil(length) + 3
    offsets = np.linspace(-length / 2, length / 2, nodes)[:, None] - (np.arange(count) - (count - 1) / 2)
    # Cut off, since tails that underflow would slow every matrix product.
    bumps = np.where(np.abs(offsets) < 4, np.exp(-0.5 * (offsets / _BUMP_WIDTH) ** 2), 0.0)
    return bumps / np.sqrt((bumps**2).sum(axis=1).mean())
