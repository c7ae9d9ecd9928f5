"""Fill one block of a stack: the dates of a window, in the cells of a tile.

Inputs are (dates, channels, rows, columns), with the channels of `tiles.blocks`. Outputs are (core dates,
channels, rows, columns): the mean, the standard error, and then each sample's error. They are NaN where there
is no prediction.
"""

from dataclasses import dataclass, replace

import numpy as np

from modis_warp.core.progress import Progress, silent
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.devices import select_backend
from modis_warp.engine.series.model import fill_stack
from modis_warp.engine.series.stack import Stack
from modis_warp.gapfill.series.presets import residual_model
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings
from modis_warp.gapfill.tiles.blocks import FIRST_COVARIATE, VALUES, WANTED

MEAN, SPREAD, FIRST_ERROR = 0, 1, 2


@dataclass(frozen=True)
class StretchPlan:
    """What every block of a stretch is told, beside its cells."""

    settings: Settings
    days: np.ndarray | None  # of the window's dates
    core: slice
    place: tuple[int, ...]  # tells the block from all others, for its random numbers

    def within(self, *place: int) -> "StretchPlan":
        return replace(self, place=(*self.place, *place))


def fill_block(
    inputs: np.ndarray,
    cells: np.ndarray | bool,
    plan: StretchPlan,
    aspect: float,
    progress: Progress = silent,
) -> np.ndarray:
    """Predict the wanted cells that are among `cells` (rows, columns)."""
    settings, values = plan.settings, inputs[:, VALUES]
    wanted = np.zeros(values.shape, bool)
    wanted[plan.core] = (inputs[plan.core, WANTED] > 0) & cells
    outputs = np.full(
        (len(wanted[plan.core]), FIRST_ERROR + settings.samples, *values.shape[1:]), np.nan, inputs.dtype
    )
    if not wanted.any() or np.isfinite(values).sum(axis=(1, 2)).max() < MIN_OBSERVED:
        return outputs

    stack = Stack(values, plan.days, inputs[:, FIRST_COVARIATE:].swapaxes(0, 1), aspect)
    rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=plan.place))
    progress("Learning from all layers", 0)
    with select_backend(settings.device, settings.precision) as backend, serial_blas():
        fills = fill_stack(
            backend,
            residual_model(settings),
            stack,
            wanted,
            rng,
            least_observed=MIN_OBSERVED,
            samples=settings.samples,
            noise=not settings.noise_free,
        )
        total = wanted.any(axis=(1, 2)).sum()
        for done, fill in enumerate(fills, 1):
            outputs[fill.date - plan.core.start][:, wanted[fill.date]] = [
                fill.mean,
                fill.standard_error,
                *fill.errors,
            ]
            progress("Filling layers", done / total)
    return outputs
