"""Gradient ascent by Adam, with the schedules that the inference methods share."""

from collections.abc import Callable

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.errors import FitError, InputError

# Shorter memories than Adam's usual ones: a fit lasts a few hundred steps, and early gradients are huge.
_MOMENTUM, _SQUARE_MOMENTUM = 0.8, 0.95
_LEAST_PACE = 0.02
SCHEDULES = ("joint", "three-stage")


def ascend(
    backend: Backend,
    evaluate: Callable[[Array, float], tuple[Array, Array]],
    start: np.ndarray,
    *,
    rates: np.ndarray,
    is_weight: np.ndarray,
    steps: int,
    schedule: str,
    progress: Progress,
) -> tuple[Array, np.ndarray]:
    """Climb from `start`, and return where the climb ends and the objective at each step.

    ``evaluate(position, finished)`` returns the objective and its gradient; `finished` runs from 0 to 1.
    Under ``"joint"`` everything moves at once. Under ``"three-stage"`` the entries marked `is_weight` move
    for a third of the steps, then the others, then all. In both, the last stage slows to a halt over its
    second half, which averages out the noise of Monte Carlo draws and minibatches.
    """
    if schedule not in SCHEDULES or steps < 1:
        raise InputError(f"Cannot run {steps} steps on schedule {schedule!r}. The schedules are {SCHEDULES}.")
    stages = [rates] if schedule == "joint" else [rates * is_weight, rates * ~is_weight, rates]
    xp = backend.xp
    stage_rates = backend.to_device(np.stack(stages))
    position = backend.to_device(start.copy())
    momentum, square = xp.zeros(start.size), xp.zeros(start.size)
    trace = xp.empty(steps)
    for step in range(steps):
        finished = step / steps
        progress("Fitting", finished)
        value, gradient = evaluate(position, finished)
        # A failed factorisation spoils one step, which is skipped here without waiting for the device.
        usable = xp.isfinite(value + gradient.sum())
        trace[step] = xp.where(usable, value, np.nan)
        gradient = xp.where(usable, gradient, 0.0)
        momentum += (1 - _MOMENTUM) * (gradient - momentum)
        square += (1 - _SQUARE_MOMENTUM) * (gradient * gradient - square)
        direction = momentum / (xp.sqrt(square / (1 - _SQUARE_MOMENTUM ** (step + 1))) + 1e-8)
        pace = min(1.0, 2 * len(stages) * (1 - finished) + _LEAST_PACE) / (1 - _MOMENTUM ** (step + 1))
        position += pace * stage_rates[int(finished * len(stages))] * direction
    progress("Fitting", 1.0)
    values = backend.to_host(trace)
    if np.isnan(values[-max(1, steps // 10) :]).all():
        raise FitError(
            "The fit broke down: a covariance matrix was not positive definite. "
            "Check the data for undeclared fill values, or try another model."
        )
    return position, values
