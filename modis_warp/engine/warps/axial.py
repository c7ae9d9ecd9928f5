"""The axial unit, which stretches one axis."""

from dataclasses import dataclass

import numpy as np

from modis_warp.engine.kernels.tables import AXIAL
from modis_warp.engine.parameters import Block
from modis_warp.engine.warps.unit import WarpLayer
from modis_warp.errors import InputError

_SIGMOID_LOG_WEIGHT = -3.0


@dataclass(frozen=True)
class Axial:
    """u = w_0 s + sum_j w_j / (1 + exp(-steepness (s - c_j))) on one axis, with w = exp(theta) > 0.

    The `sigmoids` centres c_j are evenly spaced. `prior_sd` is that of the log weights.
    """

    axis: int = 0
    sigmoids: int = 50
    steepness: float = 20.0
    prior_sd: float = 2.0

    def block(self, dimensions: int) -> Block:
        if not 0 <= self.axis < dimensions:
            raise InputError(f"{self} warps an axis that {dimensions}-D points lack. Axes count from 0.")
        if self.steepness <= 0 or self.sigmoids < 1:
            raise InputError(f"{self} would not be increasing. Give a positive steepness and sigmoid count.")
        start = np.r_[0.0, np.full(self.sigmoids, _SIGMOID_LOG_WEIGHT)]
        return Block(start, self.prior_sd, random=True, rate=0.1)

    def layers(self, dimensions: int) -> list[WarpLayer]:
        return [WarpLayer(AXIAL, 1 + self.sigmoids, self.steepness, axis=self.axis)]
