"""Predictions and simulations of a fitted model at one set of targets."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.engine.domain import Domain
from modis_warp.engine.inference import Posterior
from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.mixture import Prediction
from modis_warp.engine.objective import Observations, split_theta
from modis_warp.engine.processes.process import Process, State
from modis_warp.engine.trend import Trend
from modis_warp.engine.warps import Warp
from modis_warp.engine.warps.interpolated import on_lattice
from modis_warp.errors import FitError

# Mixture components are predicted together while they hold no more than this many points, and draws, in all.
_GROUP_POINTS, _GROUP_DRAWS = 200_000, 5


class Learned(NamedTuple):
    warp: Warp
    process: Process
    domain: Domain
    trend: Trend
    posterior: Posterior
    warp_lattice: int | None


class Forecast:
    """`model`, given the `data`, at `targets` (points, dimensions) with `covariates` (points, count)."""

    def __init__(
        self, model: Learned, data: Observations, targets: np.ndarray, covariates: np.ndarray
    ) -> None:
        self._model, self._backend = model, model.warp.backend
        points = np.hstack([data.points, model.domain.to_square(targets)])
        self._points = self._backend.to_device(points)
        self._map = on_lattice(model.warp, model.warp_lattice, len(points))
        linear = data.values, data.design, model.trend.design(covariates)
        self._values, self._observed_design, self._design = map(self._backend.to_device, linear)
        self._baseline = model.trend.baseline(covariates)
        self._typical = self._state_at(model.posterior.mean[None])
        self._predictor = model.process.predictor(
            self._backend, points, len(data.values), model.domain.sides, self._typical[0]
        )

    def predict(self, progress: Progress, *, noise: bool) -> Prediction:
        xp, means, variances = self._backend.xp, [], []
        group_size = min(_GROUP_DRAWS, max(1, _GROUP_POINTS // self._points.shape[1]))
        for state, trend in self._components(group_size):
            moments = self._predictor.moments(state)
            means.append(moments.mean + trend)
            variances.append(moments.variance + noise * moments.noise_variance)
            progress("Predicting", sum(map(len, means)) / len(self._model.posterior.draws))
        scale, baseline = self._model.trend.scale, self._backend.to_device(self._baseline)
        mean, sd = baseline + scale * xp.concatenate(means), scale * xp.sqrt(xp.concatenate(variances))
        if not self._backend.to_host(xp.isfinite(mean + sd).all()):
            raise FitError(
                "The prediction broke down: a covariance matrix was not positive definite. Try another model."
            )
        return Prediction(self._backend.to_host(mean), self._backend.to_host(sd))

    def simulate(self, count: int, seed: int, *, noise: bool) -> np.ndarray:
        """(count, points), from the posterior's draws in turn."""
        samples = np.empty((count, len(self._baseline)))
        rng, turns = np.random.default_rng([seed, 1]), len(self._model.posterior.draws)
        for turn, (state, trend) in zip(range(count), self._components(1), strict=False):
            share = samples[turn::turns]
            share[:] = self._predictor.simulate(state, len(share), rng, noise=noise) + self._backend.to_host(
                trend
            )
        return self._baseline + self._model.trend.scale * samples

    def _components(self, group_size: int) -> Iterator[tuple[State, Array]]:
        """For each group of posterior draws: its state, and the linear mean at the targets."""
        mean, draws = self._model.posterior.mean[None], self._model.posterior.draws
        for start in range(0, len(draws), group_size):
            group = draws[start : start + group_size]
            yield self._typical if np.array_equal(group, mean) else self._state_at(group)

    def _state_at(self, theta: np.ndarray) -> tuple[State, Array]:
        parts = split_theta(self._model.warp, self._model.trend.block, theta)
        of_warp, of_trend, of_process = map(self._backend.to_device, parts)
        residuals = self._values - of_trend @ self._observed_design
        return State(self._map.apply(self._points, of_warp), residuals, of_process), of_trend @ self._design
