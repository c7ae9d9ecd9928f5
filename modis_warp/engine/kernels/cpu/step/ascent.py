"""The work of a step on the whole parameter vector: the draw, the lower bound's gradient, and Adam.

A variational `state` starts with the mean m of q and then the logarithm of its diagonal factor, of `size`
entries each. `kernels.tables` describes `prior` (3, size).
"""

import math

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import kernel
from modis_warp.engine.kernels.tables import IS_RANDOM, PRIOR_MEAN, PRIOR_PRECISION


def draw_diagonal(state: np.ndarray, prior: np.ndarray, noise: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """m + sd * `noise` (draws, size), and sd (size,), which is 0 for a point estimate."""
    size = prior.shape[1]
    sds = np.exp(state[size : 2 * size])
    sds *= prior[IS_RANDOM]
    theta = sds * noise
    theta += state[:size]
    return theta, sds


def diagonal_bound(
    state: np.ndarray, prior: np.ndarray, sds: np.ndarray, noise: np.ndarray, gradients: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Minus KL(q, prior) for a diagonal q, less its constant, and the whole bound's gradient (2 size,).

    `gradients` (draws, size) are those of the log likelihood at the draws that `noise` gave.
    """
    terms, gradient = np.empty(len(sds)), np.empty((2, len(sds)))
    _diagonal_bound(*map(np.ascontiguousarray, (state, prior, sds, noise, gradients)), terms, *gradient)
    return terms.sum(), gradient.ravel()


def adam_step(
    state: np.ndarray,
    trace: np.ndarray,
    step: int,
    value: np.ndarray,
    gradient: np.ndarray,
    rates: np.ndarray,
    *factors: float,
) -> None:
    """Advance `state` (3, size) in place: the position, and the running means of the gradient and its square.

    The `factors` multiply the step, the mean square, and the news in each of the two means.
    `value` goes to ``trace[step]``. If it or the gradient is not finite, NaN does and the gradient is 0.
    """
    usable = np.isfinite(value + gradient.sum())
    trace[step] = value if usable else np.nan
    gradient = np.ascontiguousarray(gradient) if usable else np.zeros(len(gradient))
    _adam_step(*state, gradient, np.ascontiguousarray(rates), *factors)


@kernel
def _diagonal_bound(
    state: np.ndarray,
    prior: np.ndarray,
    sds: np.ndarray,
    noise: np.ndarray,
    gradients: np.ndarray,
    terms: np.ndarray,
    to_means: np.ndarray,
    to_log_sds: np.ndarray,
) -> None:
    size, share = len(sds), 1 / len(noise)
    log_sds = state[size:]
    for i in range(size):
        offset, precision = state[i] - prior[PRIOR_MEAN, i], prior[PRIOR_PRECISION, i]
        variance_ratio = precision * sds[i] * sds[i]
        terms[i] = prior[IS_RANDOM, i] * log_sds[i] - 0.5 * (variance_ratio + precision * offset * offset)
        to_means[i] = -precision * offset
        to_log_sds[i] = prior[IS_RANDOM, i] - variance_ratio
    for draw in range(len(noise)):
        for i in range(size):
            to_means[i] += share * gradients[draw, i]
            to_log_sds[i] += share * gradients[draw, i] * noise[draw, i] * sds[i]


@kernel
def _adam_step(
    position: np.ndarray,
    momentum: np.ndarray,
    square: np.ndarray,
    gradient: np.ndarray,
    rates: np.ndarray,
    pace: float,
    square_correction: float,
    gain: float,
    square_gain: float,
) -> None:
    for i in range(len(position)):
        momentum[i] += gain * (gradient[i] - momentum[i])
        square[i] += square_gain * (gradient[i] * gradient[i] - square[i])
        position[i] += pace * rates[i] * momentum[i] / (math.sqrt(square[i] * square_correction) + 1e-8)
