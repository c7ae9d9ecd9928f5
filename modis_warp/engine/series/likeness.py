"""Terms that let cells of like history share a residual, such as the fields of one crop.

This is dimension expansion: a cell's coordinates gain its scores on the other dates' principal components,
and a low-rank process in that space joins the date's regression.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.layout import LIKENESS_DIMENSIONS
from modis_warp.engine.series import tuning

# The other dimensions are the date's own mean so far, and the cell's row and column.
_COMPONENTS = LIKENESS_DIMENSIONS - 3


class Likeness:
    """For a `cube` without gaps, each of whose dates had the share `coverage` (dates,) observed."""

    def __init__(self, backend: Backend, cube: Array, coverage: np.ndarray, days: np.ndarray | None) -> None:
        self._backend, self._days, self._images = backend, days, cube.reshape(len(cube), -1)
        cells = self._images.shape[1]
        self._sampled = slice(None, None, cells // tuning.SAMPLED_CELLS | 1)
        sample = self._images[:, self._sampled]
        sample = sample - sample.mean(axis=1, keepdims=True)
        products = backend.to_host(sample @ sample.T).astype(float) / sample.shape[1]
        self._scales = np.sqrt(coverage / coverage.max()) / (np.sqrt(np.diag(products)) + 1e-6)
        self._gram = products * np.outer(self._scales, self._scales)
        places = np.indices(cube.shape[1:], np.float32).reshape(2, -1)
        places *= tuning.PLACE_WEIGHT / np.sqrt(cells)
        self._places, self._variance_of_places = backend.to_device(places), places.var(axis=1).sum()

    def terms(self, date: int, mean: Array, knots: Array) -> "Kernels":
        """The terms for one date, given its `mean` (cells,) so far and the cells that are its `knots`."""
        backend, xp, weights = self._backend, self._backend.xp, np.ones(len(self._gram))
        if self._days is not None and np.ptp(self._days) > 0:
            steps = np.abs(self._days - self._days[date]) / np.median(np.diff(np.unique(self._days)))
            weights = tuning.FAR_DATE_WEIGHT + np.exp(-steps / tuning.NEAR_STEPS)
        weights[date] = 0
        variances, axes = (
            part[..., ::-1][..., :_COMPONENTS]
            for part in np.linalg.eigh(self._gram * np.outer(weights, weights))
        )
        # Each component's spread is raised to the geometric mean of its own and the first's.
        spreads, loadings = np.sqrt(np.maximum(variances, 1e-9)), np.zeros((_COMPONENTS, len(weights)))
        loadings[: len(spreads)] = (
            (self._scales * weights)[:, None] * axes / np.sqrt(spreads * spreads[0])
        ).T
        # The space is scaled to a total variance of 1, of which the date's own mean had 1 before.
        unit = float((spreads.sum() / spreads[0] + 1 + self._variance_of_places) ** -0.5)
        space = xp.empty((LIKENESS_DIMENSIONS, len(mean)), np.float32)
        xp.matmul(
            backend.to_device((unit * loadings).astype(np.float32)), self._images, out=space[:_COMPONENTS]
        )
        xp.multiply(mean, unit / (mean[self._sampled].std() + 1e-6), out=space[_COMPONENTS])
        xp.multiply(self._places, unit, out=space[-2:])
        return Kernels(backend, space, knots)


class Kernels:
    """A process on `space` (dimensions, cells), through its values at the cells `knots`."""

    def __init__(self, backend: Backend, space: Array, knots: Array) -> None:
        self._backend, self._space, self.size = backend, space, len(knots)
        self._knots, alone = space.take(knots, axis=1), knots[:, None].astype(np.int32)
        among = backend.kernels.set_sums(space, self._knots, alone, backend.xp.ones(alone.shape, np.float32))
        lower = np.linalg.cholesky(backend.to_host(among).astype(float) + 1e-2 * np.eye(self.size))
        # The correlations times this matrix are terms whose coefficients are independent under the prior.
        self._root = backend.to_device(dtrtri(lower, lower=1)[0].T.astype(np.float32))

    def whitened(self, cells: Array, sets: Array, factors: Array) -> Array:
        """(conditionals, knots): `regression.whiten` of the terms, for `sets` that index the flat `cells`."""
        space = self._space.take(cells, axis=1)
        return self._backend.kernels.set_sums(space, self._knots, sets, factors) @ self._root

    def evaluate(self, coefficients: Array) -> Array:
        """The process (cells,), given its terms' `coefficients` (knots,)."""
        return self._backend.kernels.knot_sums(self._space, self._knots, self._root @ coefficients)
