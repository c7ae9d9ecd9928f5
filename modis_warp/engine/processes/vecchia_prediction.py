"""Predictions and simulations of the full-rank process.

The mean is found jointly: targets are visited in a random order, each conditioned on observations and on
the targets before it. That carries information across a large gap from all its sides, and leaves no crease
down its middle. The variance comes from each target's nearest observations alone.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cpu.sequence import predict_in_sequence
from modis_warp.engine.kernels.layout import NO_NEIGHBOUR, NOISE, RESIDUAL
from modis_warp.engine.processes import robust as adjustments
from modis_warp.engine.processes.neighbours import conditioning_sets, nearest, nearest_earlier
from modis_warp.engine.processes.process import Moments, State
from modis_warp.engine.processes.vecchia_covariance import Arguments, Covariance

# Conditionals times draws whose weights exist at once.
_CHUNK = 16_384
# The spread of a cell's simulations is right to about 1 / sqrt(2 * runs), or 4%.
_PILOT_RUNS = 300


class _Kriged(NamedTuple):
    """Each of shape (draws, targets)."""

    mean: Array
    variance: Array  # noise included
    roughness: Array  # how far the neighbours scatter about the mean, over how far the model expects them to


class VecchiaPredictor:
    def __init__(
        self, covariance: Covariance, points: np.ndarray, typical: State, neighbours: int, *, robust: bool
    ) -> None:
        self.covariance, self.backend, self.robust = covariance, covariance.backend, robust
        self.observations = count = typical.residuals.shape[1]
        self._plain = self.backend.to_device(covariance.in_plane(points))
        space = covariance.search_space(typical.warped[0], typical.theta[0])
        distances, observed = nearest(space[:count], space[count:], neighbours)
        self._direct_sets = conditioning_sets(observed, count)
        self._joint_sets = _joint_sets(space[count:], distances, self._direct_sets, count, neighbours)
        self._spacings_away = distances[:, 0].astype(float) / covariance.spacing
        self._latest: tuple[State, Moments] | None = None

    def _arguments(self, state: State, strengths: tuple[float, float] = (1.0, 1.0)) -> Arguments:
        xp = self.backend.xp
        unknown = xp.zeros((len(state.theta), len(self._direct_sets)))
        residuals = xp.concatenate([state.residuals, unknown], axis=1)
        return self.covariance.arguments(self._plain, state.warped, residuals, state.theta, strengths)

    def _solve(self, arguments: Arguments, sets: np.ndarray) -> Iterator[tuple[Array, Array, Array]]:
        """Chunks of `sets` on the device, with the two results of the weights kernel."""
        size = max(1, _CHUNK // len(arguments.features))
        for start in range(0, len(sets), size):
            chunk = self.backend.to_device(sets[start : start + size])
            yield chunk, *self.backend.kernels.vecchia_weights(arguments.features, chunk, arguments.shared)

    def _krige(self, arguments: Arguments) -> _Kriged:
        xp, pieces = self.backend.xp, []
        for sets, solved, contrasts in self._solve(arguments, self._direct_sets):
            weights, values = solved[..., :-1], arguments.features[:, RESIDUAL][:, sets[:, :-1]]
            mean = (weights * values).sum(axis=2)
            influence = xp.abs(weights) + 1e-30
            scatter = (influence * (values - mean[..., None]) ** 2).sum(axis=2)
            expected = (influence * xp.maximum(contrasts[..., :-1], 1e-12)).sum(axis=2)
            pieces.append(xp.stack([mean, solved[..., -1], scatter / expected]))
        return _Kriged(*xp.concatenate(pieces, axis=2))

    def _joint_mean(self, arguments: Arguments) -> Array:
        values = np.array(self.backend.to_host(arguments.features[:, RESIDUAL]))
        start = 0
        for sets, solved, _ in self._solve(arguments, self._joint_sets):
            for row, weights in zip(values, self.backend.to_host(solved), strict=True):
                predict_in_sequence(row, self._joint_sets[start : start + len(sets)], weights)
            start += len(sets)
        return self.backend.to_device(values[:, self.observations :])

    def moments(self, state: State) -> Moments:
        # Simulations need the moments of the state that has just been predicted.
        if self._latest is None or self._latest[0] is not state:
            self._latest = state, self._moments(state)
        return self._latest[1]

    def _moments(self, state: State) -> Moments:
        xp = self.backend.xp
        arguments = self._arguments(state)
        local = self._krige(arguments)
        noise = arguments.features[:, NOISE, self.observations :]
        signal = xp.maximum(local.variance - noise, 0.0)
        if not self.robust:
            return Moments(self._joint_mean(arguments), signal, noise)
        without_fields = self._arguments(state, (0.0, 0.0))
        uniform = self._krige(without_fields)
        depth = adjustments.depth_in_gap(xp, self.backend.to_device(self._spacings_away))
        factor = adjustments.variance_factor(
            depth=depth,
            roughness=local.roughness,
            uniform_variance=uniform.variance / local.variance,
            disagreement=(local.mean - uniform.mean) ** 2 / local.variance,
            observations=self.observations,
        )
        tempered = self._arguments(state, (adjustments.VARIANCE_FIELD_IN_MEAN, 1.0))
        mean = adjustments.faded_mean(self._joint_mean(tempered), self._joint_mean(without_fields), depth)
        return Moments(mean, factor * signal, factor * noise)

    def simulate(self, state: State, count: int, rng: np.random.Generator, *, noise: bool) -> np.ndarray:
        arguments = self._arguments(state)
        to_host = self.backend.to_host
        weights = np.concatenate(
            [to_host(solved[0]) for _, solved, _ in self._solve(arguments, self._joint_sets)]
        )
        noise_variance = to_host(arguments.features[0, NOISE, self.observations :])
        own = self._joint_sets[:, -1]
        # Without noise, each target's own share of it is left out of its innovation.
        variance = weights[:, -1] - (0.0 if noise else noise_variance[own - self.observations])
        innovation_sd = np.sqrt(np.maximum(variance, 1e-30))

        def draw() -> np.ndarray:
            values = np.zeros(self._plain.shape[1])
            values[own] = innovation_sd * rng.standard_normal(len(own))
            predict_in_sequence(values, self._joint_sets, weights)
            return values[self.observations :]

        # Pilot runs measure the spread that these conditionals produce, to scale it to the predicted one.
        produced = sum(draw() ** 2 for _ in range(_PILOT_RUNS)) / (_PILOT_RUNS - 2)
        moments = self.moments(state)
        predicted = to_host((moments.variance + noise * moments.noise_variance)[0])
        return to_host(moments.mean) + np.stack([draw() for _ in range(count)]) * np.sqrt(
            predicted / produced
        )


def _joint_sets(
    targets: np.ndarray, distances: np.ndarray, direct_sets: np.ndarray, observations: int, neighbours: int
) -> np.ndarray:
    """Each target's nearest among observations and earlier targets, with rows in the order of the visit."""
    # The order is fixed, so that a fitted model always predicts the same.
    order = np.random.default_rng(0).permutation(len(targets))
    target_distances, earlier = nearest_earlier(targets, order, min(neighbours, len(targets)))
    earlier[earlier != NO_NEIGHBOUR] += observations
    count = min(neighbours, distances.shape[1] + earlier.shape[1])
    sets = np.empty((len(targets), count + 1), dtype=np.int32)
    for start in range(0, len(targets), _CHUNK):
        rows = order[start : start + _CHUNK]
        best = np.argpartition(np.hstack([distances[rows], target_distances[rows]]), count - 1, axis=1)[
            :, :count
        ]
        candidates = np.hstack([direct_sets[rows, :-1], earlier[rows]])
        sets[start : start + _CHUNK] = np.column_stack(
            [np.take_along_axis(candidates, best, 1), direct_sets[rows, -1]]
        )
    return sets
