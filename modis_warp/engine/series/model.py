"""The model of a stack that fits in memory: `fit` learns from it once, and then any dates are predicted."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np

from modis_warp.core.conventions import SUSPECT_ABOVE
from modis_warp.engine.kernels.backend import Backend
from modis_warp.engine.series import tuning
from modis_warp.engine.series.band import BandModel
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.prediction import DatePrediction
from modis_warp.engine.series.residual_process import ResidualModel
from modis_warp.engine.series.screening.screen import CloudEffect, screen
from modis_warp.engine.series.smoothing import Smoother, enlarge
from modis_warp.engine.series.stack import Stack, count_each, neighbours_of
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
        effort: Effort,
        *,
        least_observed: int,
        cloud_effect: CloudEffect | None = None,
    ) -> None:
        self.backend, self.residual, self.effort = backend, residual, effort
        self.least_observed, self.cloud_effect = least_observed, cloud_effect

    def fit(self, stack: Stack, seed: np.random.SeedSequence) -> "SeriesModel":
        """Screen the bands together, and learn from each in turn."""
        self._given, self._doubt = stack.values, None
        self.suspicion_ = np.zeros(stack.values.shape[1:], np.float32)
        if self.cloud_effect and stack.days is not None:
            self.suspicion_ = screen(self.backend, stack.values, stack.days, self.cloud_effect, self.effort)
            if self.suspicion_.any() and not self.cloud_effect.weather:
                self._doubt = _doubt(self.backend, self.suspicion_, np.isfinite(stack.values).any(axis=0))
        stack, self._centres, self._spreads = standardise(stack, self.suspicion_ > SUSPECT_ABOVE)
        self._trusted = np.isfinite(stack.values)
        counts = np.array([count_each(cube) for cube in self._trusted])
        self.known_ = [np.flatnonzero(own >= self.least_observed) for own in counts]

        # Under a cloud, bands that share it say nothing of each other. So a band gets a second model, with
        # the others as its covariates, only for gaps of its own.
        self._alone: dict[int, BandModel] = {}
        self._helped: dict[int, BandModel] = {}
        for number, known in enumerate(self.known_):
            if not known.size:
                continue
            fit = partial(BandModel, self.backend, self.residual, self.effort, known=known)
            self._alone[number] = fit(stack.band(number), generator=partial(_generator, seed, number))
            gaps = self._trusted[number].any(axis=0).sum() * len(counts[number]) - counts[number].sum()
            if len(counts) > 1 and np.count_nonzero(self._own_gaps(number)) > tuning.LEAST_OWN_GAPS * gaps:
                generator = partial(_generator, seed, len(self.known_) + number)
                self._helped[number] = fit(stack.band(number, with_others=True), generator=generator)
        return self

    def predict(self, wanted: np.ndarray, *, samples: int = 0, noise: bool = True) -> Iterator[DateFill]:
        """Predict the `wanted` cells (bands, dates, rows, columns) of the stack's dates, observed or not.

        Without `noise`, the errors on dates with observations are those of the process alone.
        """
        for number, alone in self._alone.items():
            shares = [(alone, wanted[number])]
            if number in self._helped:
                own = wanted[number] & self._own_gaps(number)
                shares = [(alone, wanted[number] & ~own), (self._helped[number], own)]
            for model, cells in shares:
                for date, prediction in model.predict(cells, self._doubt, samples, noise):
                    units = self._centres[number, date], self._spreads[number, date]
                    yield self._allowing_for_suspects(
                        DateFill(number, date, cells[date], *prediction.in_units(*units))
                    )

    def interpolator(self, *, samples: int = 0) -> "Interpolator":
        """For days that are not in the stack. Call it after `predict`, whose fills it draws on."""
        bands = {
            number: (model.interpolator(samples), self._centres[number, 0], self._spreads[number, 0])
            for number, model in self._alone.items()
        }
        return Interpolator(bands, self.suspicion_.shape[1:])

    def _allowing_for_suspects(self, fill: DateFill) -> DateFill:
        """Widen the error of each suspect cell by the chance that it was right after all."""
        if not ((self.suspicion_[fill.date] > SUSPECT_ABOVE) & fill.cells).any():
            return fill
        suspicion = self.suspicion_[fill.date][fill.cells]
        apart = np.nan_to_num(self._given[fill.band, fill.date][fill.cells] - fill.mean)
        added = np.where(suspicion > SUSPECT_ABOVE, (1 - suspicion) * apart**2, 0)
        widened = np.sqrt(fill.standard_error**2 + added)
        return fill._replace(
            standard_error=widened, errors=fill.errors * (widened / (fill.standard_error + 1e-30))
        )

    def _own_gaps(self, band: int) -> np.ndarray:
        """(dates, rows, columns): where the band is missing, and one that may be its covariate is not."""
        return ~self._trusted[band] & self._trusted[neighbours_of(band, len(self._trusted))].any(axis=0)


@dataclass(frozen=True)
class Interpolator:
    """Predicts a fitted stack on any days, on the host, as its empty dates are but without covariates."""

    bands: dict[
        int, tuple[Callable[[float], DatePrediction], float, float]
    ]  # with each one's centre and spread
    shape: tuple[int, ...]

    def predict(self, days: Iterable[float]) -> Iterator[DateFill]:
        """All cells on each of the `days`, which are numbered from 0. None changes another's prediction."""
        for date, day in enumerate(days):
            for number, (on_day, *units) in self.bands.items():
                yield DateFill(number, date, np.ones(self.shape, bool), *on_day(day).in_units(*units))


def _generator(seed: np.random.SeedSequence, band: int, *purpose: int) -> np.random.Generator:
    return np.random.default_rng(
        np.random.SeedSequence(seed.entropy, spawn_key=(band, *seed.spawn_key, *purpose))
    )


def _doubt(backend: Backend, suspicion: np.ndarray, observed: np.ndarray) -> np.ndarray:
    """(dates, rows, columns): the chance that the trusted cells around a cell are hazy too.

    It follows the suspicion of the date's cells far around. It fades towards the trusted cells themselves,
    which a fill must meet without a seam.
    """
    xp, doubt = backend.xp, np.empty_like(suspicion)
    near = Smoother(backend, backend.to_device(np.asarray(observed.any(axis=0))), [tuning.SEAM_WIDTH])

    def of_dates(dates: slice) -> None:
        seen, suspected = backend.to_device(observed[dates]), backend.to_device(suspicion[dates])
        depth, far = (
            near.means(~seen | (suspected > SUSPECT_ABOVE))[0],
            Smoother(backend, seen, tuning.DOUBT_WIDTHS),
        )
        chance = 1 - xp.clip(1 - far.means(suspected)[0], 0, 1) ** tuning.DOUBT_POWER
        depth *= enlarge(backend, chance, far.step // near.step, depth.shape)
        doubt[dates] = backend.to_host(enlarge(backend, xp.clip(depth, 0, 1), near.step, seen.shape))

    backend.in_pieces(of_dates, suspicion.shape)
    return doubt
