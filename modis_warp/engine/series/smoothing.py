"""Gaussian smoothing of images with gaps, as matrix products in single precision."""

from collections.abc import Sequence

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend

# Where less than this share of a window has weight, a mean leans on the next wider window.
_SPARSE = 0.01


class Smoother:
    """Local means under the `weights` (..., rows, columns), in Gaussian windows of the first of the `widths`.

    Far from any weight the wider windows take over in turn, and beyond them all the mean fades to zero.
    """

    def __init__(self, backend: Backend, weights: Array, widths: Sequence[float]) -> None:
        self._backend, self._weights = backend, weights.astype(np.float32)
        self._windows = []
        for width in reversed(widths):
            least = _SPARSE * widths[0] / width
            self._windows.append((width, least, blur(backend, self._weights, width) + least))

    def __call__(self, values: Array) -> Array:
        """`values` broadcast against the weights, and may be NaN where those are zero."""
        weighted, mean = self._backend.xp.where(self._weights > 0, values * self._weights, 0), 0.0
        for width, least, total in self._windows:
            mean = (blur(self._backend, weighted, width) + least * mean) / total
        return mean


def blur(backend: Backend, images: Array, width: float) -> Array:
    """`images` (..., rows, columns) under a Gaussian whose standard deviation is `width` cells."""
    down, across = (backend.constant(_gaussian_matrix, size, width) for size in images.shape[-2:])
    return down @ images.astype(np.float32, copy=False) @ across


def _gaussian_matrix(size: int, width: float) -> np.ndarray:
    steps = np.abs(np.subtract.outer(np.arange(size), np.arange(size))) / width
    # Cut off, since tails that underflow would slow every product.
    return ((steps < 5) * np.exp(-0.5 * np.minimum(steps, 5) ** 2) / (width * np.sqrt(2 * np.pi))).astype(
        np.float32
    )
