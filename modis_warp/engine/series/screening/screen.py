"""The chance that each observed cell of a stack is spoiled.

A cell's log odds start from the masked cloud around it and from the ground's contrast there. Its own history
adds evidence, and so do its neighbours' and its whole date's, since clouds are larger than cells. What clear
dates and clouds look like is learned in turns with those odds, on every few cells.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.screening import tuning
from modis_warp.engine.series.screening.anomalies import (
    ThickCloud,
    centred,
    mapped,
    moments_of,
    season_terms,
    seasonal_course,
    weather_field,
    whitening,
)
from modis_warp.engine.series.screening.chain import Chain, Persistence, fit_persistence, lags_of, logistic
from modis_warp.engine.series.screening.contrast import Contrast
from modis_warp.engine.series.screening.lattice import Lattice
from modis_warp.engine.series.smoothing import Smoother
from modis_warp.engine.series.stack import count_each
from modis_warp.engine.series.tuning import SPARSE_SHARE

_NEWTON_STEPS = 4
# A cell that is distrusted on every date still needs a mean.
_LEAST_TRUST = 1e-4


@dataclass(frozen=True)
class CloudEffect:
    """What cloud does to a stack's quantities."""

    directions: tuple[int, ...]  # for each band: 1 if cloud raises it, -1 if it lowers it, 0 if neither
    # The quantity has weather of its own, as temperature has, so a whole date may differ from the next.
    weather: bool = False
    # The quantity's noise grows with its value, as leaf area's does, so it is judged in its logarithm.
    skewed: bool = False


def screen(
    backend: Backend, values: np.ndarray, days: np.ndarray, effect: CloudEffect, effort: Effort
) -> np.ndarray:
    """(dates, rows, columns): the chance that each cell of `values` (bands, dates, rows, columns) is spoiled.

    Bands share their clouds. The chance is 0 where no band has a value, and in a series too short to judge.
    """
    present = np.isfinite(values)
    suspicion, counts = np.zeros(values.shape[1:], np.float32), count_each(present)
    telling = np.flatnonzero(effect.directions)
    if not telling.size:
        return suspicion
    # A band with gaps of its own, such as a dead detector's, would blind the others there.
    telling = telling[counts[telling] >= tuning.LEAST_BAND_COVERAGE * counts[telling].max()]
    telling = telling[np.unique(np.linspace(0, len(telling) - 1, tuning.MOST_BANDS).round().astype(int))]
    observed = present[telling].all(axis=0)
    dates = np.flatnonzero(observed.any(axis=(1, 2)))
    if len(np.unique(days[dates])) < tuning.LEAST_SCREENED_DATES:
        return suspicion
    oriented = np.zeros((len(telling), len(dates), *values.shape[2:]), np.float32)
    for band, cube in zip(telling, oriented, strict=True):
        orient = _orientation(values[band], present[band], effect.directions[band], effect.skewed)
        for date, image in zip(dates, cube, strict=True):
            np.copyto(image, orient(values[band, date]), "same_kind", observed[date])
    judge = _Screen(backend, oriented, observed[dates], days[dates], effort, weather=effect.weather)
    for date, chances in zip(dates, backend.to_host(judge.chances()), strict=True):
        np.multiply(chances, present[:, date].any(axis=0), out=suspicion[date])
    return suspicion


def _orientation(
    cube: np.ndarray, present: np.ndarray, direction: int, skewed: bool
) -> Callable[[np.ndarray], np.ndarray]:
    """Takes the units out of a band, so that cloud raises it. Its scale is that of its clearer half."""
    every = np.count_nonzero(present) // 100_000 | 1
    sample = np.concatenate([image[seen][::every] for image, seen in zip(cube, present, strict=True)])
    least = tuning.LOG_OFFSET * float(np.abs(sample).mean(dtype=float)) + 1e-30

    def transformed(values: np.ndarray) -> np.ndarray:
        return np.log(np.maximum(values, 0) + least) if skewed else values

    sample = transformed(sample).astype(float)
    centre = float(np.median(sample))
    spread = float(sample[direction * sample <= direction * centre].std() + 0.01 * sample.std())
    return lambda values: (transformed(values) - centre) / (direction * (spread or 1.0))


class _Learned(NamedTuple):
    """What the rounds on the lattice leave for the pass over all cells."""

    chain: Chain
    whiten: np.ndarray  # (bands, bands)
    thick: ThickCloud | None
    expected: Array  # the seasonal course, or the weather's field at the nodes
    prior: Array  # log odds at the nodes
    trust: Array  # at the nodes, observed or not


class _Screen:
    """For oriented `values` on the host, which are zero where not `observed`."""

    def __init__(
        self,
        backend: Backend,
        values: np.ndarray,
        observed: np.ndarray,
        days: np.ndarray,
        effort: Effort,
        *,
        weather: bool,
    ) -> None:
        self._backend, self._effort, self._weather, xp = backend, effort, weather, backend.xp
        self._lattice = lattice = Lattice(backend, observed, effort.most_stride)
        self._values, self._observed = backend.to_device(values), backend.to_device(observed)
        self._lags, self._step = lags_of(days, effort.lookback), float(np.median(np.diff(np.unique(days))))
        self._season = None if weather else season_terms(days)
        self._contrast = None
        if weather:
            self._masking = xp.zeros(lattice.at_nodes(self._observed).shape, np.float32)
            return
        ever = self._observed.any(axis=0)
        reached = lattice.blurred(ever, tuning.MASK_WIDTH) + SPARSE_SHARE
        masked = backend.in_pieces(
            lambda dates: lattice.blurred(~self._observed[dates] & ever, tuning.MASK_WIDTH), observed.shape
        )
        on_date = 1 - count_each(observed).astype(np.float32) / observed.any(axis=0).sum()
        self._masking = tuning.ODDS_OF_MASK_NEARBY * xp.sqrt(xp.concatenate(masked) / reached)
        self._masking += backend.to_device(tuning.ODDS_OF_MASK_ON_DATE * np.sqrt(on_date, dtype="f4"))[
            :, None, None
        ]
        self._contrast = Contrast(backend, self._values, self._observed, days, self._step, lattice)

    def chances(self) -> Array:
        """(dates, rows, columns), by expectation-maximisation on the lattice and one pass over all cells."""
        backend, lattice, (dates, height, width) = self._backend, self._lattice, self._observed.shape
        learned, self._contrast = self._learn(), None
        # Each row's chances take the place of its first band, which spares a cube.
        chances = self._values[0]

        def judge(rows: slice) -> None:
            values, observed = self._values[:, :, rows], self._observed[:, rows].astype(np.float32)
            expected = lattice.on_grid(learned.expected, rows) if self._weather else learned.expected
            weights = (lattice.on_grid(learned.trust, rows) + _LEAST_TRUST) * observed
            white = mapped(backend, learned.whiten, centred(values - expected, weights) * observed)
            prior = lattice.on_grid(learned.prior, rows).reshape(dates, -1)
            thick = (
                learned.thick.density(values, learned.whiten)
                if learned.thick
                else backend.xp.zeros_like(prior)
            )
            odds = learned.chain.log_odds(white, observed.reshape(dates, -1), prior, thick)
            chances[:, rows] = logistic(backend.xp, odds).reshape(observed.shape)

        backend.in_pieces(judge, (height, dates, width))
        return chances

    def _learn(self) -> _Learned:
        backend, lattice, xp = self._backend, self._lattice, self._backend.xp
        values, observed = lattice.at_nodes(self._values), lattice.at_nodes(self._observed).astype(np.float32)
        clear_odds, mask_slope = tuning.WEATHER_ODDS if self._weather else tuning.CLEAR_ODDS, 1.0
        masking, sampled, bands = self._masking, lattice.sampled, len(values)
        around, afar = (
            Smoother(backend, observed, [width / lattice.stride]) for width in tuning.POOLING_WIDTHS
        )
        trust, evidence = self._first_trust(values, observed, clear_odds + masking)
        persistence = Persistence(tuning.FIRST_CORRELATION, tuning.FIRST_REACH * self._step, 0.6)
        towards_cloud, changes, thick, thick_share = np.ones(bands), None, None, 0.0
        pooled = from_contrast = 0.0

        for turn in range(self._effort.screening_rounds):
            if self._contrast and turn in self._effort.contrast_rounds:
                evidence = self._contrast.evidence(trust)
            if self._contrast and (turn == 0 or turn in self._effort.contrast_rounds):
                from_contrast = evidence + tuning.CONTRAST_AFAR * afar(evidence)
            weights = trust + _LEAST_TRUST * observed
            expected = self._expected(values, weights)
            anomalies = centred(values - expected, weights) * observed
            moments = moments_of(backend, sampled(anomalies), sampled(trust))
            moments += np.diag(np.maximum(tuning.LEAST_ANOMALY**2 - np.diag(moments), 0))
            whiten = whitening(moments if changes is None else changes, moments, towards_cloud)
            white = mapped(backend, whiten, anomalies).reshape(values.shape)
            along, seen = sampled(white[0]), sampled(observed)
            prior = _bounded(xp, clear_odds + mask_slope * masking + from_contrast + pooled)
            if self._weather:
                density = xp.zeros_like(prior)
            else:
                far_out = (1 - sampled(trust)) * seen * logistic(xp, 2 * (along - tuning.THICK_FROM))
                thick = ThickCloud(backend, sampled(values)[:, :, None], far_out[:, None])
                thick_share = tuning.THICK_GAIN * float(backend.to_host(far_out.sum() / (seen.sum() + 1)))
                density = thick.density(values, whiten).reshape(prior.shape)

            chain = Chain(backend, bands, self._lags, persistence, min(thick_share, tuning.MOST_THICK_SHARE))
            given = white, observed, prior, density
            odds = self._log_odds(chain, given)
            clear = logistic(xp, -odds)
            trust, pairs = clear * observed, chain.moments(*map(sampled, given))

            # Half of the old is kept, since neighbours that answer each other in full would oscillate.
            latest = self._pool(odds - prior, observed, around, afar)
            pooled, spoiled = latest if turn == 0 else (pooled + latest) / 2, seen - sampled(trust)
            if not self._weather:
                clear_odds, mask_slope = self._learn_prior(spoiled, seen, sampled(masking))
            persistence = fit_persistence(pairs, self._lags, self._step)
            colour = np.linalg.inv(whiten)
            changes = colour @ pairs.changes @ colour.T
            pull = sampled(anomalies) * (spoiled * (along > 0) / (1 + xp.abs(along)))
            towards_cloud = np.maximum(backend.to_host(pull.sum(axis=(1, 2))), 0) + 1e-3

        chain = Chain(backend, bands, self._lags, persistence, min(thick_share, tuning.MOST_THICK_SHARE))
        expected = self._expected(values, trust + _LEAST_TRUST * observed)
        prior = _bounded(xp, clear_odds + mask_slope * masking + from_contrast + pooled)
        return _Learned(chain, whiten, thick, expected, prior, clear)

    def _log_odds(self, chain: Chain, given: tuple[Array, ...]) -> Array:
        """`Chain.log_odds` at the nodes, a few rows at a time."""
        dates, height, width = given[-1].shape

        def of_rows(rows: slice) -> Array:
            parts = (each[..., rows, :].reshape(*each.shape[:-2], -1) for each in given)
            return chain.log_odds(*parts).reshape(dates, -1, width)

        return self._backend.xp.concatenate(self._backend.in_pieces(of_rows, (height, dates, width)), axis=1)

    def _first_trust(self, values: Array, observed: Array, from_mask: Array) -> tuple[Array, Array]:
        """The trust to start from, and the evidence of the contrast on which it rests, if there is any.

        Where most dates may be overcast, only the clearest of each cell's values are trusted at first.
        """
        backend, xp = self._backend, self._backend.xp
        trust = logistic(xp, -from_mask) * observed
        if self._contrast is None:
            return trust, None
        dates, reach = len(observed), tuning.ENVELOPE_DATES
        cloudiness = xp.where(observed > 0, values.sum(axis=0), np.float32(np.inf))
        clearer = xp.zeros(observed.shape, np.float32)
        for apart in range(1, min(reach + 1, dates)):
            clearer[apart:] += cloudiness[:-apart] < cloudiness[apart:]
            clearer[:-apart] += cloudiness[apart:] < cloudiness[:-apart]
        on_envelope = (clearer < tuning.ENVELOPE_RANK).astype(np.float32)
        of_envelope = trust * xp.maximum(on_envelope, tuning.OFF_ENVELOPE_TRUST)
        evidence = self._contrast.evidence(of_envelope)
        # In a series with little cloud left, an envelope would distrust every winter and every flood.
        overcast = float(backend.to_host(((evidence > 1) * observed).sum() / (observed.sum() + 1)))
        of_others = min(tuning.OFF_ENVELOPE_TRUST + math.exp(-((overcast / tuning.OVERCAST_SHARE) ** 2)), 1)
        return logistic(xp, -(from_mask + evidence)) * observed * xp.maximum(on_envelope, of_others), evidence

    def _expected(self, values: Array, trust: Array) -> Array:
        """What the dates' clear `values` at the nodes share. Each cell's own mean is still to be added."""
        if self._season is None:
            return weather_field(self._backend, values, trust, tuning.WEATHER_WIDTH / self._lattice.stride)
        return seasonal_course(self._backend, values, trust, self._season)

    def _pool(self, evidence: Array, observed: Array, around: Smoother, afar: Smoother) -> Array:
        """What the `evidence` of the other cells' histories adds to a cell's log odds."""
        evidence = self._backend.xp.clip(evidence, -tuning.MOST_EVIDENCE, tuning.MOST_EVIDENCE)
        if self._weather:
            return tuning.WEATHER_POOLING * around(evidence)
        on_date = evidence.sum(axis=(1, 2), keepdims=True) / (observed.sum(axis=(1, 2), keepdims=True) + 1)
        near, far, whole = tuning.POOLING
        return near * around(evidence) + far * afar(evidence) + whole * on_date

    def _learn_prior(self, spoiled: Array, observed: Array, masking: Array) -> tuple[float, float]:
        """The log odds far from masked cloud, and the slope on the `masking`, that suit this series.

        They come from a logistic regression of the chances that cells are `spoiled`. So where gaps have no
        haze around them, as in a good composite, the cells beside them are soon trusted.
        """
        backend, xp, usual = self._backend, self._backend.xp, np.array([tuning.CLEAR_ODDS, 1.0])
        weights, coefficients = observed / (observed.sum().astype(np.float32) + 1), usual
        ridge = tuning.PRIOR_RIDGE
        for _ in range(_NEWTON_STEPS):
            chance = logistic(xp, float(coefficients[0]) + float(coefficients[1]) * masking)
            misfit, curvature = (spoiled - chance) * weights, chance * (1 - chance) * weights
            sums = misfit, misfit * masking, curvature, curvature * masking, curvature * masking * masking
            *slope, own, across, other = backend.to_host(xp.stack([each.sum() for each in sums]))
            hessian = np.array([[own, across], [across, other]]) + ridge * np.eye(2)
            step = np.linalg.solve(hessian, np.array(slope) - ridge * (coefficients - usual))
            coefficients = coefficients + np.clip(step, -1, 1)
        return float(coefficients[0]), max(float(coefficients[1]), 0.0)


def _bounded(xp: Array, log_odds: Array) -> Array:
    return xp.clip(log_odds, -tuning.MOST_PRIOR_ODDS, tuning.MOST_PRIOR_ODDS)
