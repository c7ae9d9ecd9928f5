"""Gradient ascent by Adam, with the schedules that the inference methods share."""

from collections.abc import Callable

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.errors import FitError, InputError

# Shorter memories than Adam's usual ones: a fit lasts a few hundred steps, and early gradients are huge.
DECAYS = (0.8, 0.95)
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
    decays: tuple[float, float] = DECAYS,
) -> tuple[Array, np.ndarray]:
    """Climb from `start`, and return where the climb ends and the objective at each step.

    ``evaluate(position, finished)`` returns the objective and its gradient; `finished` runs from 0 to 1.
    Under ``"joint"`` everything moves at once. Under ``"three-stage"`` the entries marked `is_weight` move
    for a third of the steps, then the others, then all. In both, the last stage slows to a halt over its
    second half, which averages out the noise of Monte Carlo draws and minibatches. `decays` are those of
    the running means of the gradient and of its square.
    """
    if schedule not in SCHEDULES or steps < 1:
        raise InputError(f"Cannot run {steps} steps on schedule {schedule!r}. The schedules are {SCHEDULES}.")
    stages = [rates] if schedule == "joint" else [rates * is_weight, rates * ~is_weight, rates]
    stage_rates = backend.to_device(np.stack(stages))
    # The position, and the running means of the gradient and of its square.
    state = backend.to_device(np.vstack([start, np.zeros((2, start.size))]))
    position, trace = state[0], backend.xp.empty(steps)
    for step in range(steps):
        finished = step / steps
        progress("Fitting", finished)
        value, gradient = evaluate(position, finished)
        pace = min(1.0, 2 * len(stages) * (1 - finished) + _LEAST_PACE)
        # The means start at zero, which leaves them short by these factors.
        shortfall, square_shortfall = (1 - decay ** (step + 1) for decay in decays)
        factors = pace / shortfall, 1 / square_shortfall, 1.0 - decays[0], 1.0 - decays[1]
        # A failed factorisation spoils one step, which the kernel skips without the host waiting for it.
        backend.kernels.adam_step(
            state, trace, step, value, gradient, stage_rates[int(finished * len(stages))], *factors
        )
    progress("Fitting", 1.0)
    values = backend.to_host(trace)
    if np.isnan(values[-max(1, steps // 10) :]).all():
        raise FitError(
            "The fit broke down: a covariance matrix was not positive definite. "
            "Check the data for undeclared fill values, or try another model."
        )
    return position, values
