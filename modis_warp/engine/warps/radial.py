"""Radial units, which swell or shrink the space around a centre."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product

import numpy as np

from modis_warp.engine.kernels.tables import RADIAL, RADIAL_IDENTITY
from modis_warp.engine.parameters import Block
from modis_warp.engine.warps.unit import WarpLayer
from modis_warp.errors import InputError


class _RadialLayers(ABC):
    """Layers u = s + w (s - c) exp(-a |s - c|^2), where a logistic function bounds w."""

    prior_sd: float

    @abstractmethod
    def layers(self, dimensions: int) -> list[WarpLayer]:
        """In one dimension, the centres' y is 0."""

    def block(self, dimensions: int) -> Block:
        start = np.full(len(self.layers(dimensions)), RADIAL_IDENTITY)
        return Block(start, self.prior_sd, random=True, rate=min(0.03, 0.1 * self.prior_sd))


@dataclass(frozen=True)
class RBF(_RadialLayers):
    """One radial layer about `centre`, a point of the square [-0.5, 0.5]^d."""

    centre: tuple[float, ...] = (0.0, 0.0)
    sharpness: float = 8.0
    prior_sd: float = 2.0

    def __post_init__(self) -> None:
        # A unit is a dictionary key, so a list will not do.
        object.__setattr__(self, "centre", tuple(self.centre))

    def layers(self, dimensions: int) -> list[WarpLayer]:
        if len(self.centre) != dimensions or self.sharpness <= 0:
            raise InputError(f"{self} needs a centre with {dimensions} coordinates and a positive sharpness.")
        return [WarpLayer(RADIAL, 1, self.sharpness, self.centre[0], (*self.centre, 0.0)[1])]


@dataclass(frozen=True)
class SRRBF(_RadialLayers):
    """SR-RBF(resolution): radial layers on a grid of 3**resolution centres per axis."""

    resolution: int = 1
    prior_sd: float = 2.0

    def layers(self, dimensions: int) -> list[WarpLayer]:
        if not 1 <= self.resolution <= 4:
            raise InputError(f"{self} has no usable grid. Give a resolution from 1 to 4.")
        count = 3**self.resolution
        ticks = np.linspace(-0.5, 0.5, count)
        rows = ticks if dimensions == 2 else np.zeros(1)
        return [WarpLayer(RADIAL, 1, 2.0 * (count - 1) ** 2, x, y) for y, x in product(rows, ticks)]
