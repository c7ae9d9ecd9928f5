"""The estimator for scattered points: warp units, a top layer and an inference method, put together."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import replace
from typing import Self

import numpy as np
from numpy.typing import ArrayLike

from modis_warp.core.progress import Progress, silent
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.devices import select_backend
from modis_warp.engine.domain import Domain
from modis_warp.engine.forecast import Forecast, Learned
from modis_warp.engine.inference import Inference, VariationalBayes
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.mixture import Prediction
from modis_warp.engine.objective import Objective, Observations, split_theta
from modis_warp.engine.points import Coordinates, as_covariates, as_points, as_values
from modis_warp.engine.processes.process import Process
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.trend import Trend
from modis_warp.engine.warps import Unit, Warp
from modis_warp.errors import InputError


class WarpedProcess:
    """A Gaussian process on a warped line or plane.

    Coordinates are a tuple of arrays ``(x, y)``, an array of shape (points, dimensions), or one array for a
    line. Both axes should be in the same unit of length.

    Parameters
    ----------
    units
        The warp, first unit first. None gives an ordinary process.
    process
        The top layer, `Vecchia` (the default) or `Bisquare`.
    inference
        `VariationalBayes` (the default), `MaximumLikelihood` or `HamiltonianMonteCarlo`.
    region
        ``(x_min, x_max)`` or ``(x_min, x_max, y_min, y_max)``, which should hold every point to be predicted.
        By default, the bounding box of the observations.
    warp_lattice
        To fit and predict in 2-D, warp only this many nodes per side and interpolate. It saves time when the
        points are many and the warp is smooth at that scale.
    seed, device, precision
        As for `fill`.

    Attributes
    ----------
    posterior_
        The estimate, the draws behind the predictive mixture, and the convergence ``trace``.
    domain_, trend_
        The box that the warp acts on, and the standardisation of the values.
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
        rng = np.random.default_rng(self.seed)
        with self._backend() as backend:
            self.trend_ = Trend.estimate(backend, points, values, covariates)
            self._data = self._standardise(points, values, covariates)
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
        return self._forecast(coordinates, covariates, noise=noise, progress=progress)[0]

    def simulate(
        self, coordinates: Coordinates, count: int, covariates: ArrayLike | None = None, *, noise: bool = True
    ) -> np.ndarray:
        """(count, points): simulations that are joint over the points and conditional on the observations."""
        points, covariates = self._check(coordinates, covariates)
        if not count or not len(points):
            return np.empty((count, len(points)))
        with self._backend() as backend:
            return self._tie(backend, points, covariates).simulate(count, self.seed, noise=noise)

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
        with select_backend(self.device, self.precision) as backend, serial_blas():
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

    def _forecast(
        self,
        coordinates: Coordinates,
        covariates: ArrayLike | None,
        samples: int = 0,
        *,
        noise: bool,
        progress: Progress = silent,
    ) -> tuple[Prediction, np.ndarray]:
        """What `predict` and `simulate` return, from one search for neighbours."""
        points, covariates = self._check(coordinates, covariates)
        if not len(points):
            return Prediction(*np.empty((2, 1, 0))), np.empty((samples, 0))
        progress("Predicting", 0.0)
        with self._backend() as backend:
            forecast = self._tie(backend, points, covariates)
            return forecast.predict(progress, noise=noise), forecast.simulate(samples, self.seed, noise=noise)

    def _tie(self, backend: Backend, targets: np.ndarray, covariates: np.ndarray) -> Forecast:
        model = Learned(
            self._warp(backend), self.process, self.domain_, self.trend_, self.posterior_, self.warp_lattice
        )
        return Forecast(model, self._data, targets, covariates)
