"""The axial unit, which stretches one axis."""

from dataclasses import dataclass

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block
from modis_warp.engine.warps.rescaling import rescale
from modis_warp.engine.warps.unit import Pullback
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

    def forward(
        self, backend: Backend, points: Array, knot_count: int, theta: Array
    ) -> tuple[Array, Pullback]:
        xp = backend.xp
        weights = xp.exp(theta)
        linear, steps = weights[:, :1], weights[:, None, 1:]
        along = points[:, self.axis]
        centres = backend.constant(np.linspace, -0.5, 0.5, self.sigmoids)
        # A sigmoid is (1 + tanh(x / 2)) / 2. The rescaling removes the constant, and tanh cannot overflow.
        tanh = xp.tanh(
            0.5 * self.steepness * (along[:, None, :] - centres[:, None])
        )  # (draws, sigmoids, count)
        stretched, unscale = rescale(xp, linear * along + 0.5 * (steps @ tanh)[:, 0], knot_count)
        warped = points.copy()
        warped[:, self.axis] = stretched

        def pullback(gradient: Array) -> tuple[Array, Array]:
            to_output = unscale(gradient[:, self.axis])
            to_points = gradient.copy()
            slope = linear + 0.25 * self.steepness * (steps @ (1 - tanh * tanh))[:, 0]
            to_points[:, self.axis] = to_output * slope
            to_linear = (to_output * along).sum(axis=-1, keepdims=True)
            to_steps = 0.5 * (tanh @ to_output[..., None])[..., 0]
            return to_points, weights * xp.concatenate([to_linear, to_steps], axis=1)

        return warped, pullback
