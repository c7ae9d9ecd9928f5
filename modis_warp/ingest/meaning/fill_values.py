"""Recognise fill values that a file does not declare, from the values alone."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

# Hardly ever measurements, unless the other values run right up to them.
_USUAL_FILLS = (
    *(-999, -999.9, -999.99, -9999, -9999.9, -9999.99, -99999, -999999, 99999, 999999, -28672),
    *(-(2**15), 1 - 2**15, 2**15 - 1, 2**16 - 1, -(2**31), 1 - 2**31, 2**31 - 1, 2**32 - 1),
)
# Fill values in some products and measurements in others.
_POSSIBLE_FILLS = (0, -1, -99, -99.9, -128, -3000, 127, 255, 999, 9999)


@dataclass(frozen=True)
class Suspect:
    """A value that stands out from the rest."""

    value: float
    share: float  # of the cells that have a value
    certain: bool


def is_any_of(stored: np.ndarray, fill_values: Sequence[float]) -> np.ndarray:
    """Return where `stored` holds one of `fill_values`, at the precision of its own type."""
    found = np.zeros(stored.shape, bool)
    for value in fill_values:
        if stored.dtype.kind == "f" and abs(value) > 1e30:
            # Programs round the largest float in different ways when they print it.
            found |= stored >= 1e30 if value > 0 else stored <= -1e30
        else:
            found |= stored == value
    return found


def find_suspects(sample: np.ndarray, *, declared: bool) -> list[Suspect]:
    """Return the values in a line of neighbouring cells that look like fill.

    `declared` says that gaps are marked some other way, which makes an ambiguous value likelier to be real.
    """
    values, counts = np.unique(sample[np.isfinite(sample)], return_counts=True)
    usual = _among(values, _USUAL_FILLS) | (np.abs(values) >= 1e19)
    possible = _among(values, _POSSIBLE_FILLS)
    shares = counts / max(counts.sum(), 1)
    ordinary = ~usual & ~possible
    if usual.sum() > 20:  # astronomical values, not a marker
        return []
    if ordinary.sum() < 2:
        return [Suspect(float(values[i]), shares[i], True) for i in np.flatnonzero(usual)]

    measured, measured_counts = values[ordinary], counts[ordinary]
    ranks = np.cumsum(measured_counts) / measured_counts.sum()
    low, high = measured[np.searchsorted(ranks, [0.01, 0.99])]
    spread = high - low or measured[-1] - measured[0]

    suspects = []
    for index in np.flatnonzero(~ordinary):
        value, count = float(values[index]), counts[index]
        nearest = np.argsort(np.abs(measured - value))[:10]
        gap = abs(measured[nearest[0]] - value)
        spacing = np.median(np.diff(np.sort(measured[nearest])))
        beyond = not measured[0] < value < measured[-1]
        apart = gap > 0.05 * spread and gap > 5 * spacing and (beyond or gap > spread)
        piled = count >= 5 and count > 10 * np.median(measured_counts[nearest])
        remote = apart and gap > spread
        if usual[index]:
            certain, doubtful = apart, piled
        else:
            # Real zeros, as of sea ice below a detection limit, border on the lowest values. Fill cuts
            # across the scene and borders on any.
            stands_out = remote or (apart and count >= 5 and shares[index] > 0.001)
            certain = stands_out and not declared and (remote or _cuts_across(sample, value, measured, ranks))
            doubtful = stands_out or (piled and not declared and shares[index] > 0.005)
        if certain or doubtful:
            suspects.append(Suspect(value, shares[index], bool(certain)))
    return suspects + _remote_ends(measured, measured_counts, counts.sum())


def _among(values: np.ndarray, markers: tuple[float, ...]) -> np.ndarray:
    """Match markers whether they were stored in single or in double precision."""
    return np.isin(values, markers) | np.isin(values, np.array(markers, np.float32))


def _cuts_across(sample: np.ndarray, value: float, measured: np.ndarray, ranks: np.ndarray) -> bool:
    """Say whether the cells beside `value` are typical of the scene, and not those closest to it in value."""
    marked = sample == value
    beside = np.concatenate([sample[1:][marked[:-1] & ~marked[1:]], sample[:-1][marked[1:] & ~marked[:-1]]])
    beside = beside[(beside >= measured[0]) & (beside <= measured[-1])]
    if beside.size == 0:
        return True
    rank = ranks[np.searchsorted(measured, np.median(beside))]
    return bool(rank > 0.2 if value < measured[0] else rank < 0.8)


def _remote_ends(measured: np.ndarray, counts: np.ndarray, total: int) -> list[Suspect]:
    """Name a repeated least or greatest value that lies far from all others, whatever it is."""
    if measured.size < 10:
        return []
    spread = measured[-2] - measured[1]
    return [
        Suspect(float(measured[end]), counts[end] / total, False)
        for end, neighbour in ((0, 1), (-1, -2))
        if counts[end] >= 5 and abs(measured[end] - measured[neighbour]) > 2 * spread
    ]
