"""The Whittaker smoother with an envelope, which is what analysts use on vegetation series.

For each cell it minimises sum(w * (y - z)**2) + stiffness * sum((D z)**2) over the curve z, where D takes
second divided differences in time. Gaps have the weight 0. An observation above the curve has the weight
`envelope`, and one below it 1 - `envelope`, so with an envelope near 1 the curve follows the highest values.
"""

from collections.abc import Sequence
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.linalg import solveh_banded

_STIFFNESSES = (0.1, 1.0, 10.0, 100.0)
_UPPER_ENVELOPES, _LOWER_ENVELOPES = (0.9, 0.99), (0.1, 0.01)
_MOST_ROUNDS = 10
# In median steps. Dates that are closer count as this far apart, which keeps the equations well conditioned.
_LEAST_STEP = 0.01
# A penalty on the slope, too small to matter unless a cell has a single observation.
_SLOPE_PENALTY = 1e-6
_CELLS_TUNED_ON = 500
_VALUES_AT_ONCE = 500_000


class Whittaker(NamedTuple):
    stiffness: float  # for time in median steps between dates
    envelope: float = 0.5

    def smooth(self, histories: np.ndarray, days: np.ndarray) -> np.ndarray:
        """The curves through `histories` (dates, cells), which are NaN in gaps. There are 3 dates or more."""
        curves, penalty = np.full(histories.shape, np.nan), self._penalty(days)
        seen = np.flatnonzero(np.isfinite(histories).any(axis=0))
        for cells in np.array_split(seen, seen.size * len(days) // _VALUES_AT_ONCE + 1):
            curves[:, cells] = self._reweigh(histories[:, cells].T.astype(float), penalty).T
        return curves

    def _penalty(self, days: np.ndarray) -> np.ndarray:
        """The penalty's matrix, as its diagonal and the two below it: (3, dates)."""
        steps = np.diff(days)
        steps = np.maximum(steps / np.median(steps), _LEAST_STEP)
        slopes = _differences(steps)
        bends = _differences((steps[:-1] + steps[1:]) / 2) @ slopes
        matrix = self.stiffness * bends.T @ bends + _SLOPE_PENALTY * slopes.T @ slopes
        return np.array([np.pad(matrix.diagonal(-below), (0, below)) for below in range(3)])

    def _reweigh(self, histories: np.ndarray, penalty: np.ndarray) -> np.ndarray:
        """Smooth `histories` (cells, dates) until no observation changes sides."""
        observed, levels = np.isfinite(histories), np.nanmean(histories, axis=1, keepdims=True)
        values, curves = np.where(observed, histories - levels, 0), np.empty(histories.shape)
        weights, moving = 0.5 * observed, np.arange(len(histories))
        for _ in range(_MOST_ROUNDS):
            if not moving.size:
                break
            # One after another, the cells' equations make a single banded system.
            bands = np.tile(penalty, moving.size)
            bands[0] += weights[moving].ravel()
            solved = solveh_banded(bands, (weights[moving] * values[moving]).ravel(), lower=True)
            curves[moving] = solved.reshape(moving.size, -1)
            new = observed[moving] * np.where(
                values[moving] > curves[moving], self.envelope, 1 - self.envelope
            )
            changed = (new != weights[moving]).any(axis=1)
            weights[moving] = new
            moving = moving[changed]
        # Beyond its observations, as in a long pause between seasons, a curve may run off along its slope.
        low, high = (extreme(histories, axis=1, keepdims=True) for extreme in (np.nanmin, np.nanmax))
        return np.clip(levels + curves, low, high)


def best_whittaker(histories: np.ndarray, days: np.ndarray, truth: np.ndarray, direction: int) -> Whittaker:
    """The smoother of `histories` that comes nearest to the `truth`. Both are (dates, cells), with NaN.

    Choosing it on the answer makes it a harder mark than the one that a user would choose. The envelope lies
    away from where cloud moves the values: `direction` is -1 for down, 1 for up, and 0 if that is unknown.
    """
    envelopes: Sequence[float] = (
        0.5,
        *_UPPER_ENVELOPES * (direction <= 0),
        *_LOWER_ENVELOPES * (direction >= 0),
    )
    cells = np.flatnonzero(np.isfinite(truth).any(axis=0) & np.isfinite(histories).any(axis=0))
    cells = np.random.default_rng(0).permutation(cells)[:_CELLS_TUNED_ON]
    return min(
        (Whittaker(*setting) for setting in product(_STIFFNESSES, envelopes)),
        key=lambda smoother: np.nansum((smoother.smooth(histories[:, cells], days) - truth[:, cells]) ** 2),
    )


def _differences(steps: np.ndarray) -> sparse.csr_array:
    """(steps, steps + 1): each difference between neighbours, divided by its step."""
    return sparse.diags_array(
        [-1 / steps, 1 / steps], offsets=[0, 1], shape=(len(steps), len(steps) + 1)
    ).tocsr()
