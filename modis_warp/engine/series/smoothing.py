"""Gaussian smoothing of images with gaps, in single precision.

A smooth image needs few values. So it is computed at the nodes of a *lattice*, whose step grows with the
window, and is interpolated from there.
"""

import math
from collections.abc import Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning

# A Gaussian is cut off at this many widths.
_REACH = 4.0


class Smoother:
    """Local means under the `weights` (..., rows, columns), in Gaussian windows of the first of the `widths`.

    Far from any weight the wider windows take over in turn, and beyond them all the mean fades to zero.

    Attributes
    ----------
    step : of the lattice that suits the first width.
    coverage : on that lattice, the share of the first window that has weight.
    """

    def __init__(self, backend: Backend, weights: Array, widths: Sequence[float]) -> None:
        self._backend, self._weights = backend, weights.astype(np.float32, copy=False)
        self._windows = []
        for width in reversed(widths):
            least, self.step = tuning.SPARSE_SHARE * widths[0] / width, step_for(width)
            self.coverage = blur(backend, self._weights, width, self.step)
            self._windows.append((width, self.step, least, self.coverage + least))

    def __call__(self, values: Array) -> Array:
        """`values` broadcast against the weights, and may be NaN where those are zero."""
        return enlarge(self._backend, self.means(values)[0], self.step, self._weights.shape)

    def means(self, values: Array) -> list[Array]:
        """The local means for each of the widths, each on its own lattice."""
        weighted, wider_step = values * self._weights, 0
        means: list[Array] = []
        for width, step, least, total in self._windows:
            sums = blur(self._backend, weighted, width, step)
            if means:
                sums += least * enlarge(self._backend, means[-1], wider_step // step, sums.shape)
            sums /= total
            means.append(sums)
            wider_step = step
        return means[::-1]


def step_for(width: float) -> int:
    """A power of two, so that every lattice holds the nodes of the coarser ones."""
    return 2 ** max(math.floor(math.log2(width / tuning.LEAST_WIDTH_IN_STEPS)), 0)


def blur(backend: Backend, images: Array, width: float, step: int = 1) -> Array:
    """`images` (..., rows, columns) under a Gaussian of this `width`, on a lattice. NaN counts as zero."""
    return window_sums(backend, images, backend.constant(_gaussian_taps, width), step)


def window_sums(backend: Backend, images: Array, taps: Array, step: int = 1) -> Array:
    """The kernel of that name, for `images` (..., rows, columns) of any type."""
    stack = images.astype(np.float32, copy=False).reshape(-1, *images.shape[-2:])
    sums = backend.kernels.window_sums(stack, taps, step)
    return sums.reshape(*images.shape[:-2], *sums.shape[1:])


def enlarge(backend: Backend, coarse: Array, step: int, shape: tuple[int, ...], offset: float = 0.0) -> Array:
    """From a lattice with this `step`, whose first node is at `offset`, to images (..., rows, columns)."""
    if step == 1:
        return coarse
    fine = backend.kernels.enlarge(coarse.reshape(-1, *coarse.shape[-2:]), step, offset, *shape[-2:])
    return fine.reshape(*coarse.shape[:-2], *shape[-2:])


def _gaussian_taps(width: float) -> np.ndarray:
    reach = math.ceil(_REACH * width) - 1
    taps = np.exp(-0.5 * (np.arange(-reach, reach + 1) / width) ** 2)
    return (taps / taps.sum()).astype(np.float32)
