"""Minibatch training of the bisquare layer, for data too many to visit at every step."""

from collections.abc import Callable, Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.parameters import Block, spans, total_size
from modis_warp.engine.processes.bisquare_basis import BisquareBasis
from modis_warp.engine.processes.process import LogLikelihood
from modis_warp.errors import InputError

_MEAN_RATE, _LOG_SD_RATE = 0.03, 0.1
_START_SD = 0.05


class MinibatchBound:
    """A lower bound on the log likelihood that is a sum over the observations, estimated from `batch`.

    Integrating the weights w out ties all observations together. Here they get a Gaussian q(w) with mean m
    and diagonal variance v instead. With a the basis values at an observation z, the bound is

        sum of [log N(z; a.m, noise variance) - (a^2 . v) / (2 noise variance)] - KL(q, N(0, S)).

    Its parameters are those in `blocks`, the three of the exact likelihood, then m, then log sqrt(v).
    Only the first three serve a prediction, which conditions exactly on all `count` observations.
    """

    def __init__(
        self, basis: BisquareBasis, blocks: Sequence[Block], count: int, batch: int, rng: np.random.Generator
    ) -> None:
        if batch < 1:
            raise InputError(f"A batch of {batch} holds nothing. Give a positive size, or None for all data.")
        self.basis, self.count, self.batch, self._rng = basis, count, min(batch, count), rng
        self.blocks = [
            *blocks,
            Block(np.zeros(basis.size), rate=_MEAN_RATE),
            Block(np.full(basis.size, np.log(_START_SD)), rate=_LOG_SD_RATE),
        ]
        _, self._means, self._log_sds = spans([total_size(blocks), basis.size, basis.size])
        self._waiting: Array = np.empty(0)

    def advance(self, theta: Array, finished: float, warped: Callable[[], Array]) -> Array:
        # Dealing from a shuffled pack is less noisy than independent batches, and uploads once an epoch.
        if len(self._waiting) < self.batch:
            self._waiting = self.basis.backend.to_device(self._rng.permutation(self.count))
        chosen, self._waiting = self._waiting[: self.batch], self._waiting[self.batch :]
        return chosen

    def evaluate(self, warped: Array, residuals: Array, theta: Array) -> LogLikelihood:
        basis = self.basis
        xp, column_sums = basis.backend.xp, basis.backend.kernels.column_sums
        mean, log_sd = theta[0, self._means], theta[0, self._log_sds]
        variance, noise_variance = xp.exp(2 * log_sd), xp.exp(2 * theta[0, 2])
        # Each observation of the batch stands for count / batch of them.
        precision = self.count / residuals.shape[1] / noise_variance

        design = basis.design(warped)
        local_mean, spread = mean[design.columns], design.values * variance[design.columns]
        misfit = residuals - (design.values * local_mean).sum(axis=2)
        misfit_term = precision * ((misfit * misfit).sum(axis=1) + (spread * design.values).sum(axis=(1, 2)))
        to_design = precision * (misfit[..., None] * local_mean - spread)
        pull = precision * column_sums(design.columns, design.values * misfit[..., None], basis.size)
        information = precision * column_sums(design.columns, design.values * design.values, basis.size)

        prior = basis.prior(theta[0, 0], theta[0, 1])
        prior_pull, prior_information = prior.precision @ mean, prior.precision.diagonal()
        excess = (mean * prior_pull + variance * prior_information).sum() - basis.size
        divergence = 0.5 * (excess + prior.log_determinant) - log_sd.sum()
        second_moment = basis.trace_with(prior.sandwich, xp.diag(variance)[None], mean[None])

        to_theta = xp.empty(theta.shape)
        to_theta[:, 0] = excess
        to_theta[:, 1] = 0.5 * (second_moment - prior.trace)
        to_theta[:, 2] = misfit_term - self.count
        to_theta[:, self._means] = pull - prior_pull
        to_theta[:, self._log_sds] = 1 - variance * (information + prior_information)
        return LogLikelihood(
            value=-0.5 * (self.count * xp.log(2 * np.pi * noise_variance) + misfit_term) - divergence,
            to_points=(to_design[:, None] * design.slopes).sum(axis=3),
            to_residuals=-precision * misfit,
            to_theta=to_theta,
        )
