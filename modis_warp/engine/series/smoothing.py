"""Gaussian smoothing of images with gaps, as matrix products, by default in single precision."""

from collections.abc import Sequence

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series import tuning

# A Gaussian is cut off at this many widths.
_REACH = 4.0
# An image is multiplied in bands of this many rows or columns, which skips most zeros of the matrix.
_BAND = 64


class Smoother:
    """Local means under the `weights` (..., rows, columns), in Gaussian windows of the first of the `widths`.

    Far from any weight the wider windows take over in turn, and beyond them all the mean fades to zero.
    """

    def __init__(self, backend: Backend, weights: Array, widths: Sequence[float]) -> None:
        self._backend, self._weights = backend, weights.astype(np.float32)
        self._windows = []
        for width in reversed(widths):
            least = tuning.SPARSE_SHARE * widths[0] / width
            # The narrowest window comes last, so this ends as the share of that window which has weight.
            self.coverage = blur(backend, self._weights, width)
            self._windows.append((width, least, self.coverage + least))

    def __call__(self, values: Array) -> Array:
        """`values` broadcast against the weights, and may be NaN where those are zero."""
        return self.means(values)[0]

    def means(self, values: Array) -> list[Array]:
        """The local means for each of the widths."""
        weighted, means = self._backend.xp.where(self._weights > 0, values * self._weights, 0), [0.0]
        for width, least, total in self._windows:
            means.append((blur(self._backend, weighted, width) + least * means[-1]) / total)
        return means[:0:-1]


def blur(backend: Backend, images: Array, width: float, dtype: type = np.float32) -> Array:
    """`images` (..., rows, columns) under a Gaussian whose standard deviation is `width` cells."""
    down, across = (backend.constant(_gaussian_matrix, size, width, dtype) for size in images.shape[-2:])
    images = images.astype(dtype, copy=False)
    halfway, blurred = backend.xp.empty(images.shape, dtype), backend.xp.empty(images.shape, dtype)
    for band, reach in _bands(len(down), width):
        halfway[..., band, :] = down[band, reach] @ images[..., reach, :]
    for band, reach in _bands(len(across), width):
        blurred[..., band] = halfway[..., reach] @ across[reach, band]
    return blurred


def _bands(size: int, width: float) -> list[tuple[slice, slice]]:
    """Bands of an axis, each with the part that it draws on. The rest of the matrix is zero."""
    reach = int(_REACH * width)
    step = size if size <= _BAND + 4 * reach else _BAND
    return [
        (slice(at, at + step), slice(max(at - reach, 0), at + step + reach)) for at in range(0, size, step)
    ]


def _gaussian_matrix(size: int, width: float, dtype: type) -> np.ndarray:
    steps = np.abs(np.arange(1 - size, size)) / width
    # Cut off, since tails that underflow would slow every product.
    weights = (steps < _REACH) * np.exp(-0.5 * np.minimum(steps, _REACH) ** 2)
    return sliding_window_view((weights / (width * np.sqrt(2 * np.pi))).astype(dtype), size)[::-1]
