"""Hamiltonian Monte Carlo on the weights: the inference of the SDSP-MCMC, which checks variational Bayes."""

import logging
from dataclasses import dataclass, field, replace
from typing import NamedTuple

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.engine.inference.method import Posterior
from modis_warp.engine.inference.prior import Prior
from modis_warp.engine.inference.variational import VariationalBayes
from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.objective import Objective
from modis_warp.engine.parameters import per_entry
from modis_warp.errors import FitError, InputError

logger = logging.getLogger(__name__)

_TARGET_ACCEPTANCE = 0.8
# In units of each weight's standard deviation.
_FIRST_STEP = 0.1
# Draws from the variational fit that give those standard deviations.
_SCALE_DRAWS = 200
# Chains whose split R-hat is above this have not met.
_LARGEST_R_HAT = 1.2


@dataclass(frozen=True)
class HamiltonianMonteCarlo:
    """Sample the weights, with the other parameters fixed at their variational estimates.

    The chains start at draws from the variational fit, whose variances also set the mass matrix. A warning
    is logged if they end up disagreeing. The trace is their mean log posterior after each trajectory.

    Parameters
    ----------
    samples, warmup
        Trajectories per chain that count, and those before them, which adapt the step size.
    leaps
        Leapfrog steps per trajectory, each of which costs one gradient.
    chains
        How many chains advance together.
    components
        How many evenly spaced samples make up the predictive Gaussian mixture.
    start
        The variational fit that comes first.
    """

    samples: int = 300
    warmup: int = 100
    leaps: int = 20
    chains: int = 4
    components: int = 100
    start: VariationalBayes = field(default_factory=VariationalBayes)

    def run(self, objective: Objective, rng: np.random.Generator, progress: Progress) -> Posterior:
        if min(self.leaps, self.chains, self.components) < 1 or self.samples < 4 or self.warmup < 0:
            raise InputError(
                f"{self} needs four samples or more, and at least one leap, chain and component."
            )
        is_weight = per_entry(objective.blocks, "random")
        _check_can_sample(objective, is_weight)
        first = replace(self.start, components=max(_SCALE_DRAWS, 2 * self.chains)).run(
            objective, rng, progress
        )
        backend, xp = objective.backend, objective.backend.xp
        dynamics = Dynamics(objective, np.where(is_weight, first.draws.std(axis=0), 0.0))
        # Every second draw mirrors the one before it.
        state = dynamics.at(backend.to_device(first.draws[: 2 * self.chains : 2]))

        total = self.warmup + self.samples
        trace, path = xp.empty((total, self.chains)), xp.empty((self.samples, self.chains, is_weight.size))
        log_step = xp.full(self.chains, np.log(_FIRST_STEP))
        for turn in range(total):
            progress("Sampling", turn / total)
            state, acceptance = dynamics.move(state, xp.exp(log_step), self.leaps, rng)
            trace[turn] = state.value
            if turn < self.warmup:
                # Robbins-Monro, chain by chain. The step is then frozen, so the samples are a Markov chain's.
                log_step += (acceptance - _TARGET_ACCEPTANCE) * 2 / (turn + 1) ** 0.6
            else:
                path[turn - self.warmup] = state.theta
        progress("Sampling", 1.0)

        samples = backend.to_host(path)
        _check_mixing(samples[..., is_weight])
        pooled = samples.swapaxes(0, 1).reshape(-1, is_weight.size)
        kept = np.linspace(0, len(pooled) - 1, min(self.components, len(pooled))).round().astype(int)
        mean = np.where(is_weight, pooled.mean(axis=0), first.mean)
        return Posterior(mean, pooled[kept], backend.to_host(trace).mean(axis=1))


class ChainState(NamedTuple):
    theta: Array  # (chains, size)
    value: Array  # (chains,): the log posterior, less a constant
    gradient: Array  # (chains, size)


class Dynamics:
    """Hamilton's equations for the log posterior, with mass 1 / `scales`^2. A scale of 0 fixes an entry."""

    def __init__(self, objective: Objective, scales: np.ndarray) -> None:
        self.objective = objective
        self._scales = objective.backend.to_device(scales)
        self._prior = Prior(objective.backend, objective.blocks, scales > 0)

    def at(self, theta: Array) -> ChainState:
        values, gradients = self.objective.evaluate(theta)
        _, pull = self._prior.evaluate(theta)
        return ChainState(
            theta, values + 0.5 * (pull * (theta - self._prior.mean)).sum(axis=1), gradients + pull
        )

    def leapfrog(
        self, state: ChainState, momentum: Array, step: Array, leaps: int
    ) -> tuple[ChainState, Array]:
        """Follow each chain for `leaps` of its `step` (chains,). The `momentum` is in units of the scales."""
        xp = self.objective.backend.xp
        stride = step[:, None] * self._scales
        for _ in range(leaps):
            momentum = momentum + 0.5 * stride * state.gradient
            # The first chain's fixed entries serve all chains, so its divergence must not spread to them.
            state = self.at(xp.where(stride > 0, state.theta + stride * momentum, state.theta))
            momentum = momentum + 0.5 * stride * state.gradient
        return state, momentum

    def move(
        self, state: ChainState, step: Array, leaps: int, rng: np.random.Generator
    ) -> tuple[ChainState, Array]:
        """One trajectory and its Metropolis test. Also returns each chain's probability of acceptance."""
        backend, xp = self.objective.backend, self.objective.backend.xp
        momentum = backend.to_device(rng.standard_normal(state.theta.shape))
        jitter, chance = backend.to_device(rng.random((2, len(step))))
        # A trajectory that diverges overflows, and is rejected below without waiting for the device.
        with np.errstate(all="ignore"):
            # Steps of varying length keep a trajectory from coming round to its start every time.
            end, last = self.leapfrog(state, momentum, step * (0.5 + jitter), leaps)
            gain = end.value - state.value - 0.5 * (last * last - momentum * momentum).sum(axis=1)
            acceptance = xp.where(xp.isfinite(gain), xp.exp(xp.minimum(gain, 0.0)), 0.0)
        accepted = chance < acceptance
        return ChainState(
            xp.where(accepted[:, None], end.theta, state.theta),
            xp.where(accepted, end.value, state.value),
            xp.where(accepted[:, None], end.gradient, state.gradient),
        ), acceptance


def split_r_hat(samples: np.ndarray) -> np.ndarray:
    """For (samples, chains, size): each entry's spread over all half-chains, over its spread within them."""
    half = len(samples) // 2
    halves = np.concatenate([samples[:half], samples[-half:]], axis=1)
    within, between = halves.var(axis=0, ddof=1).mean(axis=0), halves.mean(axis=0).var(axis=0, ddof=1)
    return np.sqrt((half - 1) / half + between / np.maximum(within, np.finfo(float).tiny ** 0.5))


def _check_can_sample(objective: Objective, is_weight: np.ndarray) -> None:
    if not is_weight.any():
        raise InputError("This model has no weights to sample. Add a warp unit, or use MaximumLikelihood.")
    backend = objective.backend
    theta = backend.to_device(per_entry(objective.blocks, "start"))
    values = []
    for _ in range(2):
        objective.advance(theta, 0.0)
        values.append(backend.to_host(objective.evaluate(theta[None])[0]))
    # Only a minibatch makes the same parameters give two values.
    if not np.allclose(values[0], values[1], rtol=1e-9, equal_nan=True):
        raise InputError(
            "Hamiltonian Monte Carlo cannot work from minibatches. Give the process a batch that holds all "
            "the observations, or use VariationalBayes."
        )


def _check_mixing(samples: np.ndarray) -> None:
    if (samples == samples[0]).all():
        raise FitError(
            "The sampler rejected every trajectory. Give it a longer warmup, or use VariationalBayes."
        )
    worst = split_r_hat(samples).max()
    if worst > _LARGEST_R_HAT:
        logger.warning(
            f"The chains disagree on a weight (split R-hat {worst:.2f}). Use more samples or leaps."
        )
