"""What every top layer provides."""

from collections.abc import Callable
from typing import NamedTuple, Protocol

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.parameters import Block


class LogLikelihood(NamedTuple):
    """A log likelihood and its gradients, for each draw."""

    value: Array  # (draws,)
    to_points: Array  # (draws, dimensions, points)
    to_residuals: Array  # (draws, points)
    to_theta: Array  # (draws, size)


class State(NamedTuple):
    """What a prediction conditions on, for each draw."""

    warped: Array  # (draws, dimensions, observations + targets), the observations first
    residuals: Array  # (draws, observations): the values less the linear mean
    theta: Array  # (draws, size)


class Moments(NamedTuple):
    """Gaussian predictions of the residual process."""

    mean: Array  # (draws, targets)
    variance: Array  # (draws, targets), without the noise
    noise_variance: Array  # broadcasts to (draws, targets)


class Likelihood(Protocol):
    """A process tied to the places of the observations, for fitting."""

    blocks: list[Block]

    def advance(self, theta: Array, finished: float, warped: Callable[[], Array]) -> Array | slice:
        """Prepare the next step, and return which observations it uses.

        `theta` (size,) is the current estimate, and ``warped()`` gives all observations under its warp.
        """

    def evaluate(self, warped: Array, residuals: Array, theta: Array) -> LogLikelihood:
        """The log likelihood of all the data, or an unbiased estimate of it, from those observations."""


class Predictor(Protocol):
    """A process tied to the places of the observations and the targets, for predicting."""

    def moments(self, state: State) -> Moments: ...

    def simulate(self, state: State, count: int, rng: np.random.Generator, *, noise: bool) -> np.ndarray:
        """(count, targets): joint draws of the residual process, on the host, for a state of one draw."""


class Process(Protocol):
    """The settings of a top layer.

    `points` (dimensions, count) lie on the host, in the square [-0.5, 0.5]^d, which stands for a box with
    the given `sides`. Within a call, parameters that are not random are the same in every draw.
    """

    def likelihood(
        self, backend: Backend, points: np.ndarray, sides: np.ndarray, rng: np.random.Generator
    ) -> Likelihood: ...

    def predictor(
        self, backend: Backend, points: np.ndarray, observations: int, sides: np.ndarray, typical: State
    ) -> Predictor:
        """`points` are the observations and then the targets; `typical` is their state at the estimate."""
