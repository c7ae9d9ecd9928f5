"""Krige one date's residuals."""

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cpu.sequence import predict_in_sequence
from modis_warp.engine.series.ordering import carry_variance, coarse_to_fine_sets
from modis_warp.engine.series.residual_process import ResidualProcess


class Kriging:
    """Joint kriging from the first `count` of the points to the others, coarse to fine."""

    def __init__(
        self, process: ResidualProcess, features: Array, cells: np.ndarray, count: int, neighbours: int
    ) -> None:
        backend, self._count, self._points = process.backend, count, len(cells)
        stages = coarse_to_fine_sets(process.search_space[cells], count, neighbours, process.spacing)
        self._stages = [
            (
                sets,
                backend.to_host(
                    backend.kernels.vecchia_weights(features, backend.to_device(sets), process.shared)[0][0]
                ),
            )
            for sets in stages
        ]

    def predict(self, known: np.ndarray) -> np.ndarray:
        return self._propagate(np.concatenate([known, np.zeros(self._points - self._count)]))

    def variances(self) -> np.ndarray:
        variances = np.empty(self._points - self._count)
        loadings = np.zeros((len(variances), 32), np.float32)
        for sets, weights in self._stages:
            carry_variance(sets, weights, self._count, loadings, variances)
        return variances

    def simulate(self, count: int, rng: np.random.Generator, noise: np.ndarray) -> np.ndarray:
        """(count, targets): joint errors of variance 1, less the `noise` variances (targets,)."""
        draws = np.zeros((count, self._points))
        for draw in draws:
            for sets, weights in self._stages:
                innovations = np.maximum(weights[:, -1] - noise[sets[:, -1] - self._count], 0)
                draw[sets[:, -1]] = np.sqrt(innovations) * rng.standard_normal(len(sets))
            self._propagate(draw)
        return draws[:, self._count :] / np.sqrt(np.maximum(self.variances() - noise, 1e-12) if count else 1)

    def _propagate(self, values: np.ndarray) -> np.ndarray:
        for sets, weights in self._stages:
            predict_in_sequence(values, sets, weights)
        return values[self._count :]
