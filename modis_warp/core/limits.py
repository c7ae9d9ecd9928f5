"""Sizes beyond which an input is refused from its header alone, before anything is allocated."""

import math
from collections.abc import Sequence

from modis_warp.errors import InputError

MAX_SIDE = 500_000
# A global grid of 500 m cells has 3.7 billion.
MAX_LAYER_CELLS = 4_000_000_000
MAX_LAYERS = 100_000
# For arrays that are held whole, such as a swath or a regridded scene: 4 GB as float64.
MAX_CELLS_IN_MEMORY = 500_000_000
# The longest MODIS header is under 1 MB.
MAX_METADATA_BYTES = 16 * 2**20
# Polygons are read whole, and take several times the size of their file. A country's districts take far less.
MAX_POLYGON_BYTES = 512 * 2**20
# Larger arrays are read and aligned lazily, in chunks of so many cells a side.
LAZY_ABOVE_CELLS = 16_000_000
CHUNK_SIDE = 2048


def check_grid(shape: Sequence[int], label: object, *, in_memory: bool = False) -> None:
    """Refuse an array of `shape` (..., rows, columns) that is empty or too large. `label` names its file."""
    sizes = [int(size) for size in shape]
    described = " x ".join(f"{size:,}" for size in sizes)
    if min(sizes) < 1:
        raise InputError(f"{label} holds no cells: its shape is {described}. Use another file.")
    limits = [
        (max(sizes[-2:]), MAX_SIDE, "cells a side"),
        (math.prod(sizes[-2:]), MAX_LAYER_CELLS, "cells a layer"),
        (math.prod(sizes[:-2]), MAX_LAYERS, "layers"),
        (math.prod(sizes) if in_memory else 0, MAX_CELLS_IN_MEMORY, "cells held in memory"),
    ]
    for size, limit, unit in limits:
        if size > limit:
            raise InputError(
                f"{label}: a grid of {described} cells is too large; the limit is {limit:,} {unit}. "
                "Crop it, or use coarser cells."
            )


def check_metadata(size: int, label: object) -> None:
    """Refuse `size` bytes of metadata if no real product comes near it."""
    if size > MAX_METADATA_BYTES:
        raise InputError(
            f"{label} has {size / 2**20:,.0f} MiB of metadata; the limit is "
            f"{MAX_METADATA_BYTES // 2**20} MiB. "
            "Export the data without it."
        )


def check_polygons(size: int, label: object) -> None:
    """Refuse polygons that take `size` bytes, as text or once they are unzipped."""
    if size > MAX_POLYGON_BYTES:
        raise InputError(
            f"{label} holds {size / 2**20:,.0f} MiB of polygons; the limit is "
            f"{MAX_POLYGON_BYTES // 2**20} MiB. Export only those of your area, or simplify them."
        )
