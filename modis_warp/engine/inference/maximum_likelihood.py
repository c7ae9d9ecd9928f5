"""Point estimates of everything: the inference of the SIWGP."""

from dataclasses import dataclass

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.engine.inference.adam import DECAYS, ascend
from modis_warp.engine.inference.method import Posterior
from modis_warp.engine.inference.prior import Prior
from modis_warp.engine.kernels.backend import Array
from modis_warp.engine.objective import Objective
from modis_warp.engine.parameters import per_entry
from modis_warp.errors import InputError


@dataclass(frozen=True)
class MaximumLikelihood:
    """Maximise the likelihood in `steps` Adam steps, on the ``"joint"`` or ``"three-stage"`` schedule.

    The weights' priors are ignored. The weak priors of the covariance parameters stay, as penalties that
    keep a fit to very few points finite. `decays` are Adam's, for the gradient and for its square.
    """

    steps: int = 300
    schedule: str = "joint"
    decays: tuple[float, float] = DECAYS

    def run(self, objective: Objective, rng: np.random.Generator, progress: Progress) -> Posterior:
        if len(self.decays) != 2 or not all(0 <= decay < 1 for decay in self.decays):
            raise InputError(f"{self} is out of range. Give two decays, from 0 to below 1.")
        backend, blocks = objective.backend, objective.blocks
        is_weight = per_entry(blocks, "random")
        penalty = Prior(backend, blocks, ~is_weight)

        def evaluate(theta: Array, finished: float) -> tuple[Array, Array]:
            objective.advance(theta, finished)
            values, gradients = objective.evaluate(theta[None])
            value, gradient = penalty.evaluate(theta)
            return values[0] + value, gradients[0] + gradient

        theta, trace = ascend(
            backend,
            evaluate,
            per_entry(blocks, "start"),
            rates=per_entry(blocks, "rate"),
            is_weight=is_weight,
            steps=self.steps,
            schedule=self.schedule,
            progress=progress,
            decays=self.decays,
        )
        estimate = backend.to_host(theta)
        return Posterior(estimate, estimate[None], trace)
