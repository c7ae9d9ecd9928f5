"""Standardisation of the values, and the first estimate of their linear mean."""

from dataclasses import dataclass

import numpy as np

from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.parameters import Block
from modis_warp.engine.processes.neighbours import nearest

# Observations that the first estimate of the slopes looks at, at most.
_SAMPLE = 20_000


@dataclass(frozen=True)
class Trend:
    """value = offset + slopes . (covariates - centres) + scale * (beta . design + residual process).

    Only `beta` is left for inference: a small correction to the offset and to each slope. Everything it
    sees is free of units, so rescaling the values or a covariate rescales the result and nothing else.
    """

    offset: float
    scale: float
    slopes: np.ndarray
    centres: np.ndarray
    spreads: np.ndarray

    @classmethod
    def estimate(
        cls, backend: Backend, coordinates: np.ndarray, values: np.ndarray, covariates: np.ndarray
    ) -> "Trend":
        """From `coordinates` (points, dimensions), `values` (points,) and `covariates` (points, count)."""
        centres, spreads = covariates.mean(axis=0), covariates.std(axis=0)
        # A covariate that is constant, up to rounding, says nothing.
        spreads = np.where(spreads > 1e-12 * np.abs(centres), spreads, np.inf)
        slopes = np.zeros(covariates.shape[1])
        if slopes.size:
            # Differences between neighbours cancel the spatial process, as generalised least squares would.
            chosen = np.arange(0, len(values), -(-len(values) // _SAMPLE))
            places = np.pad(coordinates.T, [(0, 2 - coordinates.shape[1]), (0, 0)])
            found = nearest(backend, backend.to_device(places), backend.to_device(chosen), 5)[0]
            others = backend.to_host(found)[:, 1:]
            steps = (covariates[chosen] - covariates[others].mean(axis=1)) / spreads
            # The ridge leaves a covariate that is nearly flat from cell to cell to the likelihood.
            ridge = 1e-4 * len(chosen) * np.eye(slopes.size)
            rises = values[chosen] - values[others].mean(axis=1)
            slopes = np.linalg.solve(steps.T @ steps + ridge, steps.T @ rises) / spreads
        remainder = values - np.dot(covariates - centres, slopes)
        scale = max(remainder.std(), 1e-6 * values.std()) or 1.0
        return cls(float(remainder.mean()), float(scale), slopes, centres, spreads)

    @property
    def block(self) -> Block:
        return Block(np.zeros(1 + self.slopes.size), prior_sd=1.0, rate=0.03)

    def design(self, covariates: np.ndarray) -> np.ndarray:
        """(1 + count, points): ones, then the standardised covariates."""
        design = np.ones((1 + self.slopes.size, len(covariates)))
        design[1:] = self._centred(covariates) / self.spreads[:, None]
        return design

    def baseline(self, covariates: np.ndarray) -> np.ndarray:
        """The first estimate of the mean, (points,)."""
        return self.offset + np.dot(self.slopes, self._centred(covariates))

    def standardise(self, values: np.ndarray, covariates: np.ndarray) -> np.ndarray:
        return (values - self.baseline(covariates)) / self.scale

    def _centred(self, covariates: np.ndarray) -> np.ndarray:
        """(count, points), along which NumPy is far faster."""
        return np.subtract(covariates.T, self.centres[:, None], order="C")
