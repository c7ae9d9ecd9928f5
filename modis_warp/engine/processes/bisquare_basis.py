"""A regular grid of bisquare functions, and the exponential covariance of their weights."""

from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.linalg import hadamard

from modis_warp.engine.kernels.backend import Array, Backend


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

    def __init__(self, backend: Backend, per_axis: int, dimensions: int, aperture: float) -> None:
        self.backend = backend
        self.per_axis = per_axis
        self._aperture = aperture
        self.size = per_axis**dimensions
        self._first = -0.5 - 1 / per_axis
        self.spacing = -2 * self._first / (per_axis - 1)

        half = np.arange(per_axis // 2)
        mirrors = [np.arange(per_axis)] if per_axis % 2 else [half, per_axis - 1 - half]
        nodes = np.array([list(product(*axes)) for axes in product(mirrors, repeat=dimensions)])
        self.copies, self._cell = nodes.shape[:2]
        self.centres = self._first + self.spacing * nodes.reshape(self.size, dimensions)
        strides = per_axis ** np.arange(dimensions)
        distances = self.spacing * np.linalg.norm(nodes[0][None, :, None] - nodes[:, None], axis=-1)

        self._number = backend.to_device(np.argsort(nodes.reshape(self.size, -1) @ strides).astype(np.int32))
        self._distances = backend.to_device(distances)
        self._hadamard = backend.to_device(hadamard(self.copies, dtype=float))
        # For each row of a matrix with the symmetry of S, and each block: where the first block row has it.
        copy, row = np.divmod(np.arange(self.size)[:, None], self._cell)
        self._mirrored_rows = backend.to_device((copy ^ np.arange(self.copies)) * self._cell + row)
        self._inverse_hadamard = self._hadamard / self.copies

    def design(self, points: Array) -> Design:
        """The basis at `points` (draws, dimensions, count)."""
        grid = self._number, self.per_axis, self._first, self.spacing, self._aperture
        return Design(*self.backend.kernels.bisquare_design(points, *grid))

    def prior(self, log_sd: Array, log_length: Array) -> WeightPrior:
        """For S = sd^2 exp(-distance / length)."""
        kernels, multiply = self.backend.kernels, self.backend.multiply
        blocks, slopes = kernels.prior_blocks(self._distances, self._hadamard, log_sd, log_length)
        inverses, log_determinants = kernels.invert(blocks)
        left = multiply(inverses, slopes)
        precision = self._first_row(inverses).reshape(-1, self._cell).take(self._mirrored_rows, axis=0)
        return WeightPrior(
            precision.reshape(self.size, self.size),
            log_determinants.sum(),
            self._first_row(multiply(left, inverses)),
            left.diagonal(axis1=1, axis2=2).sum(),
        )

    def trace_with(self, first_row: Array, matrices: Array, vectors: Array) -> Array:
        """tr(B (M + v v')) for each draw's M and v, where B has the symmetry of S and this `first_row`."""
        return self.backend.kernels.mirrored_trace(first_row, matrices, vectors)

    def _first_row(self, blocks: Array) -> Array:
        """The first block row of the matrix that the Hadamard transform splits into these `blocks`."""
        return (self._inverse_hadamard @ blocks.reshape(self.copies, -1)).reshape(blocks.shape)
