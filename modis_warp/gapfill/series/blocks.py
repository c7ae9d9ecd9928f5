"""Fill one block of a stack: the dates of a window, in the cells of a tile.

Inputs are (dates, channels, rows, columns), with the channels of `tiles.blocks`. Outputs are (core dates,
channels, rows, columns): the mean, the standard error, and then each sample's error. They are NaN where there
is no prediction.
"""

from dataclasses import dataclass, replace

import numpy as np

from modis_warp.core.progress import Progress, silent
from modis_warp.core.wording import Message
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.devices import select_backend
from modis_warp.engine.series.model import DateFill, fill_stack
from modis_warp.engine.series.stack import Stack
from modis_warp.errors import FitError
from modis_warp.gapfill.models.layer import Layer, fill_layer
from modis_warp.gapfill.series.presets import residual_model
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings
from modis_warp.gapfill.tiles.blocks import FIRST_COVARIATE, VALUES, WANTED

MEAN, SPREAD, FIRST_ERROR = 0, 1, 2
# So few layers cannot tell where a cell is noisy, so each gets a second opinion from a process of its own.
_FEW_LAYERS = 5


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
    known = np.flatnonzero(np.isfinite(values).sum(axis=(1, 2)) >= MIN_OBSERVED)
    if not wanted.any() or not known.size:
        return outputs

    stack = Stack(values, plan.days, inputs[:, FIRST_COVARIATE:].swapaxes(0, 1), aspect)
    rng = np.random.default_rng(np.random.SeedSequence(settings.seed, spawn_key=plan.place))
    # Drawn first, since the fills below run ahead of this thread.
    seeds = rng.spawn(1)[0].integers(2**31, size=len(values)).tolist()
    progress("Learning from all layers", 0)
    total = wanted.any(axis=(1, 2)).sum()
    # A small single-precision product can raise the flag for an invalid value though its result is sound. So
    # the results themselves are checked.
    with (
        select_backend(settings.device, settings.precision) as backend,
        serial_blas(),
        np.errstate(invalid="ignore"),
    ):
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
        for done, fill in enumerate(fills, 1):
            if len(known) <= _FEW_LAYERS and fill.date in known:
                own_seed = replace(settings, seed=seeds[fill.date])
                fill = _pooled(fill, _fill_alone(stack, fill.date, known, wanted[fill.date], own_seed))
            channels = [fill.mean, fill.standard_error, *fill.errors]
            if not np.isfinite(channels).all():
                raise FitError(
                    Message(
                        "The fill of the stack broke down. Check the data for undeclared fill values, or "
                        "fill without {--series} and {--borrow}."
                    )
                )
            outputs[fill.date - plan.core.start][:, wanted[fill.date]] = channels
            progress("Filling layers", done / total)
    return outputs


def _fill_alone(
    stack: Stack, date: int, known: np.ndarray, wanted: np.ndarray, settings: Settings
) -> DateFill:
    """With the model of a single image, and the other `known` layers among its covariates."""
    images = [*stack.values[known[known != date]], *stack.covariates[:, date]]
    covariates = np.array([image for image in images if np.isfinite(image).any()])
    layer = Layer(stack.values[date], wanted, stack.aspect, covariates if len(covariates) else None)
    filled = fill_layer(layer, replace(settings, quantiles=(), bounds=None))
    mean = filled.mean[wanted]
    return DateFill(date, mean, filled.standard_error[wanted], filled.samples[:, wanted] - mean)


def _pooled(first: DateFill, second: DateFill) -> DateFill:
    """Weigh two fills by their precisions. They rest on the same data, so those are averaged, not added."""
    variances = np.square([first.standard_error, second.standard_error], dtype=float) + 1e-100
    share = variances[0] / variances.sum(axis=0)
    spread = second.standard_error * np.sqrt(2 * share)
    return DateFill(
        first.date,
        first.mean + share * (second.mean - first.mean),
        spread,
        second.errors * np.sqrt(2 * share),
    )
