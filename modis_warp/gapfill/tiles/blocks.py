"""Fill one block of an image: one layer, in the cells of a tile."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from modis_warp.core.progress import Progress
from modis_warp.gapfill.logarithms import suggest_logs
from modis_warp.gapfill.models.cells import Layer, Points
from modis_warp.gapfill.models.layer import fill_layer
from modis_warp.gapfill.models.model_file import FittedModel
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles import surroundings
from modis_warp.gapfill.tiles.channels import (
    FIRST_COVARIATE,
    FIRST_QUANTILE,
    MEAN,
    PREDICTED,
    SPREAD,
    VALUES,
    WANTED,
    first_sample,
    unpredicted,
)
from modis_warp.gapfill.tiles.tiling import Tile


@dataclass(frozen=True)
class LayerBlocks:
    """The `BlockModel` of layers that are each filled alone."""

    settings: Settings
    aspects: np.ndarray  # (rows,): ground height of a cell over its width
    fitted: FittedModel | None = None
    margin: int = 0  # see `Layer`

    @property
    def filled_layers(self) -> slice:
        return slice(None)

    @property
    def limits(self) -> Sequence[tuple[float, float]]:
        return [self.settings.limits]

    def fill(self, inputs: np.ndarray, tile: Tile, context: Sequence[Any], progress: Progress) -> np.ndarray:
        """The `context` says if the layer has observations enough, and holds a tiled layer's sample."""
        usable, sample = context
        if sample is not None and not (tile.chunk or tile.row or tile.column or self.settings.transform):
            # No other task sees the whole of a layer that is read piece by piece.
            suggest_logs(surroundings.values_of(sample.item())[None])
        wanted = (inputs[0, WANTED] > 0) & (tile.taper > 0) & usable.item()
        if not wanted.any():
            return unpredicted(inputs, self.settings)

        outside = None if sample is None else surroundings.around(sample.item(), tile, wanted.shape)
        layer = self.layer(inputs[0], wanted, tile.middle_row, outside)
        filled = fill_layer(layer, self._settings_of(tile), progress, self.fitted)
        (outputs,), samples_start = unpredicted(inputs, self.settings), first_sample(self.settings)
        outputs[PREDICTED], outputs[MEAN], outputs[SPREAD] = wanted, filled.mean, filled.standard_error
        outputs[FIRST_QUANTILE:samples_start] = filled.quantiles
        np.subtract(filled.samples, filled.mean, out=outputs[samples_start:], casting="same_kind")
        outputs[MEAN:, ~wanted] = 0
        return outputs[None]

    def layer(
        self, inputs: np.ndarray, wanted: np.ndarray, middle_row: int, outside: Points | None = None
    ) -> Layer:
        """Unpack one layer of inputs (channels, rows, columns) for the model."""
        covariates = inputs[FIRST_COVARIATE:]
        kept = np.isfinite(covariates).any(axis=(1, 2)) | (self.fitted is not None)
        if outside is not None:
            outside = outside._replace(covariates=outside.covariates[:, kept])
        aspect = float(self.aspects[middle_row])
        return Layer(inputs[VALUES], wanted, aspect, covariates[kept], outside, self.margin)

    def _settings_of(self, tile: Tile) -> Settings:
        """Give a tile a seed of its own, which depends on its place and never on the order of work.

        Without samples, layers share their seeds, so that a layer comes out as it would alone. With them,
        shared seeds would make the simulated errors of all layers move together.
        """
        place = (tile.chunk if self.settings.samples else 0, tile.row, tile.column)
        if not any(place):
            return self.settings
        seed = np.random.SeedSequence(self.settings.seed, spawn_key=place).generate_state(1)[0]
        return replace(self.settings, seed=int(seed) // 2)
