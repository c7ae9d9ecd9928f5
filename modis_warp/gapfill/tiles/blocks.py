"""The two arrays that travel through the Dask graph. Both are (layers, channels, rows, columns).

**Inputs** hold the values, a channel that is 1 where a cell is wanted, and the covariates.
**Outputs** hold the mean, the standard error, the quantiles, and then each
sample's departure from the mean. Outputs are 0 where a cell is not wanted, so that they can be added up.
"""

from dataclasses import dataclass, replace

import numpy as np

from modis_warp.core.progress import Progress, silent
from modis_warp.gapfill.models.cells import Layer, Points
from modis_warp.gapfill.models.layer import fill_layer
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.settings import Settings

VALUES, WANTED, FIRST_COVARIATE = 0, 1, 2
MEAN, SPREAD, FIRST_QUANTILE = 0, 1, 2


@dataclass(frozen=True)
class BlockPlan:
    """What every tile of a fill is told, beside its cells."""

    settings: Settings
    aspects: np.ndarray  # (rows,): ground height of a cell over its width
    fitted: FittedModel | None = None
    margin: int = 0  # see `Layer`

    @property
    def first_sample(self) -> int:
        return FIRST_QUANTILE + len(self.settings.quantiles)

    @property
    def output_channels(self) -> int:
        return self.first_sample + self.settings.samples

    def for_tile(self, layer: int, row: int, column: int) -> "BlockPlan":
        """Give a tile a seed of its own, which depends on its place and never on the order of work.

        Without samples, layers share their seeds, so that a layer comes out as it would alone. With them,
        shared seeds would make the simulated errors of all layers move together.
        """
        place = (layer if self.settings.samples else 0, row, column)
        if not any(place):
            return self
        seed = np.random.SeedSequence(self.settings.seed, spawn_key=place).generate_state(1)[0]
        return replace(self, settings=replace(self.settings, seed=int(seed) // 2))


def to_layer(
    inputs: np.ndarray,
    wanted: np.ndarray,
    plan: BlockPlan,
    middle_row: int,
    surroundings: Points | None = None,
) -> Layer:
    """Unpack one block of inputs (channels, rows, columns) for the model."""
    covariates = inputs[FIRST_COVARIATE:]
    kept = np.isfinite(covariates).any(axis=(1, 2)) | (plan.fitted is not None)
    if surroundings is not None:
        surroundings = surroundings._replace(covariates=surroundings.covariates[:, kept])
    aspect = float(plan.aspects[middle_row])
    return Layer(inputs[VALUES], wanted, aspect, covariates[kept], surroundings, plan.margin)


def fill_block(
    inputs: np.ndarray,
    wanted: np.ndarray,
    plan: BlockPlan,
    middle_row: int,
    progress: Progress = silent,
    surroundings: Points | None = None,
) -> np.ndarray:
    """Return the outputs (channels, rows, columns) of one block of inputs."""
    outputs = np.zeros((plan.output_channels, *wanted.shape), inputs.dtype)
    if not wanted.any():
        return outputs
    layer = to_layer(inputs, wanted, plan, middle_row, surroundings)
    filled = fill_layer(layer, plan.settings, progress, plan.fitted)
    outputs[MEAN], outputs[SPREAD] = filled.mean, filled.standard_error
    outputs[FIRST_QUANTILE : plan.first_sample] = filled.quantiles
    np.subtract(filled.samples, filled.mean, out=outputs[plan.first_sample :], casting="same_kind")
    outputs[:, ~wanted] = 0
    return outputs
