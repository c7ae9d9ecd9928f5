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
from modis_warp.engine.series.model import Interpolator, SeriesModel
from modis_warp.engine.series.screening.screen import CloudEffect, screen
from modis_warp.engine.series.stack import Stack
from modis_warp.errors import FitError
from modis_warp.gapfill.scheduling import TILE_TASK, task_threads
from modis_warp.gapfill.series.few_layers import with_second_opinion
from modis_warp.gapfill.series.overview import amend, overview_step
from modis_warp.gapfill.series.presets import EFFORTS, residual_model
from modis_warp.gapfill.settings import MIN_OBSERVED, Settings
from modis_warp.gapfill.stack_inputs import part
from modis_warp.gapfill.tiles.channels import (
    FIRST_COVARIATE,
    FIRST_QUANTILE,
    MEAN,
    OBSERVED,
    SPREAD,
    SUSPICION,
    VALUES,
    WANTED,
    put,
    unpredicted,
)
from modis_warp.gapfill.tiles.graph import as_block
from modis_warp.gapfill.tiles.tiling import Tile

_BROKE_DOWN = Message(
    "The fill of the stack broke down. Check the data for undeclared fill values, or fill without "
    "{--series} and {--borrow}."
)


@dataclass(frozen=True)
class FittedBlock:
    """A block's outputs on its own dates but for their quantiles, and the means to predict other dates."""

    outputs: np.ndarray
    interpolator: Interpolator | None = None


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
        """The `context` holds the stretch's `overview`, if it has several tiles."""
        coarse = None if context[0] is None else context[0].item().outputs
        wanted = self.wanted_in(inputs[self.filled_layers], tile)
        return self.completed(self.fit(inputs, tile, progress).outputs, wanted, tile, coarse)

    def fit(self, inputs: np.ndarray, tile: Tile, progress: Progress) -> FittedBlock:
        wanted = self.wanted_in(inputs[self.filled_layers], tile)
        return self._predict(inputs, wanted, tile.middle_row, (tile.row, tile.column), progress)

    @staticmethod
    def wanted_in(inputs: np.ndarray, tile: Tile) -> np.ndarray:
        return (inputs[:, WANTED] > 0) & (tile.taper > 0)

    def completed(
        self, outputs: np.ndarray, wanted: np.ndarray, tile: Tile, coarse: np.ndarray | None
    ) -> np.ndarray:
        """A tile's `outputs`, amended in place by the overview's `coarse` ones, and with their quantiles."""
        if coarse is not None:
            amend(outputs, self._to_predict(outputs, wanted), coarse, tile, self.settings.samples)
        for channel, level in enumerate(ndtri(self.settings.quantiles).tolist(), FIRST_QUANTILE):
            outputs[:, channel] = outputs[:, MEAN] + level * outputs[:, SPREAD]
        return outputs

    def overview(self, inputs: da.Array, threads: int) -> da.Array:
        """The lazy `FittedBlock` of every few cells of the stretch's `inputs` (see `overview`)."""
        step = overview_step(inputs.shape)
        sample = (
            part(inputs, slice(None, None, step), slice(None, None, step))
            .to_delayed(optimize_graph=False)
            .item()
        )
        name = f"{TILE_TASK}-overview-{tokenize(inputs, self)}"
        outputs = dask.delayed(self._fill_overview)(sample, threads, dask_key_name=name)
        return da.from_delayed(outputs, (1, 1, 1, 1), meta=np.empty((0,) * 4, object))

    def _fill_overview(self, sample: np.ndarray, threads: int) -> np.ndarray:
        # All its gaps are filled, since the cells that are wanted may lie between its own.
        core = sample[self.filled_layers]
        cells = np.isnan(core[:, VALUES]) | bool(self.settings.clean)
        wanted = cells & (core[:, WANTED] > 0).any(axis=(1, 2), keepdims=True)
        with task_threads(threads):
            return as_block(self._predict(sample, wanted, len(self.aspects) // 2, (), silent))

    def _predict(
        self,
        inputs: np.ndarray,
        cells: np.ndarray,
        middle_row: int,
        place: tuple[int, ...],
        progress: Progress,
    ) -> FittedBlock:
        """Fit the model, and predict the wanted `cells` (filled layers, rows, columns)."""
        settings, outputs = self.settings, unpredicted(inputs[self.filled_layers], self.settings)
        interpolating = bool(settings.every or settings.dates)
        predicting = cells.any() or interpolating
        if not (predicting or self.cloud_effect):
            return FittedBlock(outputs)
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
            if not predicting:
                # The result has the suspicion of every cell, even where nothing is to be filled.
                assert self.days is not None and self.cloud_effect
                self._enter(
                    screen(backend, stack.values, self.days, self.cloud_effect, EFFORTS[settings.effort]),
                    outputs,
                )
                return FittedBlock(outputs)
            model = SeriesModel(
                backend,
                residual_model(settings),
                EFFORTS[settings.effort],
                least_observed=MIN_OBSERVED,
                cloud_effect=self.cloud_effect,
            ).fit(stack, seed)
            self._enter(model.suspicion_, outputs)
            wanted = np.zeros(stack.values.shape, bool)
            wanted[:, self.core] = self._by_band(self._to_predict(outputs, cells))
            done, total = 0, np.count_nonzero(wanted)
            for fill in model.predict(wanted, samples=settings.samples, noise=not settings.noise_free):
                fill = with_second_opinion(fill, stack, model.known_[fill.band], settings, seed)
                if not all(np.isfinite(part).all() for part in fill[3:]):
                    raise FitError(_BROKE_DOWN)
                put(outputs[(fill.date - self.core.start) * self.bands + fill.band], *fill[2:])
                done += len(fill.mean)
                progress("Filling layers", done / total)
            return FittedBlock(
                outputs, model.interpolator(samples=settings.samples) if interpolating else None
            )

    def _enter(self, suspicion: np.ndarray, outputs: np.ndarray) -> None:
        """Give each band's observations the `suspicion` (dates, rows, columns) of the window."""
        for band in self._by_band(outputs):
            np.multiply(suspicion[self.core], band[:, OBSERVED], out=band[:, SUSPICION])

    def _to_predict(self, outputs: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """Of the `wanted` cells that were observed, cleaning needs only those that are suspect."""
        if self.settings.noise_free or not self.settings.clean:
            return wanted
        return wanted & ((outputs[:, OBSERVED] == 0) | (outputs[:, SUSPICION] > SUSPECT_ABOVE))

    def _by_band(self, layers: np.ndarray) -> np.ndarray:
        """(layers, ...) as (bands, dates, ...)."""
        return layers.reshape(-1, self.bands, *layers.shape[1:]).swapaxes(0, 1)
