"""The forward and backward passes of `series.screening.chain`, with the densities that they need.

Lanes run across cells. `kernels.tables` names the entries of the two tables.
"""

from typing import Any

import numpy as np

from modis_warp.engine.kernels.cpu.lanes import (
    LANES,
    aligned,
    at_least,
    at_most,
    decay,
    inner,
    inverse_sqrt,
    kernel,
    load,
    load_at,
    spread,
    store,
    store_at,
)
from modis_warp.engine.kernels.tables import (
    AFRESH,
    AFRESH_IF_CLEAR,
    AFRESH_IF_SPOILED,
    AFRESH_SCALE,
    HAZE,
    LEAST_CHANCE,
    LEAST_DENSITY,
    MOST_LOG_ODDS,
    PAIR_CORRELATION,
    PAIR_HAZE,
    PAIR_HAZE_ACROSS,
    PAIR_HAZE_ALONG,
    PAIR_SKEW,
    PAIR_STEADY,
    PAIR_STEADY_SCALE,
    STEADY,
)

# What the forward pass keeps of each pair.
_BEFORE, _CLEAR, _SPOILED, _STEADY_SHARE, _KEPT = range(5)


def chain_odds(
    anomalies: np.ndarray,
    observed: np.ndarray,
    prior: np.ndarray,
    thick: np.ndarray,
    pairs: np.ndarray,
    shared: np.ndarray,
    powers: np.ndarray,
    with_pairs: bool,
) -> tuple[np.ndarray, np.ndarray]:
    """The odds (dates, cells) that each value is spoiled, and the chances that pairs are clear and steady.

    The chances are (dates, lags, cells) `with_pairs`, and else have no lags. `anomalies` are (bands, dates,
    cells). `observed`, which is 1 or 0, the `prior` log odds and the `thick` cloud's part of the spoiled
    density are (dates, cells). `pairs` is (dates, lags, PAIR_COLUMNS), and `shared` has the constants of all
    pairs. The Student densities fall as the `powers` (3,), int32, of an inverse root. All else is in single
    precision.
    """
    (dates, lags, _), cells = pairs.shape, prior.shape[1]
    images = [anomalies, observed, prior, thick]
    if cells < LANES:
        images = [np.pad(each, [*[(0, 0)] * (each.ndim - 1), (0, LANES - cells)]) for each in images]
    odds = np.empty((dates, max(cells, LANES)), np.float32)
    chances = np.empty((dates, lags * with_pairs, max(cells, LANES)), np.float32)
    scratch = (aligned(1, rows, np.float32)[0] for rows in (dates * lags * _KEPT, dates, lags + 1))
    _chain_odds(*map(np.ascontiguousarray, (*images, pairs, shared, powers)), *scratch, odds, chances)
    return odds[:, :cells], chances[..., :cells]


@inner
def _student(scaled: Any, power: int, least_root: float) -> Any:
    """(1 + scaled)^(-power / 2), for a `power` below 16. The root is held up, so that nothing underflows."""
    root = at_least(inverse_sqrt(1.0 + scaled), least_root)
    square = root * root
    result = root if power & 1 else spread(np.float32(1))
    if power & 2:
        result *= square
    if power & 4:
        result *= square * square
    if power & 8:
        result *= (square * square) * (square * square)
    return result


@inner
def _odds_against(log_odds: Any) -> Any:
    return decay(at_most(at_least(log_odds, -MOST_LOG_ODDS), MOST_LOG_ODDS))


@kernel
def _chain_odds(
    anomalies: np.ndarray,
    observed: np.ndarray,
    prior: np.ndarray,
    thick: np.ndarray,
    pairs: np.ndarray,
    shared: np.ndarray,
    powers: np.ndarray,
    kept: np.ndarray,
    totals: np.ndarray,
    state: np.ndarray,
    odds: np.ndarray,
    chances: np.ndarray,
) -> None:
    (bands, dates, cells), lags = anomalies.shape, pairs.shape[1]
    zero, one, last = spread(np.float32(0)), spread(np.float32(1)), lags - 1
    least_steady = np.float32(LEAST_DENSITY ** (1 / powers[STEADY]))
    least_afresh = np.float32(LEAST_DENSITY ** (1 / powers[AFRESH]))
    least_haze = np.float32(LEAST_DENSITY ** (1 / powers[HAZE]))
    for group in range(0, cells, LANES):
        # The last group overlaps the one before.
        start = min(group, cells - LANES)
        for lag in range(lags):
            store(state, lag, one if lag == last else zero)
        for date in range(dates):
            at, size = date * cells + start, zero
            for band in range(bands):
                later = load_at(anomalies, band * dates * cells + at)
                size += later * later
            afresh = _student(shared[AFRESH_SCALE] * size, powers[AFRESH], least_afresh)
            seen, chance = load_at(observed, at), 1.0 / (1.0 + _odds_against(load_at(prior, at)))
            if_clear = shared[AFRESH_IF_CLEAR] * afresh + LEAST_DENSITY
            if_spoiled = shared[AFRESH_IF_SPOILED] * afresh + load_at(thick, at) + LEAST_DENSITY
            renewed, total = zero, zero
            for lag in range(lags):
                earlier, correlation = (
                    max(date - 1 - lag, 0) * cells + start,
                    pairs[date, lag, PAIR_CORRELATION],
                )
                along = load_at(anomalies, at) - correlation * load_at(anomalies, earlier)
                across = zero
                for band in range(1, bands):
                    first = band * dates * cells
                    change = load_at(anomalies, first + at) - correlation * load_at(
                        anomalies, first + earlier
                    )
                    across += change * change
                scaled = pairs[date, lag, PAIR_STEADY_SCALE] * (along * along + across)
                steady = pairs[date, lag, PAIR_STEADY] * _student(scaled, powers[STEADY], least_steady)
                scaled = (
                    pairs[date, lag, PAIR_HAZE_ALONG] * along * along
                    + pairs[date, lag, PAIR_HAZE_ACROSS] * across
                )
                haze = pairs[date, lag, PAIR_HAZE] * _student(scaled, powers[HAZE], least_haze)
                haze /= 1.0 + _odds_against(pairs[date, lag, PAIR_SKEW] * along)

                # A missing date is never clear, and so only makes the state older.
                clear = (steady + if_clear) * ((1.0 - chance) * seen)
                spoiled = (haze + if_spoiled) * (chance * seen) + (1.0 - seen)
                before, row = load(state, lag), (date * lags + lag) * _KEPT
                store(kept, row + _BEFORE, before)
                store(kept, row + _CLEAR, clear)
                store(kept, row + _SPOILED, spoiled)
                if chances.shape[1]:
                    store(kept, row + _STEADY_SHARE, steady / (steady + if_clear))
                store(state, lag, before * spoiled)
                renewed += before * clear
                total += before * spoiled
            scale = 1.0 / (total + renewed)
            store(totals, date, scale)
            store(state, last - 1, load(state, last - 1) + load(state, last))
            for lag in range(last, 0, -1):
                store(state, lag, load(state, lag - 1) * scale + LEAST_CHANCE)
            store(state, 0, renewed * scale + LEAST_CHANCE)

        # Now the state is the density of the later dates given each lag, relative to the usual one.
        for lag in range(lags):
            store(state, lag, one)
        for date in range(dates - 1, -1, -1):
            at, scale = date * cells + start, load(totals, date)
            if_renewed, is_clear, is_spoiled = load(state, 0) * scale, zero, zero
            store(state, lags, load(state, last))
            for lag in range(lags):
                row = (date * lags + lag) * _KEPT
                clear = load(kept, row + _CLEAR) * if_renewed
                spoiled = load(kept, row + _SPOILED) * scale * load(state, lag + 1)
                store(state, lag, at_most(at_least(clear + spoiled, LEAST_CHANCE), 1 / LEAST_CHANCE))
                before = load(kept, row + _BEFORE)
                is_clear += before * clear
                is_spoiled += before * spoiled
                if chances.shape[1]:
                    steady = before * clear * load(kept, row + _STEADY_SHARE)
                    store_at(chances, (date * lags + lag) * cells + start, steady)
            seen, found = load_at(observed, at), (is_spoiled + LEAST_DENSITY) / (is_clear + LEAST_DENSITY)
            store_at(odds, at, seen * found + (1.0 - seen) / _odds_against(load_at(prior, at)))
