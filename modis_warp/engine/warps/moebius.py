"""The Moebius unit, a conformal map of the plane."""

from dataclasses import dataclass

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block
from modis_warp.engine.warps.rescaling import rescale
from modis_warp.engine.warps.unit import Pullback
from modis_warp.errors import InputError

# The pole is at -1 / c. Below this |c| it stays over 0.76 from the centre; the corners are at 0.71.
_MAX_BEND = 1.3


@dataclass(frozen=True)
class Moebius:
    """u = exp(i angle) z / (1 + c z), for z = x + i y.

    Any (a1 z + a2) / (a3 z + a4) is this map followed by a shift and a magnification, both of which the
    rescaling undoes, so three parameters stand for the eight. They are the angle and the two parts of p,
    where c = 1.3 p / sqrt(1 + |p|^2) keeps the pole outside the square.
    """

    def block(self, dimensions: int) -> Block:
        if dimensions != 2:
            raise InputError("A Moebius unit needs 2-D points. Use an Axial unit in one dimension.")
        return Block(np.zeros(3), rate=0.01)

    def forward(
        self, backend: Backend, points: Array, knot_count: int, theta: Array
    ) -> tuple[Array, Pullback]:
        xp = backend.xp
        turn = xp.exp(1j * theta[:, :1])
        free = theta[:, 1:2] + 1j * theta[:, 2:]
        squash = 1 / xp.sqrt(1 + xp.abs(free) ** 2)
        z = points[:, 0] + 1j * points[:, 1]
        reciprocal = 1 / (1 + _MAX_BEND * squash * free * z)
        u = turn * z * reciprocal
        warped, unscale = rescale(xp, xp.stack([u.real, u.imag], axis=1), knot_count)

        def pullback(gradient: Array) -> tuple[Array, Array]:
            gradient = unscale(gradient)
            # Through a holomorphic map, a gradient is multiplied by the conjugate of the derivative.
            to_u = gradient[:, 0] + 1j * gradient[:, 1]
            to_z = to_u * xp.conj(turn * reciprocal * reciprocal)
            to_angle = (to_u * xp.conj(1j * u)).real.sum(axis=-1, keepdims=True)
            to_bend = (to_u * xp.conj(-u * z * reciprocal)).sum(axis=-1, keepdims=True)
            to_free = _MAX_BEND * squash * (to_bend - squash**2 * free * (xp.conj(free) * to_bend).real)
            to_theta = xp.concatenate([to_angle, to_free.real, to_free.imag], axis=1)
            return xp.stack([to_z.real, to_z.imag], axis=1), to_theta

        return warped, pullback
