"""Keep one stray observation, such as a missed wisp of cloud, from steering the gap beside it."""

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.processes.neighbours import nearest

_NEIGHBOURS = 8
_LEEWAY = 1.5


def clip_strays(backend: Backend, values: Array, places: Array, suspects: Array) -> Array:
    """`values` (observations,) at `places` (2, observations), with those at the indices `suspects` clipped.

    A value may leave the range of its neighbours by one and a half times that range, or the scene's usual
    range if that is more. An edge or a patch keeps its values, because each of its cells has a neighbour like
    itself.
    """
    if len(values) <= 2 * _NEIGHBOURS or not len(suspects):
        return values
    xp = backend.xp
    around = values.take(nearest(backend, places, suspects, _NEIGHBOURS + 1)[0][:, 1:].T)
    low, high = around.min(axis=0), around.max(axis=0)
    leeway = _LEEWAY * xp.maximum(high - low, (high - low).mean())
    held = values.copy()
    held[suspects] = xp.minimum(xp.maximum(values.take(suspects), low - leeway), high + leeway)
    return held
