"""Keep one stray observation, such as a missed wisp of cloud, from steering the gap beside it."""

import numpy as np

from modis_warp.engine.processes.neighbours import nearest

_NEIGHBOURS = 8
_LEEWAY = 1.5


def reined_in(values: np.ndarray, places: np.ndarray, suspects: np.ndarray) -> np.ndarray:
    """`values` (observations,) at `places` (observations, 2), with the `suspects` held in check.

    A value may leave the range of its neighbours by one and a half times that range, or the scene's usual
    range if that is more. An edge or a patch keeps its values, because each of its cells has a neighbour like
    itself.
    """
    if len(places) <= 2 * _NEIGHBOURS or not len(suspects):
        return values
    around = values[nearest(places, places[suspects], _NEIGHBOURS + 1)[1][:, 1:].T]
    low, high = around.min(axis=0), around.max(axis=0)
    leeway = _LEEWAY * np.maximum(high - low, (high - low).mean())
    held = values.copy()
    held[suspects] = np.clip(values[suspects], low - leeway, high + leeway)
    return held
