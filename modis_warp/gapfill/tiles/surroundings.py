"""Show each tile the rest of its layer: a sample of the observations, the sparser the farther they are.

That is all that a coarse-to-fine prediction reads of distant cells, so a tile sees across a gap larger than
itself. A sample is a table (cells, 3 + covariates + 1): the spacing that a cell stands for, its column and
row, its value and its covariates.
"""

import dask.array as da
import numpy as np

from modis_warp.gapfill.models.cells import Points
from modis_warp.gapfill.tiles.channels import FIRST_COVARIATE, VALUES
from modis_warp.gapfill.tiles.graph import as_block
from modis_warp.gapfill.tiles.tiling import Tile, Tiling

_SPACING, _COLUMN, _ROW, _VALUE = range(4)
# A core offers one cell in so many, as long as a layer's sample stays within its size. It may always offer a
# few.
_ONE_IN, _MOST_CELLS, _FEW = 3, 500_000, 64
# A tile takes the cells whose distance from its window is at most so many of their spacings, or the best few.
_SPACINGS_AWAY, _LEAST_TAKEN = 24, 1000


def sample_layers(cores: da.Array, tiling: Tiling) -> da.Array:
    """From the inputs (see `channels`), each layer's sample as one object: (layers, 1, 1, 1)."""
    quota = max(_FEW, min(tiling.heights[0] * tiling.widths[0] // _ONE_IN, _MOST_CELLS // tiling.count))
    one_each = (cores.chunks[0], (1,), *((1,) * count for count in cores.numblocks[2:]))
    samples = cores.map_blocks(_sample_core, tiling, quota, chunks=one_each, meta=np.empty((0,) * 4, object))
    joined = samples.rechunk({2: -1, 3: -1}, method="tasks")
    return joined.map_blocks(_join, chunks=(cores.chunks[0], (1,), (1,), (1,)), meta=samples._meta)


def around(sample: np.ndarray, tile: Tile, shape: tuple[int, ...]) -> Points:
    """What a tile, whose window has this `shape`, takes of its layer's `sample`."""
    tiling = tile.tiling
    places = sample[:, _COLUMN : _ROW + 1] - tiling.corner(tile.row, tile.column)[::-1]
    last = np.array(shape[::-1]) - 1
    if tiling.wraps:
        # Each cell is seen to the east and to the west.
        width = sum(tiling.widths)
        places[:, 0] %= width
        places, sample = (
            np.vstack([places + np.array([turn, 0]) for turn in (-width, 0, width)]),
            np.tile(sample, (3, 1)),
        )
    distances = np.hypot(*(places - np.clip(places, 0, last)).T)
    outside = np.flatnonzero((distances > 0) & (not tiling.wraps or distances < sum(tiling.widths) / 2))
    away = distances[outside] / sample[outside, _SPACING]
    limit = np.partition(away, _LEAST_TAKEN)[_LEAST_TAKEN] if len(away) > _LEAST_TAKEN else np.inf
    taken = outside[away <= max(limit, _SPACINGS_AWAY)]
    return Points(places[taken], sample[taken, _VALUE], sample[taken, _VALUE + 1 :])


def values_of(sample: np.ndarray) -> np.ndarray:
    return sample[:, _VALUE]


def _sample_core(core: np.ndarray, tiling: Tiling, quota: int, block_id: tuple[int, ...] = ()) -> np.ndarray:
    observed = np.isfinite(core[0, VALUES])
    # Each square of 2, 4, 8... cells a side is stood for by its luckiest observation.
    luck = np.random.default_rng(block_id[2:]).random(observed.shape) * observed
    rows, columns = np.nonzero(observed)
    own, spacings, standing = luck[observed], np.ones(len(rows)), np.arange(len(rows))
    for level in range(1, max(observed.shape).bit_length() + 1):
        luck = np.pad(luck, [(0, size % 2) for size in luck.shape])
        luck = np.maximum(
            np.maximum(luck[::2, ::2], luck[1::2, ::2]), np.maximum(luck[::2, 1::2], luck[1::2, 1::2])
        )
        standing = standing[own[standing] == luck[rows[standing] >> level, columns[standing] >> level]]
        spacings[standing] = 2**level
    kept = np.sort(np.argpartition(-(spacings + own), quota)[:quota]) if len(own) > quota else slice(None)
    rows, columns = rows[kept], columns[kept]
    top, left = sum(tiling.heights[: block_id[2]]), sum(tiling.widths[: block_id[3]])
    cells = core[0][:, rows, columns]
    table = np.vstack([spacings[kept], left + columns, top + rows, cells[VALUES], cells[FIRST_COVARIATE:]])
    return as_block(table.T)


def _join(samples: np.ndarray) -> np.ndarray:
    return as_block(np.concatenate(list(samples.flat)))
