"""Fill one block of a stack: all bands on the dates of a window, in the cells of a tile.

The layers of a block run date by date, and within a date band by band.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import dask
import dask.array as da
import numpy as np
from dask.base import tokenize
from scipy.special import ndtri

from modis_warp.core.conventions import SUSPECT_ABOVE
from modis_warp.core.progress import Progress, silent
from modis_warp.core.wording import Message
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.devices import select_backend
from modis_warp.engine.series.model import SeriesModel
from modis_warp.engine.series.screening.screen import CloudEffect
from modis_warp.engine.series.stack import Stack
from modis_warp.errors import FitError
from modis_warp.gapfill.scheduling import TILE_TASK, rechunk, task_threads
from modis_warp.gapfill.series.few_layers import with_second_opinion
from modis_warp.gapfill.series.overview import amend, overview_step
from modis_warp.gapfill.series.presets import residual_model
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings
from modis_warp.gapfill.tiles.channels import (
    FIRST_COVARIATE,
    FIRST_QUANTILE,
    MEAN,
    OBSERVED,
    PREDICTED,
    SPREAD,
    SUSPICION,
    VALUES,
    WANTED,
    first_sample,
    unpredicted,
)
from modis_warp.gapfill.tiles.tiling import Tile

_BROKE_DOWN = Message(
    "The fill of the stack broke down. Check the data for undeclared fill values, or fill without "
    "{--series} and {--borrow}."
)


@dataclass(frozen=True)
class StretchBlocks:
    """The `BlockModel` of one stretch of a series."""

    settings: Settings
    aspects: np.ndarray  # (rows,): ground height of a cell over its width
    limits: tuple[tuple[float, float], ...]  # of each band
    cloud_effect: CloudEffect | None  # None believes every cell
    days: np.ndarray | None  # of the window's dates
    core: slice  # the dates of the window that are filled
    number: int  # tells the stretch from all others, for its random numbers

    @property
    def bands(self) -> int:
        return len(self.limits)

    @property
    def filled_layers(self) -> slice:
        return slice(self.core.start * self.bands, self.core.stop * self.bands)

    def fill(self, inputs: np.ndarray, tile: Tile, context: Sequence[Any], progress: Progress) -> np.ndarray:
        """The `context` holds the outputs of the stretch's `overview`, if it has several tiles."""
        (overview,), tiling = context, tile.tiling
        wanted = (inputs[self.filled_layers, WANTED] > 0) & (tile.taper > 0)
        outputs = self._predict(inputs, wanted, tile.middle_row, (tile.row, tile.column), progress)
        if overview is not None:
            (top, left), shape = (
                tiling.corner(tile.row, tile.column),
                (sum(tiling.heights), sum(tiling.widths)),
            )
            rows, columns = top + np.arange(inputs.shape[2]), (left + np.arange(inputs.shape[3])) % shape[1]
            amend(outputs, self._to_predict(outputs, wanted), overview, rows, columns, overview_step(shape))
        for channel, level in enumerate(ndtri(self.settings.quantiles).tolist(), FIRST_QUANTILE):
            outputs[:, channel] = outputs[:, MEAN] + level * outputs[:, SPREAD]
        return outputs

    def overview(self, inputs: da.Array, threads: int) -> da.Array:
        """The lazy outputs for every few cells of the stretch's `inputs`, as one chunk (see `overview`)."""
        step = overview_step(inputs.shape)
        sample = rechunk(inputs[:, :, ::step, ::step], -1).to_delayed(optimize_graph=False).item()
        name = f"{TILE_TASK}-overview-{tokenize(inputs, self)}"
        outputs = dask.delayed(self._fill_overview)(sample, threads, dask_key_name=name)
        return da.from_delayed(outputs, (1, 1, 1, 1), meta=inputs._meta)

    def _fill_overview(self, sample: np.ndarray, threads: int) -> np.ndarray:
        # All its gaps are filled, since the cells that are wanted may lie between its own.
        core = sample[self.filled_layers]
        cells = np.isnan(core[:, VALUES]) | bool(self.settings.clean)
        wanted = cells & (core[:, WANTED] > 0).any(axis=(1, 2), keepdims=True)
        with task_threads(threads):
            return self._predict(sample, wanted, len(self.aspects) // 2, (), silent)

    def _predict(
        self,
        inputs: np.ndarray,
        cells: np.ndarray,
        middle_row: int,
        place: tuple[int, ...],
        progress: Progress,
    ) -> np.ndarray:
        """The outputs but for their quantiles, given the wanted `cells` (filled layers, rows, columns)."""
        settings, outputs = self.settings, unpredicted(inputs[self.filled_layers], self.settings)
        if not cells.any() and self.cloud_effect is None:
            return outputs
        channels = self._by_band(inputs).transpose(2, 0, 1, 3, 4)
        stack = Stack(
            channels[VALUES], self.days, channels[FIRST_COVARIATE:], float(self.aspects[middle_row])
        )
        seed = np.random.SeedSequence(settings.seed, spawn_key=(self.number, *place))

        progress("Learning from all layers", 0)
        # A small single-precision product can raise the flag for an invalid value though its result is sound.
        # So the results themselves are checked.
        with (
            select_backend(settings.device, settings.precision) as backend,
            serial_blas(),
            np.errstate(invalid="ignore"),
        ):
            model = SeriesModel(
                backend, residual_model(settings), least_observed=MIN_OBSERVED, cloud_effect=self.cloud_effect
            ).fit(stack, seed)
            outputs[:, SUSPICION] = (
                model.suspicion_[self.core].repeat(self.bands, axis=0) * outputs[:, OBSERVED]
            )
            wanted = np.zeros(stack.values.shape, bool)
            wanted[:, self.core] = self._by_band(self._to_predict(outputs, cells))
            done, total = 0, wanted.sum()
            for fill in model.predict(wanted, samples=settings.samples, noise=not settings.noise_free):
                fill = with_second_opinion(fill, stack, model.known_[fill.band], settings, seed)
                if not np.isfinite([fill.mean, fill.standard_error, *fill.errors]).all():
                    raise FitError(_BROKE_DOWN)
                layer = outputs[(fill.date - self.core.start) * self.bands + fill.band]
                layer[PREDICTED, fill.cells] = 1
                layer[MEAN, fill.cells], layer[SPREAD, fill.cells] = fill.mean, fill.standard_error
                layer[first_sample(settings) :, fill.cells] = fill.errors
                done += len(fill.mean)
                progress("Filling layers", done / total)
        return outputs

    def _to_predict(self, outputs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Of the `wanted` cells that were observed, cleaning needs only those that are suspect."""
        suspect = outputs[:, SUSPICION] > SUSPECT_ABOVE
        return wanted & ((outputs[:, OBSERVED] == 0) | suspect | self.settings.noise_free)

    def _by_band(self, layers: np.ndarray) -> np.ndarray:
        """(layers, ...) as (bands, dates, ...)."""
        return layers.reshape(-1, self.bands, *layers.shape[1:]).swapaxes(0, 1)
