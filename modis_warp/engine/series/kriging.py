"""Krige one date's residuals, from coarse to fine as for one image."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cpu.sequence import carry_variance, predict_in_sequence
from modis_warp.engine.kernels.layout import NOISE
from modis_warp.engine.processes.coarse_to_fine import CoarseToFine
from modis_warp.engine.series.residual_process import ResidualProcess

# For `carry_variance`. Few will do, since the variance is calibrated afterwards.
_SLOTS = 16
# A block is taken for one observation, with noise of so many times the scatter within it.
_BLOCK_NOISE = 2.0


class Kriging:
    """From the first of the `cells`, whose `residuals` are in the process's units, to the others.

    `features` (1, FEATURES, cells) are the date's own.
    """

    def __init__(
        self,
        process: ResidualProcess,
        features: Array,
        cells: np.ndarray,
        residuals: np.ndarray,
        neighbours: int,
    ) -> None:
        backend, count = process.backend, len(residuals)
        self._plan = CoarseToFine(process.search_space[cells], count, neighbours, process.spacing)
        self._targets = len(cells) - count
        observed = np.vstack([backend.to_host(features[0, :, :count]), residuals, residuals**2])
        *blocks, means, squares = self._plan.block_means(observed)
        blocks[NOISE] += _BLOCK_NOISE * np.maximum(squares - means**2, 0)
        parts = [features[..., :count], backend.to_device(np.array(blocks)[None]), features[..., count:]]
        features = backend.xp.concatenate(parts, axis=2)
        self._levels = [(sets, process.weights(features, sets)) for sets in self._plan.sets if len(sets)]
        self._levels = [
            (sets, np.ascontiguousarray(backend.to_host(weights))) for sets, weights in self._levels
        ]

    def predict(self, known: np.ndarray) -> np.ndarray:
        """From values at the observations, those at the targets."""
        return self._carry(
            np.concatenate([known, self._plan.block_means(known[None])[0], np.zeros(self._targets)])
        )

    def variances(self, without: np.ndarray | None = None) -> np.ndarray:
        """(targets,): of the errors, or of the errors `without` these noise variances (targets,)."""
        variances, loadings = np.zeros(self._targets), np.zeros((self._targets, _SLOTS), np.float32)
        for sets, weights in self._levels:
            carry_variance(variances, loadings, self._plan.known, sets, self._less(sets, weights, without))
        return variances

    def simulate(self, count: int, rng: np.random.Generator, without: np.ndarray | None) -> np.ndarray:
        """(count, targets): joint draws of those errors, scaled to variance 1."""
        draws = np.zeros((count, self._plan.known + self._targets))
        if not count:
            return draws[:, self._plan.known :]
        for sets, weights in self._levels:
            draws[:, sets[:, -1]] = np.sqrt(self._less(sets, weights, without)[:, -1]) * rng.standard_normal(
                (count, len(sets))
            )
        return np.array([self._carry(draw) for draw in draws]) / np.sqrt(self.variances(without))

    def _less(self, sets: np.ndarray, weights: np.ndarray, without: np.ndarray | None) -> np.ndarray:
        if without is None:
            return weights
        left = np.maximum(weights[:, -1] - without[sets[:, -1] - self._plan.known], 1e-12)
        return np.column_stack([weights[:, :-1], left])

    def _carry(self, values: np.ndarray) -> np.ndarray:
        for sets, weights in self._levels:
            predict_in_sequence(values, sets, weights)
        return values[self._plan.known :]
