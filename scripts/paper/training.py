"""How the simulations keep the SIWGP from overfitting: it learns its warp under too much noise."""

from dataclasses import dataclass, replace

import numpy as np

from modis_warp import Bisquare, MaximumLikelihood
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.processes.process import Likelihood

# The weights' standard deviation and length, and the noise's standard deviation, for values of variance 1.
SLOW_START, SLOW_RATE = (1.0, 2.0, 1.7), 0.01


@dataclass(frozen=True)
class SlowBisquare(Bisquare):
    """A top layer that starts smooth and noisy, and leaves that start slowly."""

    def likelihood(
        self, backend: Backend, points: np.ndarray, sides: np.ndarray, rng: np.random.Generator
    ) -> Likelihood:
        likelihood = super().likelihood(backend, points, sides, rng)
        likelihood.blocks[0] = replace(likelihood.blocks[0], start=np.log(SLOW_START), rate=SLOW_RATE)
        return likelihood


def three_stages(steps: int) -> MaximumLikelihood:
    """The paper's schedule, with so many `steps` in each stage, and Adam's usual decays."""
    return MaximumLikelihood(3 * steps, "three-stage", decays=(0.9, 0.999))
