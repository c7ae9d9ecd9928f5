"""What every inference method provides."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.engine.objective import Objective


@dataclass(frozen=True)
class Posterior:
    """What a fit learned.

    Attributes
    ----------
    mean : (size,) the parameter vector's estimate.
    draws : (draws, size) equally likely parameter vectors. A prediction is the mixture over them.
    trace : (steps,) the objective at each step.
    """

    mean: np.ndarray
    draws: np.ndarray
    trace: np.ndarray


class Inference(Protocol):
    def run(self, objective: Objective, rng: np.random.Generator, progress: Progress) -> Posterior:
        """Learn the unknowns of `objective`."""
