"""Predictions and simulations of the full-rank process, in one pass from coarse to fine.

Each target is conditioned on observations and on the targets before it (see `coarse_to_fine`). One solve
gives its weights, and those carry down the mean, the variance, and the scatter of the observations behind the
mean.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.cpu.sequence import carry_scatter, carry_variance, predict_in_sequence
from modis_warp.engine.kernels.layout import AMPLITUDE, NOISE, SHAPE_XX
from modis_warp.engine.processes.coarse_to_fine import CoarseToFine
from modis_warp.engine.processes.neighbours import typical_spacing
from modis_warp.engine.processes.process import Moments, State
from modis_warp.engine.processes.strays import reined_in
from modis_warp.engine.processes.vecchia_covariance import Covariance

# Conditionals whose weights exist at once.
_CHUNK = 16_384
# More slots would change a variance by about 1%; see `carry_variance`.
_SLOTS = 32
# A block is taken for one observation at its middle. It and a stray get noise of so many times their scatter.
_BLOCK_NOISE = 4.0
# The short range is learned between adjacent cells, and a square shows nothing much finer than itself. So at
# each level, this share of the squares' side is added to that range, in quadrature.
_RANGE_IN_SQUARES = 0.3
# A fitted variance field is large wherever the data stand out, so at full strength it discounts exactly the
# bright cloud or dark lead that a neighbouring gap shares. The weights get this share of it.
_FIELD_IN_WEIGHTS = 0.32
# The powers of the field and of the scatter in an error's variance: beside an observation, and far from any.
# One pair gives way to the other over so many typical distances between observations.
_NEAR_POWERS, _FAR_POWERS, _REACH = np.array([0.53, 0.15]), np.array([0.0, 0.85]), 6.0
_LEAST_SCATTER = 0.05


class _Posed(NamedTuple):
    """One draw, at the observations, the blocks and the targets."""

    features: Array  # (1, FEATURES, points)
    shared: Array
    values: np.ndarray  # (points,), 0 at the targets
    scatter: np.ndarray  # (points,): the variance within a block, a stray's squared excess, or else 0


class VecchiaPredictor:
    def __init__(
        self, covariance: Covariance, points: np.ndarray, typical: State, neighbours: int, *, robust: bool
    ) -> None:
        self.covariance, self.backend, self.robust = covariance, covariance.backend, robust
        self.observations = count = typical.residuals.shape[1]
        self._space = covariance.search_space(typical.warped[0], typical.theta[0])
        self._spacing = typical_spacing(self._space[:count]) or covariance.spacing
        self._plan = CoarseToFine(self._space, count, neighbours)
        self._plain = self._with_blocks(covariance.in_plane(points))
        self._latest: tuple[State, Moments] | None = None

    def _with_blocks(self, values: np.ndarray) -> np.ndarray:
        """Put the blocks' means between the observations and the targets of `values` (channels, points)."""
        observed, targets = np.split(values, [self.observations], axis=1)
        return np.hstack([observed, self._plan.block_means(observed), targets])

    def _pose(self, state: State, draw: int) -> _Posed:
        to_host, to_device = self.backend.to_host, self.backend.to_device
        values = given = to_host(state.residuals[draw])
        if self.robust:
            values = reined_in(given, self._space[: self.observations], self._plan.nearby)
        padding = (0, len(self._space) - self.observations)
        excess = given - values
        values, squares = self._with_blocks(np.pad([values, values**2], [(0, 0), padding]))
        scatter = np.maximum(squares - values**2, 0)
        scatter[: self.observations] = excess**2
        features, shared, _ = self.covariance.arguments(
            to_device(self._plain),
            to_device(self._with_blocks(to_host(state.warped[draw]))[None]),
            to_device(values[None]),
            state.theta[draw : draw + 1],
            (_FIELD_IN_WEIGHTS if self.robust else 1.0, 1.0),
        )
        features[0, NOISE] += to_device(_BLOCK_NOISE * scatter)
        return _Posed(features, shared, values, scatter)

    def _solve(self, posed: _Posed) -> Iterator[tuple[np.ndarray, np.ndarray]]:
        """Chunks of sets in the order of the visit, with their weights and conditional variances."""
        local = posed.features[0, SHAPE_XX : AMPLITUDE + 1]
        fitted = local.copy()
        squared_range = 2 * self.backend.xp.sqrt(fitted[0] * fitted[2] - fitted[1] ** 2)
        for side, level in zip(self._plan.sides, self._plan.sets, strict=True):
            if self.robust:
                # The same variance and anisotropy, with a longer range.
                growth = 1 + (_RANGE_IN_SQUARES * side) ** 2 / squared_range
                local[:3], local[3] = growth * fitted[:3], self.backend.xp.sqrt(growth) * fitted[3]
            for start in range(0, len(level), _CHUNK):
                sets = level[start : start + _CHUNK]
                solved = self.backend.kernels.vecchia_weights(
                    posed.features, self.backend.to_device(sets), posed.shared
                )
                yield sets, np.ascontiguousarray(self.backend.to_host(solved[0][0]))

    def moments(self, state: State) -> Moments:
        # Simulations need the moments of the state that has just been predicted.
        if self._latest is None or self._latest[0] is not state:
            draws = [self._moments(state, draw) for draw in range(len(state.theta))]
            self._latest = state, Moments(*self.backend.to_device(np.stack(draws, axis=1)))
        return self._latest[1]

    def _moments(self, state: State, draw: int) -> np.ndarray:
        """(3, targets), as `Moments`."""
        posed, known = self._pose(state, draw), self._plan.known
        variance, loadings = self._no_errors()
        # The scatter of the places is the mean square distance from a target to the observations behind it.
        places = self._plain * self.covariance.sides[:, None] / self._spacing
        carried = np.vstack([posed.values, places])
        scatters = np.vstack([posed.scatter, np.zeros(places.shape)])
        for sets, weights in self._solve(posed):
            predict_in_sequence(carried[0], sets, weights)
            carry_variance(variance, loadings, known, sets, weights)
            if self.robust:
                carry_scatter(scatters, carried, sets, weights)
        noise = np.minimum(self.backend.to_host(posed.features[0, NOISE, known:]), variance)
        factor = np.ones(len(variance))
        if self.robust:
            plain = self.backend.to_device(self._plain[:, known:])
            field = self.backend.to_host(self.covariance.variance_field(plain, state.theta[draw]))
            factor = _widening(
                field, scatters[0, known:] / variance, np.sqrt(scatters[1:, known:].sum(axis=0))
            )
        return np.stack([carried[0, known:], factor * (variance - noise), factor * noise])

    def _no_errors(self) -> tuple[np.ndarray, np.ndarray]:
        """The variances and the loadings with which `carry_variance` starts."""
        targets = len(self._space) - self.observations
        return np.zeros(targets), np.zeros((targets, _SLOTS), np.float32)

    def simulate(self, state: State, count: int, rng: np.random.Generator, *, noise: bool) -> np.ndarray:
        to_host, known = self.backend.to_host, self._plan.known
        posed = self._pose(state, 0)
        noise_variance = to_host(posed.features[0, NOISE])
        produced, loadings = self._no_errors()
        chunks = list(self._solve(posed))
        for sets, weights in chunks:
            if not noise:
                # Each target's own share of the noise is left out of its innovation.
                weights[:, -1] = np.maximum(weights[:, -1] - noise_variance[sets[:, -1]], 1e-20)
            carry_variance(produced, loadings, known, sets, weights)

        errors, values = np.empty((count, len(produced))), np.zeros(len(noise_variance))
        for error in errors:
            for sets, weights in chunks:
                values[sets[:, -1]] = np.sqrt(weights[:, -1]) * rng.standard_normal(len(sets))
                predict_in_sequence(values, sets, weights)
            error[:] = values[known:]
        moments = self.moments(state)
        errors *= np.sqrt(to_host((moments.variance + noise * moments.noise_variance)[0]) / produced)
        errors += to_host(moments.mean)
        return errors


def _widening(field: np.ndarray, scatter: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """What to multiply the carried variance by. Each argument is (targets,).

    `field` is the log variance field, `scatter` is relative to the carried variance, and `distance` is in
    typical distances between observations. Beside an observation the error follows the rest of the field, and
    far from any it follows the scatter.
    """
    powers = _FAR_POWERS + np.outer(np.exp(-distance / _REACH), _NEAR_POWERS - _FAR_POWERS)
    return np.exp(powers[:, 0] * field + powers[:, 1] * np.log(scatter + _LEAST_SCATTER))
