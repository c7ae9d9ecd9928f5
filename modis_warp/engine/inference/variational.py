"""Variational Bayes on the weights: the inference of the SDSP."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from itertools import islice

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.engine.inference.adam import ascend
from modis_warp.engine.inference.method import Posterior
from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.kernels.tables import PRIOR_PRECISION
from modis_warp.engine.objective import Objective
from modis_warp.engine.parameters import per_entry, spans
from modis_warp.errors import InputError

_LOG_SD_RATE = 0.1
# A weight's first standard deviation, in Adam steps of that weight.
_START_SD = 2.5
# A row of the Cholesky factor has many entries, so each moves more slowly than the weight itself.
_OFF_DIAGONAL_PACE = 0.05


@dataclass(frozen=True)
class VariationalBayes:
    """Maximise the evidence lower bound over a Gaussian q for the weights, and the other parameters.

    Parameters
    ----------
    steps, schedule
        As for `MaximumLikelihood`.
    draws
        Monte Carlo draws per step.
    covariance
        ``"diagonal"``, or ``"full"`` for a full Cholesky factor within each unit.
    components
        How many draws from q make up the predictive Gaussian mixture; 0 predicts at the mean of q.
    fits
        How many times to climb. The bound has many maxima, and each climb's draws lead it to another. The
        prediction mixes `components` from each; the estimate and the trace are the first one's.
    """

    steps: int = 300
    schedule: str = "joint"
    draws: int = 1
    covariance: str = "diagonal"
    components: int = 20
    fits: int = 1

    def run(self, objective: Objective, rng: np.random.Generator, progress: Progress) -> Posterior:
        if (
            self.covariance not in ("diagonal", "full")
            or min(self.draws, self.fits) < 1
            or self.components < 0
        ):
            raise InputError(f"{self} needs a 'diagonal' or 'full' covariance, and one draw and fit or more.")

        def report(fit: int, task: str, finished: float) -> None:
            progress(task, (fit + finished) / self.fits)

        fits = [self._fit(objective, rng, partial(report, fit)) for fit in range(self.fits)]
        return fits[0] if self.fits == 1 else _mixed(fits, objective)

    def _fit(self, objective: Objective, rng: np.random.Generator, progress: Progress) -> Posterior:
        backend = objective.backend
        bound = LowerBound(objective, full=self.covariance == "full")
        noises = _mirrored_normals(rng, bound.size)

        def evaluate(state: Array, finished: float) -> tuple[Array, Array]:
            objective.advance(state[: bound.size], finished)
            return bound.evaluate(state, backend.to_device(np.stack(list(islice(noises, self.draws)))))

        state, trace = ascend(
            backend,
            evaluate,
            bound.start,
            rates=bound.rates,
            is_weight=bound.is_weight_mean,
            steps=self.steps,
            schedule=self.schedule,
            progress=progress,
        )
        noise = list(islice(_mirrored_normals(rng, bound.size), self.components)) or [np.zeros(bound.size)]
        draws = bound.draw(state, backend.to_device(np.stack(noise)))[0]
        return Posterior(backend.to_host(state[: bound.size]), backend.to_host(draws), trace)


def _mixed(fits: list[Posterior], objective: Objective) -> Posterior:
    """The draws of all the `fits`, taken in turn, so that even a few simulations come from several."""
    mean = fits[0].mean.copy()
    draws = np.stack([fit.draws for fit in fits], axis=1).reshape(-1, mean.size)
    # A top layer takes one value of its point parameters for all draws.
    top, shared = objective.top_layer, np.zeros(mean.size, dtype=bool)
    shared[top] = ~per_entry(objective.blocks, "random")[top]
    mean[shared] = draws[:, shared] = np.mean([fit.mean[shared] for fit in fits], axis=0)
    return Posterior(mean, draws, fits[0].trace)


def _mirrored_normals(rng: np.random.Generator, size: int) -> Iterator[np.ndarray]:
    """Standard normal vectors, each followed by its negative, which cancels much of the Monte Carlo error."""
    while True:
        noise = rng.standard_normal(size)
        yield noise
        yield -noise


class LowerBound:
    """E_q[log likelihood] - KL(q, prior), for theta = mean + L noise.

    The state holds the mean, the logarithm of L's diagonal, and then, for a full covariance, one square
    matrix per block of weights, whose strictly lower triangle is L's. Point parameters have no row in L.
    """

    def __init__(self, objective: Objective, *, full: bool) -> None:
        self.objective = objective
        backend, blocks = objective.backend, objective.blocks
        random, rates = per_entry(blocks, "random"), per_entry(blocks, "rate")
        self.size = random.size
        prior_sds = per_entry(blocks, "prior_sd")
        self._prior = backend.to_device(np.stack([per_entry(blocks, "start"), prior_sds**-2.0, random]))
        self._constant = float((0.5 - np.log(prior_sds[random])).sum())

        block_spans = zip(blocks, spans([block.start.size for block in blocks]), strict=True)
        dense = [(block, span) for block, span in block_spans if full and block.random]
        squares = spans([2 * self.size, *(block.start.size**2 for block, _ in dense)])[1:]
        self._triangles = [(span, square) for (_, span), square in zip(dense, squares, strict=True)]
        square_rates = [np.full(block.start.size**2, _OFF_DIAGONAL_PACE * block.rate) for block, _ in dense]

        self.rates = np.concatenate([rates, _LOG_SD_RATE * random, *square_rates])
        self.start = np.zeros(self.rates.size)
        self.start[: self.size] = per_entry(blocks, "start")
        self.start[self.size : 2 * self.size] = np.log(_START_SD * np.where(random, rates, 1.0))
        self.is_weight_mean = np.pad(random, (0, self.rates.size - self.size))

    def _below_diagonal(self, state: Array) -> Iterator[tuple[slice, Array]]:
        xp = self.objective.backend.xp
        for span, square in self._triangles:
            yield span, xp.tril(state[square].reshape(span.stop - span.start, -1), -1)

    def draw(self, state: Array, noise: Array) -> tuple[Array, Array]:
        """Parameter vectors (draws, size) from standard normal `noise` of that shape, and L's diagonal."""
        theta, diagonal = self.objective.backend.kernels.draw_diagonal(state, self._prior, noise)
        for span, triangle in self._below_diagonal(state):
            theta[:, span] += noise[:, span] @ triangle.T
        return theta, diagonal

    def evaluate(self, state: Array, noise: Array) -> tuple[Array, Array]:
        """The Monte Carlo estimate of the bound, and its gradient in the state."""
        xp, kernels = self.objective.backend.xp, self.objective.backend.kernels
        theta, diagonal = self.draw(state, noise)
        values, gradients = self.objective.evaluate(theta)
        closeness, gradient = kernels.diagonal_bound(state, self._prior, diagonal, noise, gradients)
        value, to_triangles = values.mean() + closeness + self._constant, []
        for span, triangle in self._below_diagonal(state):
            pulled = self._prior[PRIOR_PRECISION, span, None] * triangle
            value = value - 0.5 * (pulled * triangle).sum()
            to_triangle = xp.tril(gradients[:, span].T @ noise[:, span], -1) / len(noise) - pulled
            to_triangles.append(to_triangle.ravel())
        return value, xp.concatenate([gradient, *to_triangles]) if to_triangles else gradient
