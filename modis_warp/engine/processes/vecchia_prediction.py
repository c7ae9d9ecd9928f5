"""Predictions and simulations of the full-rank process, by `kriging` from coarse to fine.

A robust prediction also carries down the scatter of the observations behind the mean, and its errors follow.
"""

from typing import Any, NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.layout import NOISE
from modis_warp.engine.processes.coarse_to_fine import CoarseToFine
from modis_warp.engine.processes.kriging import Kriging
from modis_warp.engine.processes.neighbours import typical_spacing
from modis_warp.engine.processes.process import Moments, State
from modis_warp.engine.processes.strays import clip_strays
from modis_warp.engine.processes.vecchia_covariance import Covariance

# More slots would change a variance by about 1%; see `kernels.cpu.sequence`.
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
_NEAR_POWERS, _FAR_POWERS, _REACH = (0.53, 0.15), (0.0, 0.85), 6.0
_LEAST_SCATTER = 0.05


class _Posed(NamedTuple):
    """One draw, at the observations, the blocks and the targets."""

    kriging: Kriging
    values: Array  # (points,), 0 at the targets
    scatter: Array  # (points,): the variance within a block, a stray's squared excess, or else 0
    noise: Array  # (targets,): its variance


class VecchiaPredictor:
    def __init__(
        self, covariance: Covariance, points: np.ndarray, typical: State, neighbours: int, *, robust: bool
    ) -> None:
        self.covariance, self.backend, self.robust = covariance, covariance.backend, robust
        self.observations = count = typical.residuals.shape[1]
        space = covariance.search_space(typical.warped[0], typical.theta[0])
        self._observed = space[:, :count]
        self._spacing = typical_spacing(self.backend, self._observed) or covariance.spacing
        self._plan = CoarseToFine(self.backend, space, count, neighbours)
        self._plain = self._plan.with_blocks(self.backend.to_device(covariance.in_plane(points)))
        self._latest: tuple[State, Moments] | None = None

    def _pose(self, state: State, draw: int) -> _Posed:
        plan, given = self._plan, state.residuals[draw]
        held = clip_strays(self.backend, given, self._observed, plan.nearby) if self.robust else given
        values, scatter = plan.means_and_scatter(held)
        scatter[: self.observations] = (given - held) ** 2
        features, shared, _ = self.covariance.arguments(
            self._plain,
            plan.with_blocks(state.warped[draw])[None],
            values[None],
            state.theta[draw : draw + 1],
            (_FIELD_IN_WEIGHTS if self.robust else 1.0, 1.0),
        )
        features[0, NOISE] += _BLOCK_NOISE * scatter
        kriging = Kriging(plan, features, shared, _SLOTS, range_in_squares=self.robust * _RANGE_IN_SQUARES)
        return _Posed(kriging, values, scatter, features[0, NOISE, plan.known :])

    def moments(self, state: State) -> Moments:
        # Simulations need the moments of the state that has just been predicted.
        if self._latest is None or self._latest[0] is not state:
            draws = [self._moments(state, draw) for draw in range(len(state.theta))]
            self._latest = state, Moments(*map(self.backend.xp.stack, zip(*draws, strict=True)))
        return self._latest[1]

    def _moments(self, state: State, draw: int) -> Moments:
        """Of one draw: (targets,) each."""
        xp, posed, known = self.backend.xp, self._pose(state, draw), self._plan.known
        if self.robust:
            # The scatter of the places is the mean square distance to the observations behind a target.
            places = self._plain * self.backend.to_device(self.covariance.sides[:, None] / self._spacing)
            values = xp.concatenate([posed.values[None], places])
            scatters = xp.concatenate([posed.scatter[None], xp.zeros(places.shape)])
            variance = posed.kriging.predict(values, 1, scatters)
            field = self.covariance.variance_field(self._plain[:, known:], state.theta[draw])
            scatter, across, down = scatters[:, known:]
            factor = _widening(xp, field, scatter / variance, xp.sqrt(across + down))
        else:
            values, factor = posed.values[None], 1.0
            variance = posed.kriging.predict(values)
        noise = xp.minimum(posed.noise, variance)
        return Moments(values[0, known:], factor * (variance - noise), factor * noise)

    def simulate(self, state: State, count: int, rng: np.random.Generator, *, noise: bool) -> np.ndarray:
        posed, moments = self._pose(state, 0), self.moments(state)
        errors = posed.kriging.simulate(
            rng.standard_normal((count, self._plan.targets)), None if noise else posed.noise
        )
        errors *= self.backend.xp.sqrt(moments.variance + noise * moments.noise_variance)
        errors += moments.mean
        return self.backend.to_host(errors)


def _widening(xp: Any, field: Array, scatter: Array, distance: Array) -> Array:
    """What to multiply the carried variance by. Each argument is (targets,).

    `field` is the log variance field, `scatter` is relative to the carried variance, and `distance` is in
    typical distances between observations. Beside an observation the error follows the rest of the field, and
    far from any it follows the scatter.
    """
    nearness = xp.exp(-distance / _REACH)
    of_field, of_scatter = (
        far + nearness * (near - far) for near, far in zip(_NEAR_POWERS, _FAR_POWERS, strict=True)
    )
    return xp.exp(of_field * field + of_scatter * xp.log(scatter + _LEAST_SCATTER))
