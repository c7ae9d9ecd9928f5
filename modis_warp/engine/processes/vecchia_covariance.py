"""From the full-rank process's parameters to the arguments of its kernels, and back.

Four numbers describe the short-range component at a place: log amplitude, log range, and two of anisotropy.
Each is a constant plus, optionally, a field. `kernels.layout` gives the covariance that they enter.
"""

from collections.abc import Callable
from typing import Any, NamedTuple, Protocol

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import NOISE, RESIDUAL, SHAPE_XX, WARPED_Y
from modis_warp.engine.parameters import Block
from modis_warp.engine.processes.fields import Fields

# The constants, which open the parameter vector. The first four may have fields.
(
    _AMPLITUDE,
    _RANGE,
    _STRETCH,
    _SHEAR,
    _NOISE,
    _LONG_SD,
    _LONG_RANGE,
    _LONG_STRETCH,
    _LONG_SHEAR,
    _SHORT_SMOOTHNESS,
    _LONG_SMOOTHNESS,
    _CONSTANTS,
) = range(12)
_LOCAL = 4
# A logarithm or logit that switches its term off.
_OFF = -30.0
# The least noise variance, on values of variance 1. It keeps smooth covariances invertible.
_JITTER = 1e-8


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
        self._varying = slice(0 if process.variance_field else 1, _LOCAL if process.shape_field else 1)
        self.fields = Fields(backend, self._varying.stop - self._varying.start, process.finest, self.sides)
        self.spacing = max(float(sides.prod() / observations) ** (1 / len(sides)), 1 / observations)
        self.blocks = [*self._constant_blocks(process), *self.fields.blocks]

    def _constant_blocks(self, process: Terms) -> list[Block]:
        def constant(start: float, prior_sd: float, learned: bool = True, otherwise: float = 0.0) -> Block:
            return Block(np.array([start if learned else otherwise]), prior_sd, rate=0.08 * learned)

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
        stretch, shear = self.backend.to_host(theta[_STRETCH : _SHEAR + 1])
        xx, xy, yy = _unit_shape(np, stretch, shear)[0]
        inverse = np.array([[yy, -xy], [-xy, xx]])
        matrix = np.linalg.cholesky(inverse).T * self.sides
        return self.backend.to_device(matrix) @ self.in_plane(warped, self.backend.xp)

    def variance_field(self, plain: Array, theta: Array) -> Array:
        """The logarithm (count,) of what the field multiplies the variance by at `plain` (2, count)."""
        if self._varying.start > _AMPLITUDE:
            return self.backend.xp.zeros(plain.shape[1])
        fields = self.fields.evaluate(theta[None, _CONSTANTS:])[0]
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
        xp, kernels, draws = self.backend.xp, self.backend.kernels, len(theta)
        constants = theta[0, :_CONSTANTS]
        fields, fields_pullback = self.fields.evaluate(theta[:, _CONSTANTS:])
        local = xp.zeros((draws, _LOCAL, *fields.shape[2:]))
        local[:, self._varying] = fields
        local[:, _AMPLITUDE] *= strengths[0]
        local[:, _RANGE:] *= strengths[1]
        local += constants[:_LOCAL, None, None]
        lattice, lattice_pullback = _local_features(xp, local, constants[_NOISE])
        shared, shared_pullback = _shared_values(xp, constants)
        features = xp.concatenate(
            [
                self.in_plane(warped, xp) * self._sides,
                kernels.interpolate(lattice, plain),
                residuals[:, None],
                xp.broadcast_to(plain * self._sides, (draws, *plain.shape)),
            ],
            axis=1,
        )

        def pullback(to_features: Array, to_shared: Array) -> tuple[Array, Array, Array]:
            to_lattice = kernels.deposit(to_features[:, SHAPE_XX : NOISE + 1], plain, *lattice.shape[2:])
            to_local, to_noise = lattice_pullback(to_lattice)
            parts = [to_local.sum(axis=(2, 3)), to_noise[:, None], shared_pullback(to_shared)]
            to_theta = xp.concatenate([*parts, fields_pullback(to_local[:, self._varying])], axis=1)
            to_warped = (to_features[:, : WARPED_Y + 1] * self._sides)[:, : self.dimensions]
            return to_warped, to_features[:, RESIDUAL], to_theta

        return Arguments(features, shared, pullback)


def _unit_shape(xp: Any, stretch: Array, shear: Array) -> tuple[list[Array], Callable[..., list[Array]]]:
    """The xx, xy and yy entries of a positive definite matrix of determinant 1, and their pullback."""
    middle = xp.sqrt(1 + stretch * stretch + shear * shear)

    def pullback(to_xx: Array, to_xy: Array, to_yy: Array) -> list[Array]:
        to_middle = (to_xx + to_yy) / middle
        return [to_middle * stretch + to_xx - to_yy, to_middle * shear + to_xy]

    return [middle + stretch, shear, middle - stretch], pullback


def _local_features(
    xp: Any, local: Array, log_noise: Array
) -> tuple[Array, Callable[[Array], tuple[Array, Array]]]:
    """S, A and N on the lattice, (draws, 5, rows, columns).

    The variance is amplitude^2 * range. Data pin down the variance per unit of range far better than either,
    so this keeps the two parameters nearly independent. Noise grows with the amplitude.
    """
    shape, shape_pullback = _unit_shape(xp, local[:, _STRETCH], local[:, _SHEAR])
    size = 0.5 * xp.exp(2 * local[:, _RANGE])
    amplitude = xp.exp(local[:, _AMPLITUDE] + 1.5 * local[:, _RANGE])
    noise = xp.exp(2 * (local[:, _AMPLITUDE] + log_noise))
    features = xp.stack([*(size * entry for entry in shape), amplitude, noise + _JITTER], axis=1)

    def pullback(gradient: Array) -> tuple[Array, Array]:
        to_log_amplitude, to_log_noise = gradient[:, 3] * amplitude, 2 * gradient[:, 4] * noise
        to_range = 2 * (gradient[:, :3] * features[:, :3]).sum(axis=1) + 1.5 * to_log_amplitude
        to_anisotropy = shape_pullback(*(size * gradient[:, entry] for entry in range(3)))
        to_local = xp.stack([to_log_amplitude + to_log_noise, to_range, *to_anisotropy], axis=1)
        return to_local, to_log_noise.sum(axis=(1, 2))

    return features, pullback


def _shared_values(xp: Any, constants: Array) -> tuple[Array, Callable[[Array], Array]]:
    """M, B, s and t. The pullback gives the gradient in the constants from the long-range sd onwards."""
    shape, shape_pullback = _unit_shape(xp, constants[_LONG_STRETCH], constants[_LONG_SHEAR])
    size = xp.exp(-2 * constants[_LONG_RANGE])
    smoothness = 0.5 + 0.5 * xp.tanh(0.5 * constants[_SHORT_SMOOTHNESS:])
    shared = xp.concatenate([size * xp.stack(shape), xp.exp(2 * constants[_LONG_SD])[None], smoothness])

    def pullback(gradient: Array) -> Array:
        to_logs = gradient * shared
        to_anisotropy = shape_pullback(*(size * gradient[:, entry] for entry in range(3)))
        to_long = xp.stack([2 * to_logs[:, 3], -2 * to_logs[:, :3].sum(axis=1), *to_anisotropy], axis=1)
        return xp.concatenate([to_long, to_logs[:, 4:] * (1 - smoothness)], axis=1)

    return shared, pullback
