"""A regular grid of bisquare functions, and the exponential covariance of their weights."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from modis_warp.engine.kernels.backend import Array, Backend

# In grid spacings. A point therefore lies under at most four functions per axis.
_APERTURE = 2


class Design(NamedTuple):
    """The sparse matrix A of basis values at some points, in the layout of the bisquare kernels."""

    columns: Array  # (draws, points, window)
    values: Array  # (draws, points, window)
    slopes: Array  # (draws, dimensions, points, window): the values' derivatives in the point


class WeightPrior(NamedTuple):
    """The weights' covariance S, by what the likelihood needs of it. R is dS / d log(length)."""

    precision: Array  # (basis, basis): S^-1
    log_determinant: Array
    sandwich: Array  # (copies, cell, cell): S^-1 R S^-1, as the first block row
    trace: Array  # tr(S^-1 R)


class BisquareBasis:
    """`per_axis` functions (1 - (distance / aperture)^2)^2 along each axis, a little beyond the square.

    With an even count the grid is 2**d mirror copies of one cell. Numbering the functions copy by copy
    makes block (p, q) of S depend only on p xor q, so a Hadamard transform splits S into 2**d small matrices.
    """

    def __init__(self, backend: Backend, per_axis: int, dimensions: int) -> None:
        self.backend = backend
        self.per_axis = per_axis
        self.size = per_axis**dimensions
        self._first = -0.5 - 1 / per_axis
        self.spacing = -2 * self._first / (per_axis - 1)

        half = np.arange(per_axis // 2)
        mirrors = [np.arange(per_axis)] if per_axis % 2 else [half, per_axis - 1 - half]
        nodes = np.array([list(product(*axes)) for axes in product(mirrors, repeat=dimensions)])
        self.copies, self._cell = nodes.shape[:2]
        self.centres = self._first + self.spacing * nodes.reshape(self.size, dimensions)
        strides = per_axis ** np.arange(dimensions)
        window = np.array(list(product(range(2 * _APERTURE), repeat=dimensions))).T
        distances = self.spacing * np.linalg.norm(nodes[0][None, :, None] - nodes[:, None], axis=-1)

        self._number = backend.to_device(np.argsort(nodes.reshape(self.size, -1) @ strides).astype(np.int32))
        self._strides = backend.to_device(strides[:, None, None])
        self._window = backend.to_device(window[:, None, :])
        self._distances = backend.to_device(distances)
        self._hadamard = backend.to_device(hadamard(self.copies, dtype=float))

    def design(self, points: Array) -> Design:
        """The basis at `points` (draws, dimensions, count)."""
        xp = self.backend.xp
        position = ((points - self._first) / self.spacing)[..., None]
        # Clipping the integers keeps the window on the grid even for a position that is not finite.
        corner = xp.clip(
            xp.floor(position).astype(np.int64) - (_APERTURE - 1), 0, self.per_axis - 2 * _APERTURE
        )
        nodes = corner + self._window
        offsets = (position - nodes) / _APERTURE
        root = xp.maximum(1 - (offsets * offsets).sum(axis=1), 0.0)
        slopes = (-4 / (_APERTURE * self.spacing)) * root[:, None] * offsets
        return Design(self._number[(nodes * self._strides).sum(axis=1)], root * root, slopes)

    def prior(self, log_sd: Array, log_length: Array) -> WeightPrior:
        """For S = sd^2 exp(-distance / length)."""
        xp = self.backend.xp
        scaled = self._distances * xp.exp(-log_length)
        covariance = xp.exp(2 * log_sd - scaled)
        inverses, log_determinants = self.backend.kernels.invert(self._transform(covariance))
        left = self.backend.multiply(inverses, self._transform(covariance * scaled))
        first_row = self._transform(inverses) / self.copies
        precision = xp.empty((self.size, self.size))
        for p, q in product(range(self.copies), repeat=2):
            precision[self._copy(p), self._copy(q)] = first_row[p ^ q]
        sandwich = self._transform(self.backend.multiply(left, inverses)) / self.copies
        return WeightPrior(
            precision, log_determinants.sum(), sandwich, xp.trace(left, axis1=1, axis2=2).sum()
        )

    def trace_with(self, first_row: Array, matrices: Array, vectors: Array) -> Array:
        """tr(B (M + v v')) for each draw's M and v, where B has the symmetry of S and this `first_row`."""
        xp = self.backend.xp
        total = xp.zeros(len(matrices))
        for p, q in product(range(self.copies), repeat=2):
            rows, columns = self._copy(p), self._copy(q)
            total += (matrices[:, rows, columns] * first_row[p ^ q]).sum(axis=(1, 2))
            total += ((vectors[:, rows] @ first_row[p ^ q]) * vectors[:, columns]).sum(axis=1)
        return total

    def _copy(self, index: int) -> slice:
        return slice(index * self._cell, (index + 1) * self._cell)

    def _transform(self, blocks: Array) -> Array:
        return (self._hadamard @ blocks.reshape(self.copies, -1)).reshape(blocks.shape)
