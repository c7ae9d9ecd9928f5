"""Terms that let cells of like history share a residual, such as the fields of one crop.

This is dimension expansion: a cell's coordinates gain its scores on the other dates' principal components,
and a low-rank process in that space joins the date's regression.
"""

import numpy as np
from scipy.linalg.lapack import dtrtri

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning


class Likeness:
    """For a `cube` without gaps, each of whose dates had the share `coverage` (dates,) observed."""

    def __init__(self, backend: Backend, cube: Array, coverage: np.ndarray, days: np.ndarray | None) -> None:
        self._backend, self._days = backend, days
        images = cube.reshape(len(cube), -1)
        images = images - images.mean(axis=1, keepdims=True)
        trust = backend.to_device(np.sqrt(coverage / coverage.max()).astype(np.float32))
        self._images = images * (trust / (images.std(axis=1) + 1e-6))[:, None]
        self._gram = backend.to_host(self._images @ self._images.T).astype(float) / images.shape[1]
        places = np.indices(cube.shape[1:]).reshape(2, -1) * (tuning.PLACE_WEIGHT / np.sqrt(images.shape[1]))
        self._places = backend.to_device((places - places.mean(axis=1, keepdims=True)).astype(np.float32))

    def terms(self, date: int, mean: Array, observed: np.ndarray, rng: np.random.Generator) -> "Kernels":
        """The terms for one date, given its `mean` (cells,) so far and its `observed` cells."""
        backend, weights = self._backend, np.ones(len(self._gram))
        if self._days is not None and np.ptp(self._days) > 0:
            steps = np.abs(self._days - self._days[date]) / np.median(np.diff(np.unique(self._days)))
            weights = tuning.FAR_DATE_WEIGHT + np.exp(-steps / tuning.NEAR_STEPS)
        weights[date] = 0
        variances, axes = (
            part[..., ::-1][..., : tuning.COMPONENTS]
            for part in np.linalg.eigh(self._gram * np.outer(weights, weights))
        )
        # Each component's spread is raised to the geometric mean of its own and the first's.
        spreads = np.sqrt(np.maximum(variances, 1e-9))
        loadings = (weights[:, None] * axes / np.sqrt(spreads * spreads[0])).T.astype(np.float32)
        own = (mean - mean.mean()) / (mean.std() + 1e-6)
        space = backend.xp.concatenate([backend.to_device(loadings) @ self._images, own[None], self._places])
        count = min(tuning.KNOTS, max(1, len(observed) // tuning.OBSERVATIONS_PER_KNOT))
        knots = rng.choice(observed, count, replace=False)
        return Kernels(backend, space.T / backend.xp.sqrt(space.var(axis=1).sum()), knots)


class Kernels:
    """An exponential process on `space` (cells, dimensions), through its values at the cells `knots`."""

    def __init__(self, backend: Backend, space: Array, knots: np.ndarray) -> None:
        xp, self._backend, self.size = backend.xp, backend, len(knots)
        squares, ones = (space * space).sum(axis=1, keepdims=True), xp.ones((len(space), 1), np.float32)
        # With these two further coordinates, one matrix product gives the squared distances.
        self._space, chosen = xp.concatenate([space, squares, ones], axis=1), backend.to_device(knots)
        self._knots = xp.concatenate([-2 * space, ones, squares], axis=1).take(chosen, axis=0).T
        among_knots = backend.to_host(self.correlations(chosen)).astype(float) + 1e-2 * np.eye(self.size)
        # The correlations times this matrix are terms whose coefficients are independent under the prior.
        self.root = backend.to_device(
            dtrtri(np.linalg.cholesky(among_knots), lower=1)[0].T.astype(np.float32)
        )

    def correlations(self, cells: Array) -> Array:
        """(cells, knots)"""
        xp, table = self._backend.xp, self._space.take(cells, axis=0) @ self._knots
        xp.sqrt(xp.abs(table, out=table), out=table)
        return xp.exp(xp.negative(table, out=table), out=table)

    def evaluate(self, cells: Array, coefficients: Array) -> Array:
        """The process at the `cells`, given its terms' `coefficients` (knots,)."""
        weights, rows = self.root @ coefficients, self._backend.rows_at_once
        return self._backend.xp.concatenate(
            [self.correlations(cells[at : at + rows]) @ weights for at in range(0, len(cells), rows)]
        )
