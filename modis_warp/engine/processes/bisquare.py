"""The paper's low-rank top layer: z = A w + noise, with the weights w integrated out."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import reduce
from operator import iadd
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.kernels.tables import MAX_APERTURE
from modis_warp.engine.parameters import Block
from modis_warp.engine.processes.bisquare_basis import BisquareBasis, Design, WeightPrior
from modis_warp.engine.processes.bisquare_minibatch import MinibatchBound
from modis_warp.engine.processes.process import Likelihood, LogLikelihood, Moments, Predictor, State
from modis_warp.errors import FitError, InputError

MAX_BASIS = 6400
# Points times draws whose rows of A exist at once.
_CHUNK = 65_536


@dataclass(frozen=True)
class Bisquare:
    """A grid of `per_axis` bisquare functions per axis, whose weights are exponentially correlated.

    Its parameters are the logarithms of the weights' standard deviation, of their correlation length and of
    the noise's standard deviation. With a `batch`, each step of a fit visits only so many observations, and
    climbs a lower bound on the likelihood. The `aperture` is a function's radius, in grid spacings.
    """

    per_axis: int = 40
    batch: int | None = None
    aperture: float = 2.0

    def basis(self, backend: Backend, dimensions: int) -> BisquareBasis:
        if self.per_axis < 4 or self.per_axis**dimensions > MAX_BASIS:
            raise InputError(
                f"{self} is out of range. Use 4 or more bisquares per axis, and {MAX_BASIS} at most in all."
            )
        if not 1 <= self.aperture <= MAX_APERTURE:
            raise InputError(f"{self} is out of range. Give an aperture of 1 to {MAX_APERTURE} spacings.")
        return BisquareBasis(backend, self.per_axis, dimensions, float(self.aperture))

    def likelihood(
        self, backend: Backend, points: np.ndarray, sides: np.ndarray, rng: np.random.Generator
    ) -> Likelihood:
        exact = _MarginalLikelihood(self.basis(backend, len(points)))
        if self.batch is None:
            return exact
        return MinibatchBound(exact.basis, exact.blocks, points.shape[1], self.batch, rng)

    def predictor(
        self, backend: Backend, points: np.ndarray, observations: int, sides: np.ndarray, typical: State
    ) -> Predictor:
        return _Predictor(self.basis(backend, len(points)), observations)


class _Designs:
    """The basis at `points` (draws, dimensions, count), in chunks, so that its memory is bounded.

    Each pass computes them anew, unless one chunk holds all the points.
    """

    def __init__(self, basis: BisquareBasis, points: Array, copies: int = 1) -> None:
        self._basis, self._points = basis, points
        size = max(1, _CHUNK // (len(points) * copies))
        self._parts = [slice(start, start + size) for start in range(0, points.shape[2], size)]
        self._whole = basis.design(points) if len(self._parts) == 1 else None

    def __iter__(self) -> Iterator[tuple[slice, Design]]:
        for part in self._parts:
            yield part, self._whole or self._basis.design(self._points[..., part])


class _WeightPosterior(NamedTuple):
    prior: WeightPrior
    noise_variance: Array
    mean: Array  # (draws, basis)
    covariance: Array  # (draws, basis, basis): the inverse of P = A'A / noise variance + S^-1
    log_determinant: Array  # (draws,): of P


def _condition(basis: BisquareBasis, designs: _Designs, residuals: Array, theta: Array) -> _WeightPosterior:
    xp, kernels = basis.backend.xp, basis.backend.kernels
    prior = basis.prior(theta[0, 0], theta[0, 1])
    noise_variance = xp.exp(2 * theta[0, 2])
    products = (  # A'A and A'r of each chunk
        (
            kernels.gram(design.columns, design.values, basis.size),
            kernels.column_sums(design.columns, design.values * residuals[:, part, None], basis.size),
        )
        for part, design in designs
    )
    precision, projection = next(products)
    for gram, column_sums in products:
        precision += gram
        projection += column_sums
    precision /= noise_variance
    precision += prior.precision
    covariance, log_determinant = kernels.invert(precision)
    mean = (covariance @ projection[..., None])[..., 0] / noise_variance
    return _WeightPosterior(prior, noise_variance, mean, covariance, log_determinant)


def weights_in_window(backend: Backend, weights: Array, design: Design) -> Array:
    """Each draw's `weights` (draws, basis) at the design's columns."""
    return weights[backend.xp.arange(len(weights))[:, None, None], design.columns]


class _MarginalLikelihood:
    def __init__(self, basis: BisquareBasis) -> None:
        self.basis = basis
        # Overlapping functions add up to about 2 in one dimension and 4 in two; the values have variance 1.
        weight_sd = 0.5 ** basis.centres.shape[1]
        self.blocks = [Block(np.log([weight_sd, 3 * basis.spacing, 0.3]), prior_sd=3.0, rate=0.08)]

    def advance(self, theta: Array, finished: float, warped: Callable[[], Array]) -> slice:
        return slice(None)

    def evaluate(self, warped: Array, residuals: Array, theta: Array) -> LogLikelihood:
        xp, kernels = self.basis.backend.xp, self.basis.backend.kernels
        designs = _Designs(self.basis, warped)
        prior, noise_variance, mean, covariance, log_determinant = _condition(
            self.basis, designs, residuals, theta
        )
        pieces = []
        for part, design in designs:
            spread = kernels.window_product(design.columns, design.values, covariance)
            pieces.append(kernels.misfits(*design, spread, residuals[:, part], mean, noise_variance))
        *gradients, sums = zip(*pieces, strict=True)
        value, to_theta = kernels.marginal_likelihood(
            reduce(iadd, sums),
            ((mean @ prior.precision) * mean).sum(axis=1),
            log_determinant,
            self.basis.trace_with(prior.sandwich, covariance, mean),
            prior.log_determinant,
            prior.trace,
            noise_variance,
            residuals.shape[1],
        )
        to_points, to_residuals = (xp.concatenate(g, axis=-1) if len(g) > 1 else g[0] for g in gradients)
        return LogLikelihood(value, to_points, to_residuals, to_theta)


class _Predictor:
    def __init__(self, basis: BisquareBasis, observations: int) -> None:
        self.basis = basis
        self.observations = observations

    def _posterior(self, state: State) -> _WeightPosterior:
        designs = _Designs(self.basis, state.warped[..., : self.observations])
        return _condition(self.basis, designs, state.residuals, state.theta)

    def moments(self, state: State) -> Moments:
        backend = self.basis.backend
        posterior = self._posterior(state)
        means, variances = [], []
        for _, design in _Designs(self.basis, state.warped[..., self.observations :]):
            means.append((design.values * weights_in_window(backend, posterior.mean, design)).sum(axis=2))
            spread = backend.kernels.window_product(design.columns, design.values, posterior.covariance)
            variances.append((spread * design.values).sum(axis=2))
        join = backend.xp.concatenate
        # A failed factorisation is marked by its log determinant alone.
        failure = 0 * posterior.log_determinant[:, None]
        return Moments(join(means, axis=1) + failure, join(variances, axis=1), posterior.noise_variance)

    def simulate(self, state: State, count: int, rng: np.random.Generator, *, noise: bool) -> np.ndarray:
        backend = self.basis.backend
        xp, posterior = backend.xp, self._posterior(state)
        normals = backend.to_device(rng.standard_normal((self.basis.size, count)))
        weights = posterior.mean + (backend.cholesky(posterior.covariance[0]) @ normals).T
        if not backend.to_host(xp.isfinite(weights.sum() + posterior.log_determinant[0])):
            raise FitError(
                "The simulation broke down: a covariance matrix was not positive definite. Try another model."
            )
        targets = state.warped[..., self.observations :]
        samples = np.empty((count, targets.shape[2]))
        for part, design in _Designs(self.basis, targets, copies=count):
            samples[:, part] = backend.to_host((design.values * weights[:, design.columns[0]]).sum(axis=2))
        if noise:
            samples += np.sqrt(backend.to_host(posterior.noise_variance)) * rng.standard_normal(samples.shape)
        return samples
