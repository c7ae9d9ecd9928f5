"""The model of a stack that fits in memory: `fit` learns from it once, and `predict` gives any dates."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import partial
from typing import NamedTuple

import numpy as np

from modis_warp.core.conventions import SUSPECT_ABOVE
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.band import BandModel
from modis_warp.engine.series.residual_process import ResidualModel
from modis_warp.engine.series.screening.screen import CloudEffect, screen
from modis_warp.engine.series.smoothing import Smoother
from modis_warp.engine.series.stack import Stack, neighbours_of
from modis_warp.engine.series.standardising import standardise


class DateFill(NamedTuple):
    """The prediction of some of the wanted cells of one band on one date."""

    band: int
    date: int
    cells: np.ndarray  # (rows, columns): true at the targets, which are in the order of the grid
    mean: np.ndarray  # (targets,)
    standard_error: np.ndarray  # (targets,)
    errors: np.ndarray  # (samples, targets): simulated, joint over the targets


class SeriesModel:
    """A background from each cell's other dates, and the `residual` process on what that leaves.

    Given the `cloud_effect`, it first judges which observations are spoiled, and learns from the others. A
    date with fewer than `least_observed` of those is predicted from the dates around it, or, in a stack
    without days, not at all.

    Attributes
    ----------
    suspicion_ : (dates, rows, columns), the chance that each observed cell is spoiled, in all its bands.
    known_ : for each band, the dates that have trusted cells enough.
    """

    def __init__(
        self,
        backend: Backend,
        residual: ResidualModel,
        *,
        least_observed: int,
        cloud_effect: CloudEffect | None = None,
    ) -> None:
        self.backend, self.residual = backend, residual
        self.least_observed, self.cloud_effect = least_observed, cloud_effect

    def fit(self, stack: Stack, seed: np.random.SeedSequence) -> "SeriesModel":
        """Screen the bands together, and learn from each in turn."""
        self._seed, self._given, self._doubt = seed, stack.values, None
        self.suspicion_ = np.zeros(stack.values.shape[1:], np.float32)
        if self.cloud_effect and stack.days is not None:
            self.suspicion_ = screen(self.backend, stack.values, stack.days, self.cloud_effect)
            if self.suspicion_.any() and not self.cloud_effect.weather:
                self._doubt = _doubt(self.backend, self.suspicion_, np.isfinite(stack.values).any(axis=0))
            stack = replace(stack, values=np.where(self.suspicion_ > SUSPECT_ABOVE, np.nan, stack.values))
        stack, self._centres, self._spreads = standardise(stack)
        self._trusted = np.isfinite(stack.values)
        self.known_ = [np.flatnonzero(cube.sum(axis=(1, 2)) >= self.least_observed) for cube in self._trusted]

        # Under a cloud, bands that share it say nothing of each other. So a band gets a second model, with
        # the others as its covariates, only for gaps of its own.
        self._alone: dict[int, BandModel] = {}
        self._helped: dict[int, BandModel] = {}
        for number, known in enumerate(self.known_):
            if not known.size:
                continue
            fit = partial(BandModel, self.backend, self.residual, known=known)
            self._alone[number] = fit(stack.band(number), generator=partial(self._rng, number))
            gaps = ~self._trusted[number] & self._trusted[number].any(axis=0)
            if self._own_gaps(number).sum() > tuning.LEAST_OWN_GAPS * gaps.sum():
                generator = partial(self._rng, len(self.known_) + number)
                self._helped[number] = fit(stack.band(number, with_others=True), generator=generator)
        return self

    def predict(
        self, wanted: np.ndarray, further_days: Sequence[float] = (), *, samples: int = 0, noise: bool = True
    ) -> Iterator[DateFill]:
        """Predict the `wanted` cells (bands, dates + further days, rows, columns), observed or not.

        `further_days` are not in the stack, and are numbered after its dates. They are predicted as its empty
        dates are, but without covariates, and each leaves every other prediction as it would have been.
        Without `noise`, the errors on dates with observations are those of the process alone.
        """
        dates = len(self.suspicion_)
        for number, alone in self._alone.items():
            shares = [(alone, wanted[number])]
            if number in self._helped:
                own = np.zeros(wanted.shape[1:], bool)
                own[:dates] = wanted[number, :dates] & self._own_gaps(number)
                shares = [(alone, wanted[number] & ~own), (self._helped[number], own)]
            for model, cells in shares:
                for date, (mean, *errors) in model.predict(cells, further_days, self._doubt, samples, noise):
                    # Only a stack with days has further ones, and all its dates have the same units.
                    units = number, min(date, dates - 1)
                    centre, spread = self._centres[units], self._spreads[units]
                    fill = DateFill(
                        number, date, cells[date], centre + spread * mean, *(spread * each for each in errors)
                    )
                    yield self._allowing_for_suspects(fill) if date < dates else fill

    def _allowing_for_suspects(self, fill: DateFill) -> DateFill:
        """Widen the error of each suspect cell by the chance that it was right after all."""
        suspicion = self.suspicion_[fill.date][fill.cells]
        apart = np.nan_to_num(self._given[fill.band, fill.date][fill.cells] - fill.mean)
        added = np.where(suspicion > SUSPECT_ABOVE, (1 - suspicion) * apart**2, 0)
        if not added.any():
            return fill
        widened = np.sqrt(fill.standard_error**2 + added)
        return fill._replace(
            standard_error=widened, errors=fill.errors * (widened / (fill.standard_error + 1e-30))
        )

    def _own_gaps(self, band: int) -> np.ndarray:
        """(dates, rows, columns): where the band is missing, and one that may be its covariate is not."""
        return ~self._trusted[band] & self._trusted[neighbours_of(band, len(self._trusted))].any(axis=0)

    def _rng(self, band: int, *purpose: int) -> np.random.Generator:
        key = (band, *self._seed.spawn_key, *purpose)
        return np.random.default_rng(np.random.SeedSequence(self._seed.entropy, spawn_key=key))


def _doubt(backend: Backend, suspicion: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """(dates, rows, columns): the chance that the trusted cells around a cell are hazy too.

    It follows the suspicion of the date's cells far around. It fades towards the trusted cells themselves,
    which a fill must meet without a seam.
    """
    xp, seen, suspected = backend.xp, backend.to_device(observed), backend.to_device(suspicion)
    far_around = Smoother(backend, seen, tuning.DOUBT_WIDTHS)(suspected)
    depth = Smoother(backend, seen.any(axis=0), [tuning.SEAM_WIDTH])(~seen | (suspected > SUSPECT_ABOVE))
    chance = 1 - xp.clip(1 - far_around, 0, 1) ** tuning.DOUBT_POWER
    return backend.to_host(xp.clip(chance * depth, 0, 1))
