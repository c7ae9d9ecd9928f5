"""The Moebius unit, a conformal map of the plane."""

from dataclasses import dataclass

import numpy as np

from modis_warp.engine.kernels.tables import MOEBIUS
from modis_warp.engine.parameters import Block
from modis_warp.engine.warps.unit import WarpLayer
from modis_warp.errors import InputError


@dataclass(frozen=True)
class Moebius:
    """u = exp(i angle) z / (1 + c z), for z = x + i y.

    Any (a1 z + a2) / (a3 z + a4) is this map followed by a shift and a magnification, both of which the
    rescaling undoes, so three parameters stand for the eight. They are the angle and the two parts of p,
    where ``c = 1.3 p / sqrt(1 + |p|^2)`` keeps the pole outside the square.
    """

    def block(self, dimensions: int) -> Block:
        if dimensions != 2:
            raise InputError("A Moebius unit needs 2-D points. Use an Axial unit in one dimension.")
        return Block(np.zeros(3), rate=0.01)

    def layers(self, dimensions: int) -> list[WarpLayer]:
        return [WarpLayer(MOEBIUS, 3)]
