"""Cut gaps out of observed cells, so that predictions can be compared with what is known there.

The gaps that are most like a scene's own are its own, moved in space or taken from another date. Clouds are
simulated where it has none of a useful size. Calibration and evaluation both cut their gaps here. Masks are
boolean, and (rows, columns) or (dates, rows, columns).
"""

from collections.abc import Iterator

import numpy as np
from scipy.ndimage import distance_transform_edt, gaussian_filter, label

# Steps by the plastic number's inverse powers leave no two shifts alike.
_SHIFT = np.array([0.7549, 0.5698])
# How many shifts of an image's gaps, or gaps of other dates, are tried for one cut.
_SHIFTS_TRIED, _DONORS_TRIED, _MOVES_TRIED = 12, 12, 20
_MOST_COPIES = 200
_CELLS_COMPARED = 20_000


def moved(gaps: np.ndarray, shift: np.ndarray) -> np.ndarray:
    """The `gaps` a `shift` (rows, columns) further on. What leaves at one edge enters at the other."""
    return np.roll(gaps, shift, axis=(0, 1))


def cuts_of_image(observed: np.ndarray, count: int, most: float, side: int) -> Iterator[np.ndarray]:
    """So many masks of the `observed` cells under shifted copies of the gaps, each of about `most` at most.

    A cut that is too large loses whole squares of this `side`, which keeps the shapes of the rest.
    """
    rng = np.random.default_rng(0)
    down, across = (np.arange(size) // side for size in observed.shape)
    for turn in range(1, count + 1):
        cut = observed & moved(~observed, (turn * _SHIFT % 1 * observed.shape).astype(int))
        chances = rng.random((down[-1] + 1, across[-1] + 1))
        yield cut & (chances * cut.sum() < most)[down][:, across]


def cut_of_date(
    observed: np.ndarray, gaps: np.ndarray, shares: tuple[float, float], rng: np.random.Generator
) -> np.ndarray:
    """A date's `observed` cells under the moved `gaps` of any date, or else under simulated clouds.

    The share of them that is cut lies between the two `shares`. If no such cut is found, nothing is cut.
    """
    chances = gaps.sum(axis=(1, 2)) + 1.0
    for attempt in range(2 * _MOVES_TRIED):
        if attempt < _MOVES_TRIED:
            donor = rng.choice(len(gaps), p=chances / chances.sum())
            cut = observed & moved(gaps[donor], rng.integers(observed.shape))
        else:
            cut = observed & _clouds_of_every_size(observed.shape, rng)
        if shares[0] <= cut.sum() / observed.sum() <= shares[1]:
            return cut
    return np.zeros_like(observed)


def choose_donor(
    observed: np.ndarray, known: np.ndarray, share: float, lent: np.ndarray, rng: np.random.Generator
) -> int | None:
    """The date of the cube `known` whose gaps, unmoved, cover about this `share` of the `observed` cells.

    `lent` (dates,) counts how often each was chosen before, which tells against it: one cloud, lent again
    and again, would test one part of the map. The result is None if no date that was tried will do.
    """
    donors = rng.permutation(len(known))[:_DONORS_TRIED]
    shares = np.array([(observed & ~known[donor]).sum() for donor in donors]) / observed.sum()
    usable = (shares > share / 8) & (shares < (1 + share) / 2)
    costs = np.where(usable, abs(shares - share) + lent[donors], np.inf)
    return int(donors[costs.argmin()]) if usable.any() else None


def rank_under_moved_gaps(
    rows: np.ndarray, columns: np.ndarray, gaps: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray | None:
    """Rank the known cells at `rows` and `columns` by the first shifted copy of the `gaps` that covers each.

    Cutting the `count` lowest then cuts exactly so many. The result is None if the gaps are too few for that.
    """
    shape, order = gaps.shape, np.full(rows.size, np.inf)
    # A copy that runs into a real gap is cut by it, and deepens it. So of several shifts the one is taken
    # that lands most on known cells well clear of the gaps, as between two stripes.
    some = rng.permutation(rows.size)[:_CELLS_COMPARED]
    clearance = distance_transform_edt(~gaps)[rows[some], columns[some]]
    worth = np.minimum(clearance, np.median(clearance))
    patches, number = label(gaps, np.ones((3, 3)))
    turns = rng.permutation(number + 1)

    def under(shift: np.ndarray, cells: np.ndarray | slice) -> np.ndarray:
        covered = gaps[(rows[cells] + shift[0]) % shape[0], (columns[cells] + shift[1]) % shape[1]]
        return covered & np.isinf(order[cells])

    for copy in range(_MOST_COPIES if gaps.any() else 0):
        shifts = rng.integers(shape, size=(_SHIFTS_TRIED, 2))
        shift = max(shifts, key=lambda shift: worth[under(shift, some)].sum())
        covered = under(shift, slice(None))
        down, across = (rows[covered] + shift[0]) % shape[0], (columns[covered] + shift[1]) % shape[1]
        # Of the last copy only a part is needed: whole gaps from all over it, and the last from one side.
        order[covered] = copy + (turns[patches[down, across]] + across / shape[1]) / len(turns)
        if np.isfinite(order).sum() >= count:
            return order
    return None


def cloud_field(shape: tuple[int, int], size: int, rng: np.random.Generator) -> np.ndarray:
    """Noise with a power-law spectrum, whose level sets are ragged patches about `size` cells across."""
    squared_frequency = np.fft.fftfreq(shape[0])[:, None] ** 2 + np.fft.rfftfreq(shape[1]) ** 2
    amplitude = 1 / (squared_frequency + (0.25 / size) ** 2)
    return np.fft.irfft2(np.fft.rfft2(rng.standard_normal(shape)) * amplitude, s=shape)


def _clouds_of_every_size(shape: tuple[int, ...], rng: np.random.Generator) -> np.ndarray:
    """Specks as well as patches, over 30% of the grid, so that a calibration sees gaps of many depths."""
    noise = rng.standard_normal(shape)
    clouds = sum(width * gaussian_filter(noise, width) for width in (1, 2, 4, 8))
    return np.asarray(clouds < np.quantile(clouds, 0.3))
