"""Every few rows and columns of a grid, on which the screening learns."""

import math

import numpy as np

from modis_warp.engine.kernels.backend import Array, Backend
from modis_warp.engine.series.screening import tuning
from modis_warp.engine.series.smoothing import blur, enlarge


class Lattice:
    """For the cells `observed` (dates, rows, columns), on the host, with nodes `most_stride` apart at most.

    Attributes
    ----------
    stride : the cells from one node to the next.
    sample : the flat numbers of some nodes that were observed. They are enough to learn a constant from.
    """

    def __init__(self, backend: Backend, observed: np.ndarray, most_stride: int) -> None:
        self._backend, self._shape, ever = backend, observed.shape[1:], np.asarray(observed.any(axis=0))
        most = np.clip(round(math.sqrt(ever.sum() / tuning.LATTICE_CELLS)), 1, most_stride)
        share = np.count_nonzero(observed) / observed.size
        # It must not fall into regular stripes of gaps.
        self.stride = next(s for s in range(most, 0, -1) if observed[:, ::s, ::s].mean() > share / 2)
        nodes = np.flatnonzero(ever[:: self.stride, :: self.stride])
        chosen = np.linspace(0, len(nodes) - 1, min(len(nodes), tuning.LATTICE_CELLS)).round().astype(int)
        self.sample = backend.to_device(nodes[chosen])

    def at_nodes(self, images: Array) -> Array:
        return self._backend.xp.ascontiguousarray(images[..., :: self.stride, :: self.stride])

    def sampled(self, images: Array) -> Array:
        """From (..., rows, columns) at the nodes to (..., sample)."""
        return images.reshape(*images.shape[:-2], -1).take(self.sample, axis=-1)

    def blurred(self, images: Array, width: float) -> Array:
        """Images of the whole grid under a Gaussian of this `width`, at the nodes."""
        rows, columns = (-(-size // self.stride) for size in self._shape)
        return blur(self._backend, images, width, self.stride)[..., :rows, :columns]

    def on_grid(self, images: Array, rows: slice) -> Array:
        """Images at the nodes, interpolated to some `rows` of the whole grid."""
        first, stop, _ = rows.indices(self._shape[0])
        top = first // self.stride
        near = images[..., top : (stop - 1) // self.stride + 2, :]
        height = stop - top * self.stride
        fine = enlarge(self._backend, near, self.stride, (height, self._shape[1]))
        return fine[..., first - top * self.stride : height, :]
