"""Radial units, which swell or shrink the space around a centre."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from itertools import product

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block
from modis_warp.engine.warps.unit import Pullback
from modis_warp.errors import InputError

# A layer is injective exactly while its weight lies between -1 and this.
_MAX_WEIGHT = math.exp(1.5) / 2
# The value of theta at which the weight is 0, about -0.8.
_IDENTITY = -math.log(_MAX_WEIGHT)


class _RadialLayers(ABC):
    """Layers u = s + w (s - c) exp(-a |s - c|^2), each rescaled, and run as one fused kernel."""

    prior_sd: float

    @abstractmethod
    def _layers(self, dimensions: int) -> np.ndarray:
        """(layers, 3): the centre's x and y, and the sharpness a. In one dimension y is 0."""

    def block(self, dimensions: int) -> Block:
        start = np.full(len(self._layers(dimensions)), _IDENTITY)
        return Block(start, self.prior_sd, random=True, rate=min(0.03, 0.1 * self.prior_sd))

    def forward(
        self, backend: Backend, points: Array, knot_count: int, theta: Array
    ) -> tuple[Array, Pullback]:
        logistic = 0.5 + 0.5 * backend.xp.tanh(0.5 * theta)
        weights = (1 + _MAX_WEIGHT) * logistic - 1
        layers = backend.constant(self._layers, points.shape[1])
        warped, tape = backend.kernels.radial_forward(points, knot_count, weights, layers)

        def pullback(gradient: Array) -> tuple[Array, Array]:
            to_points, to_weights = backend.kernels.radial_backward(tape, gradient, weights, layers)
            return to_points, to_weights * (1 + _MAX_WEIGHT) * logistic * (1 - logistic)

        return warped, pullback


@dataclass(frozen=True)
class RBF(_RadialLayers):
    """One radial layer about `centre`, a point of the square [-0.5, 0.5]^d."""

    centre: tuple[float, ...] = (0.0, 0.0)
    sharpness: float = 8.0
    prior_sd: float = 2.0

    def __post_init__(self) -> None:
        # A unit is a dictionary key, so a list will not do.
        object.__setattr__(self, "centre", tuple(self.centre))

    def _layers(self, dimensions: int) -> np.ndarray:
        if len(self.centre) != dimensions or self.sharpness <= 0:
            raise InputError(f"{self} needs a centre with {dimensions} coordinates and a positive sharpness.")
        return np.array([[*(*self.centre, 0.0)[:2], self.sharpness]], dtype=float)


@dataclass(frozen=True)
class SRRBF(_RadialLayers):
    """SR-RBF(resolution): radial layers on a grid of 3**resolution centres per axis."""

    resolution: int = 1
    prior_sd: float = 2.0

    def _layers(self, dimensions: int) -> np.ndarray:
        if not 1 <= self.resolution <= 4:
            raise InputError(f"{self} has no usable grid. Give a resolution from 1 to 4.")
        count = 3**self.resolution
        ticks = np.linspace(-0.5, 0.5, count)
        rows = ticks if dimensions == 2 else np.zeros(1)
        return np.array([(x, y, 2.0 * (count - 1) ** 2) for y, x in product(rows, ticks)])
