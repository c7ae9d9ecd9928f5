"""Put compressed chunks into a NetCDF-4 file.

The NetCDF library compresses with zlib, in one thread, which takes longer than a fast fill. ISA-L makes the
same format six times as fast, in any thread, and HDF5 takes such chunks as they are.
"""

import itertools
from collections.abc import Sequence

import numpy as np
from isal import isal_zlib

from modis_warp.core.windowed import Window

LEVEL = 1
Chunk = tuple[tuple[int, ...], bytes]  # its first cell, and what is stored


def compressed_chunks(window: Window, values: np.ndarray, sides: Sequence[int]) -> list[Chunk]:
    """Cut up the `values` of a window that begins and ends with chunks of these `sides`."""
    chunks = []
    for corner in itertools.product(*map(range, [0] * values.ndim, values.shape, sides)):
        cells = values[tuple(slice(start, start + side) for start, side in zip(corner, sides, strict=True))]
        if cells.shape != tuple(sides):  # a chunk at the edge is stored whole
            cells = np.pad(cells, [(0, side - size) for side, size in zip(sides, cells.shape, strict=True)])
        # This is HDF5's shuffle filter: the first byte of every value, then the second, and so on.
        shuffled = np.ascontiguousarray(cells).view(np.uint8).reshape(-1, cells.itemsize).T.copy()
        place = tuple(span.start + start for span, start in zip(window, corner, strict=True))
        chunks.append((place, isal_zlib.compress(shuffled, LEVEL)))
    return chunks
