"""From the full-rank process's parameters to the arguments of its kernels, and back.

Four numbers describe the short-range component at a place: log amplitude, log range, and two of anisotropy.
Each is a constant plus, optionally, a field. The constants open the parameter vector, in the order of
`kernels.tables`, and `kernels.layout` gives the covariance that they enter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import NOISE, RESIDUAL, SHAPE_XX
from modis_warp.engine.kernels.tables import CONSTANTS, LOCAL, LOG_AMPLITUDE, SHEAR, STRETCH
from modis_warp.engine.parameters import Block
from modis_warp.engine.processes.fields import Fields

# A logarithm or logit that switches its term off.
_OFF = -30.0


class Terms(Protocol):
    """Which terms the covariance has. `Vecchia` describes them."""

    @property
    def anisotropic(self) -> bool: ...
    @property
    def long_range(self) -> bool: ...
    @property
    def learn_smoothness(self) -> bool: ...
    @property
    def variance_field(self) -> bool: ...
    @property
    def shape_field(self) -> bool: ...
    @property
    def finest(self) -> int: ...


class Arguments(NamedTuple):
    features: Array  # (draws, FEATURES, points)
    shared: Array  # (SHARED,)
    # From the kernel's gradients in those two, to the gradients in warped points, residuals and theta.
    pullback: Callable[[Array, Array], tuple[Array, Array, Array]]


class Covariance:
    """The covariance of `process` on a box with the given `sides`; one side stands for a line."""

    def __init__(self, backend: Backend, process: Terms, sides: np.ndarray, observations: int) -> None:
        self.backend = backend
        self.dimensions = len(sides)
        self.sides = np.append(sides, 0.0)[:2]
        self._sides = backend.to_device(self.sides[:, None])
        self._varying = slice(0 if process.variance_field else 1, LOCAL if process.shape_field else 1)
        self.fields = Fields(backend, self._varying.stop - self._varying.start, process.finest, self.sides)
        self.spacing = max(float(sides.prod() / observations) ** (1 / len(sides)), 1 / observations)
        self.blocks = [*self._constant_blocks(process), *self.fields.blocks]

    def _constant_blocks(self, process: Terms) -> list[Block]:
        def constant(start: float, prior_sd: float, learned: bool = True, otherwise: float = 0.0) -> Block:
            return Block(np.array([start if learned else otherwise]), prior_sd, rate=0.08 * learned)

        # The short-range variance is amplitude^2 * range. Data pin down the variance per unit of range far
        # better than either, so this keeps the two parameters nearly independent.
        both, stretched = process.long_range, process.anisotropic and self.dimensions == 2
        short_sd, short_range = (0.4, min(2.5 * self.spacing, 0.1)) if both else (1.0, 0.1)
        return [
            constant(np.log(short_sd / np.sqrt(short_range)), 3.0),
            constant(np.log(short_range), 2.0),
            *[constant(0.0, 0.7, stretched)] * 2,
            constant(np.log(0.2 * np.sqrt(self.spacing)), 2.0),
            constant(np.log(0.8), 1.0, both, _OFF),
            constant(np.log(0.25), 1.0, both),
            *[constant(0.0, 0.7, both and stretched)] * 2,
            *[constant(0.0, 2.0, process.learn_smoothness, _OFF)] * 2,
        ]

    def in_plane(self, points: Array, xp: Any = np) -> Array:
        """Give points (..., dimensions, count) on a line a second coordinate, 0."""
        return points if self.dimensions == 2 else xp.concatenate([points, 0 * points], axis=-2)

    def search_space(self, warped: Array, theta: Array) -> Array:
        """From (dimensions, count), points (2, count) whose distances follow the mean anisotropy."""
        stretch, shear = self.backend.to_host(theta[STRETCH : SHEAR + 1])
        middle = np.sqrt(1 + stretch * stretch + shear * shear)
        inverse = np.array([[middle - stretch, -shear], [-shear, middle + stretch]])
        matrix = np.linalg.cholesky(inverse).T * self.sides
        return self.backend.to_device(matrix) @ self.in_plane(warped, self.backend.xp)

    def variance_field(self, plain: Array, theta: Array) -> Array:
        """The logarithm (count,) of what the field multiplies the variance by at `plain` (2, count)."""
        if self._varying.start > LOG_AMPLITUDE:
            return self.backend.xp.zeros(plain.shape[1])
        fields = self.fields.evaluate(theta[None, CONSTANTS:])[0]
        return 2 * self.backend.kernels.interpolate(fields[:, :1], plain)[0, 0]

    def arguments(
        self,
        plain: Array,
        warped: Array,
        residuals: Array,
        theta: Array,
        strengths: tuple[float, float] = (1.0, 1.0),
    ) -> Arguments:
        """The kernels' arguments, at points that were `plain` (2, count) before they were `warped`.

        `strengths` multiply the variance field and the shape fields. The pullback is for full strength.
        """
        xp, kernels = self.backend.xp, self.backend.kernels
        fields, fields_pullback = self.fields.evaluate(theta[:, CONSTANTS:])
        lattice, shared = kernels.local_covariance(
            theta[0, :CONSTANTS], fields, self._varying.start, *strengths
        )
        features = kernels.point_features(lattice, plain, warped, residuals, self._sides)

        def pullback(to_features: Array, to_shared: Array) -> tuple[Array, Array, Array]:
            to_lattice = kernels.deposit(to_features[:, SHAPE_XX : NOISE + 1], plain, *lattice.shape[2:])
            to_constants, to_local = kernels.local_covariance_backward(lattice, shared, to_lattice, to_shared)
            to_theta = xp.concatenate([to_constants, fields_pullback(to_local[:, self._varying])], axis=1)
            to_warped = to_features[:, : self.dimensions] * self._sides[: self.dimensions]
            return to_warped, to_features[:, RESIDUAL], to_theta

        return Arguments(features, shared, pullback)
