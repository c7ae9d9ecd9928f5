"""The log likelihood of a whole model, and its gradient: warp, then linear mean, then top layer."""

from dataclasses import dataclass

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.parameters import Block, spans, total_size
from modis_warp.engine.processes.process import Likelihood
from modis_warp.engine.warps import Warp
from modis_warp.engine.warps.interpolated import on_lattice


@dataclass(frozen=True)
class Observations:
    """Standardised data, on the host."""

    points: np.ndarray  # (dimensions, count), in the square [-0.5, 0.5]^d
    values: np.ndarray  # (count,)
    design: np.ndarray  # (terms, count), of the linear mean


def split_theta(warp: Warp, trend: Block, theta: Array) -> list[Array]:
    """The columns of `theta` (draws, size) that belong to the warp, the linear mean and the top layer."""
    of_warp, of_trend = spans([total_size(warp.blocks), trend.start.size])
    return [theta[:, of_warp], theta[:, of_trend], theta[:, of_trend.stop :]]


class Objective:
    """What an inference method climbs. A 2-D warp may be interpolated from `lattice` nodes per side."""

    def __init__(
        self, warp: Warp, trend: Block, likelihood: Likelihood, data: Observations, lattice: int | None = None
    ) -> None:
        self.backend = warp.backend
        self.blocks = [*warp.blocks, trend, *likelihood.blocks]
        self.top_layer = slice(total_size([*warp.blocks, trend]), None)
        self._warp, self._trend, self._likelihood = warp, trend, likelihood
        self._map = on_lattice(warp, lattice, len(data.points))
        # One table, so that one call takes a minibatch from it. Minus the design is the residuals' slope.
        self._table = self.backend.to_device(np.vstack([data.points, data.values, -data.design]))
        self._dimensions = len(data.points)
        self._chosen: Array | slice = slice(None)

    def advance(self, theta: Array, finished: float) -> None:
        """Move on to the next minibatch, given the estimate (size,) and the share of the fit that is done."""
        of_warp, _, of_process = split_theta(self._warp, self._trend, theta[None])
        self._chosen = self._likelihood.advance(
            of_process[0], finished, lambda: self._map.apply(self._table[: self._dimensions], of_warp)[0]
        )

    def evaluate(self, theta: Array) -> tuple[Array, Array]:
        """The log likelihood (draws,) and its gradient (draws, size) at each row of `theta`."""
        of_warp, of_trend, of_process = split_theta(self._warp, self._trend, theta)
        chosen, dimensions = self._chosen, self._dimensions
        batch = self._table[:, chosen] if isinstance(chosen, slice) else self._table.take(chosen, axis=1)
        points, values, slopes = batch[:dimensions], batch[dimensions], batch[dimensions + 1 :]
        warped, warp_pullback = self._map.forward(points, of_warp)
        result = self._likelihood.evaluate(warped, values + of_trend @ slopes, of_process)
        gradients = [warp_pullback(result.to_points), result.to_residuals @ slopes.T, result.to_theta]
        return result.value, self.backend.xp.concatenate(gradients, axis=1)
