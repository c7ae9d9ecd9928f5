"""The pass along a plan from coarse to fine, for one image or for one date of a series.

Each target is conditioned on observations and on the targets before it. One solve gives its weights, and
those carry down means, variances, scatters and simulated errors.
"""

from collections.abc import Iterator
from typing import Protocol

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import AMPLITUDE, SHAPE_XX

# Conditionals whose weights exist at once.
_CHUNK = 16_384
_LEAST_VARIANCE = 1e-20


class Plan(Protocol):
    """What is conditioned on what. `CoarseToFine` describes these."""

    backend: Backend
    known: int
    targets: int
    sets: list[Array]
    sides: list[float]


class Kriging:
    """Under the covariance that `features` (1, FEATURES, points) and `shared` give the points of the `plan`.

    Parameters
    ----------
    slots : for the carried variance; see `kernels.cpu.sequence`.
    range_in_squares : the share of its squares' side that each level adds to the short range, in quadrature.
    """

    def __init__(
        self,
        plan: Plan,
        features: Array,
        shared: Array,
        slots: int,
        *,
        range_in_squares: float = 0.0,
    ) -> None:
        self._plan, self._backend, self._features, self._shared = plan, plan.backend, features, shared
        self._slots, self._range_in_squares = slots, range_in_squares

    def predict(self, values: Array, predicted: int | None = None, scatters: Array | None = None) -> Array:
        """Fill in the targets of `values` (channels, points), and return their errors' variances (targets,).

        Only the first `predicted` channels, by default all, are filled in. `scatters` (channels, points) get
        the mean square by which the observations behind each target differ from its values.
        """
        predicted = len(values) if predicted is None else predicted
        carried = values, values[:0] if scatters is None else scatters, *self._no_errors()
        for sets, weights in self._solve():
            self._backend.kernels.carry(sets, weights, self._plan.known, predicted, *carried)
        return carried[2]

    def simulate(self, normals: np.ndarray, without: Array | None = None) -> Array:
        """(count, targets): joint draws of the errors, or of the errors `without` this noise (targets,).

        They are scaled to variance 1. The standard `normals` (count, targets) are used in the order of the
        visit.
        """
        backend, xp, known = self._backend, self._backend.xp, self._plan.known
        errors, (variances, loadings), start = xp.zeros(normals.shape), self._no_errors(), 0
        for sets, weights in self._solve():
            own = sets[:, -1] - known
            if without is not None:
                # Each target's own share of the noise is left out of its innovation.
                weights = weights.copy()
                weights[:, -1] = xp.maximum(weights[:, -1] - without.take(own), _LEAST_VARIANCE)
            errors[:, own] = xp.sqrt(weights[:, -1]) * backend.to_device(normals[:, start : start + len(own)])
            backend.kernels.carry(sets, weights, known, len(errors), errors, errors[:0], variances, loadings)
            start += len(own)
        errors /= xp.sqrt(variances)
        return errors

    def _no_errors(self) -> tuple[Array, Array]:
        """The variances and the loadings with which `carry` starts."""
        xp, targets = self._backend.xp, self._plan.targets
        return xp.zeros(targets), xp.zeros((targets, self._slots), np.float32)

    def _solve(self) -> Iterator[tuple[Array, Array]]:
        """Sets in the order of the visit, a chunk at a time, with their weights and variances."""
        kernels = self._backend.kernels
        for level, features in zip(self._plan.sets, self._features_by_level(), strict=True):
            for start in range(0, len(level), _CHUNK):
                sets = level[start : start + _CHUNK]
                yield sets, kernels.vecchia_weights(features, sets, self._shared)[0][0]

    def _features_by_level(self) -> Iterator[Array]:
        """With the same variance and anisotropy, and a longer range. Level 0 leaves them as they were."""
        if not self._range_in_squares:
            yield from [self._features] * len(self._plan.sides)
            return
        xp, local = self._backend.xp, self._features[0, SHAPE_XX : AMPLITUDE + 1]
        fitted = local.copy()
        squared_range = 2 * xp.sqrt(fitted[0] * fitted[2] - fitted[1] ** 2)
        for side in self._plan.sides:
            growth = 1 + (self._range_in_squares * side) ** 2 / squared_range
            xp.multiply(growth, fitted[:3], out=local[:3])
            xp.multiply(xp.sqrt(growth), fitted[3], out=local[3])
            yield self._features
