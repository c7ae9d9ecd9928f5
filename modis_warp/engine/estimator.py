"""The estimator for scattered points: warp units, a top layer and an inference method, put together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from modis_warp.engine.backend import Backend, select_backend
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.domain import Domain
from modis_warp.engine.inference import Inference, VariationalBayes
from modis_warp.engine.mixture import Prediction
from modis_warp.engine.objective import Objective, Observations, split_theta
from modis_warp.engine.points import Coordinates, as_covariates, as_points, as_values
from modis_warp.engine.processes.process import Predictor, Process, State
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.trend import Trend
from modis_warp.engine.warps import Unit, Warp
from modis_warp.errors import FitError, InputError
from modis_warp.progress import Progress, silent

# Mixture components are predicted together while they hold no more than this many points, and draws, in all.
_GROUP_POINTS, _GROUP_DRAWS = 200_000, 5


class WarpedProcess:
    """A Gaussian process on a warped line or plane.

    Coordinates are a tuple of arrays ``(x, y)``, an array of shape (points, dimensions), or one array for a
    line. Both axes should be in the same unit of length.

    Parameters
    ----------
    units : the warp, first unit first. None gives an ordinary process.
    process : the top layer, `Vecchia` (the default) or `Bisquare`.
    inference : `VariationalBayes` (the default), `MaximumLikelihood` or `HamiltonianMonteCarlo`.
    region : ``(x_min, x_max)`` or ``(x_min, x_max, y_min, y_max)``, which should hold every point to be
        predicted. By default, the bounding box of the observations.
    warp_lattice : while fitting in 2-D, warp only this many nodes per side and interpolate. It saves time
        when the points are many and the warp is smooth at that scale.
    seed, device, precision : as for `fill`.

    Attributes
    ----------
    posterior_ : the estimate, the draws behind the predictive mixture, and the convergence ``trace``.
    domain_, trend_ : the box that the warp acts on, and the standardisation of the values.
    """

    def __init__(
        self,
        units: Sequence[Unit] = (),
        process: Process | None = None,
        inference: Inference | None = None,
        *,
        region: Sequence[float] | None = None,
        warp_lattice: int | None = None,
        seed: int = 0,
        device: str = "auto",
        precision: str = "float64",
    ) -> None:
        self.units = tuple(units)
        self.process = Vecchia() if process is None else process
        self.inference = VariationalBayes() if inference is None else inference
        self.region = region
        self.warp_lattice = warp_lattice
        self.seed = seed
        self.device = device
        self.precision = precision

    def fit(
        self,
        coordinates: Coordinates,
        values: ArrayLike,
        covariates: ArrayLike | None = None,
        *,
        progress: Progress = silent,
    ) -> Self:
        """Learn from `values` (points,), with a mean that is linear in `covariates` (points, count)."""
        points = as_points(coordinates)
        values, covariates = as_values(values, len(points)), as_covariates(covariates, len(points))
        self.domain_ = (
            Domain.around(points) if self.region is None else Domain.of_region(self.region, points.shape[1])
        )
        self.trend_ = Trend.estimate(points, values, covariates)
        self._data = self._standardise(points, values, covariates)
        rng = np.random.default_rng(self.seed)
        with self._backend() as backend:
            likelihood = self.process.likelihood(backend, self._data.points, self.domain_.sides, rng)
            objective = Objective(
                self._warp(backend), self.trend_.block, likelihood, self._data, self.warp_lattice
            )
            self.posterior_ = self.inference.run(objective, rng, progress)
        return self

    def condition(
        self, coordinates: Coordinates, values: ArrayLike, covariates: ArrayLike | None = None
    ) -> Self:
        """Predict from these observations from now on, keeping the warp and covariance already learned."""
        points, covariates = self._check(coordinates, covariates)
        values = as_values(values, len(points))
        shift = float((values - self.trend_.baseline(covariates)).mean())
        self.trend_ = replace(self.trend_, offset=self.trend_.offset + shift)
        self._data = self._standardise(points, values, covariates)
        return self

    def predict(
        self,
        coordinates: Coordinates,
        covariates: ArrayLike | None = None,
        *,
        noise: bool = True,
        progress: Progress = silent,
    ) -> Prediction:
        """The distribution of a new observation at each point or, without `noise`, of the process itself."""
        points, covariates = self._check(coordinates, covariates)
        if not len(points):
            return Prediction(*np.empty((2, 1, 0)))
        means: list[np.ndarray] = []
        variances: list[np.ndarray] = []
        progress("Predicting", 0.0)
        with self._backend() as backend:
            size = min(_GROUP_DRAWS, max(1, _GROUP_POINTS // (len(points) + len(self._data.values))))
            for predictor, state, trend in self._components(backend, points, covariates, size):
                moments = predictor.moments(state)
                means.extend(backend.to_host(moments.mean) + trend)
                variances.extend(backend.to_host(moments.variance + noise * moments.noise_variance))
                progress("Predicting", len(means) / len(self.posterior_.draws))
        if not (np.isfinite(means).all() and np.isfinite(variances).all()):
            raise FitError(
                "The prediction broke down: a covariance matrix was not positive definite. Try another model."
            )
        scale = self.trend_.scale
        return Prediction(
            self.trend_.baseline(covariates) + scale * np.array(means), scale * np.sqrt(variances)
        )

    def simulate(
        self, coordinates: Coordinates, count: int, covariates: ArrayLike | None = None, *, noise: bool = True
    ) -> np.ndarray:
        """(count, points): simulations that are joint over the points and conditional on the observations."""
        points, covariates = self._check(coordinates, covariates)
        samples = np.empty((count, len(points)))
        if not samples.size:
            return samples
        rng = np.random.default_rng([self.seed, 1])
        turns = len(self.posterior_.draws)
        with self._backend() as backend:
            components = self._components(backend, points, covariates, 1)
            for turn, (predictor, state, trend) in zip(range(count), components, strict=False):
                share = samples[turn::turns]
                share[:] = predictor.simulate(state, len(share), rng, noise=noise) + trend
        return self.trend_.baseline(covariates) + self.trend_.scale * samples

    def warp(self, coordinates: Coordinates) -> np.ndarray:
        """(points, dimensions): where the estimated warp sends the points, scaled to fill the same region."""
        points = self._check_points(coordinates)
        with self._backend() as backend:
            warp = self._warp(backend)
            theta = split_theta(warp, self.trend_.block, backend.to_device(self.posterior_.mean[None]))[0]
            warped = warp.apply(backend.to_device(self.domain_.to_square(points)), theta)
            return self.domain_.from_square(backend.to_host(warped[0]))

    @contextmanager
    def _backend(self) -> Iterator[Backend]:
        threads = serial_blas(spare_lapack=self.process.uses_large_matrices)
        with select_backend(self.device, self.precision) as backend, threads:
            yield backend

    def _warp(self, backend: Backend) -> Warp:
        return Warp(backend, self.units, len(self.domain_.low))

    def _standardise(self, points: np.ndarray, values: np.ndarray, covariates: np.ndarray) -> Observations:
        trend = self.trend_
        return Observations(
            self.domain_.to_square(points), trend.standardise(values, covariates), trend.design(covariates)
        )

    def _check_points(self, coordinates: Coordinates) -> np.ndarray:
        if not hasattr(self, "posterior_"):
            raise InputError("This model has not been fitted. Call fit first.")
        return as_points(coordinates, len(self.domain_.low))

    def _check(self, coordinates: Coordinates, covariates: ArrayLike | None) -> tuple[np.ndarray, np.ndarray]:
        points = self._check_points(coordinates)
        return points, as_covariates(covariates, len(points), self.trend_.slopes.size)

    def _components(
        self, backend: Backend, targets: np.ndarray, covariates: np.ndarray, group_size: int
    ) -> Iterator[tuple[Predictor, State, np.ndarray]]:
        """For each group of posterior draws: the predictor, its state, and the linear mean at the targets."""
        data, warp, block = self._data, self._warp(backend), self.trend_.block
        points = np.hstack([data.points, self.domain_.to_square(targets)])
        on_device, target_design = backend.to_device(points), self.trend_.design(covariates)

        def state_at(theta: np.ndarray) -> tuple[State, np.ndarray]:
            of_warp, of_trend, of_process = split_theta(warp, block, theta)
            warped = warp.apply(on_device, backend.to_device(of_warp))
            residuals = backend.to_device(data.values - of_trend @ data.design)
            return State(warped, residuals, backend.to_device(of_process)), of_trend @ target_design

        mean, draws = self.posterior_.mean[None], self.posterior_.draws
        typical = state_at(mean)
        predictor = self.process.predictor(backend, points, len(data.values), self.domain_.sides, typical[0])
        for start in range(0, len(draws), group_size):
            group = draws[start : start + group_size]
            yield predictor, *(typical if np.array_equal(group, mean) else state_at(group))
