"""The inputs (see `tiles.channels`) of a stack whose layers are filled together.

A fill goes through them several times: layer by layer to count, sparsely to learn, and tile by tile. So a
lazy stack is computed once and set aside, and each later task reads its own window. On a cluster, or with no
room to spare, the functions here return the same values from ordinary Dask graphs.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask
import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.cluster import THREADS, cluster_client
from modis_warp.core.limits import CHUNK_SIDE
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.scratch import Scratch
from modis_warp.core.windowed import NoRoomError, Window, Windowed, set_aside, source_of
from modis_warp.gapfill.scheduling import local_workers, rechunk
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles.channels import FIRST_COVARIATE, WANTED
from modis_warp.gapfill.tiles.problem import Ingredients, gather_inputs
from modis_warp.gapfill.tiles.tiling import Tiling

# Values in a chunk of a pass through all layers. Fewer would spend the time on Dask's own work.
_SLAB_VALUES = 4_000_000


def stack_inputs(
    scene: xr.DataArray, overlays: AlignedOverlays, settings: Settings, tiling: Tiling
) -> da.Array:
    """Return the inputs of all layers, chunked for one pass. Take parts of them with `block` and `part`."""
    ingredients = None if cluster_client() else _at_hand(Ingredients.of(scene, overlays, settings))
    if ingredients is None:
        return gather_inputs(scene, overlays, settings, tiling)
    layers, (rows, columns) = np.arange(math.prod(scene.shape[:-2])), scene.shape[-2:]
    source = _Inputs(ingredients, scene.shape, layers, range(rows), range(columns))
    strips = math.ceil(rows * columns / _SLAB_VALUES)
    return source.lazy((max(_SLAB_VALUES // (rows * columns), 1), -1, math.ceil(rows / strips), -1))


def block(inputs: da.Array, layers: Sequence[int] | np.ndarray, tiling: Tiling) -> da.Array:
    """Return these `layers` of the `stack_inputs`, with one core of them all to a chunk."""
    chunks = (-1, -1, tiling.heights, tiling.widths)
    if isinstance(source := source_of(inputs), _Inputs):
        return replace(source, layers=source.layers[layers]).lazy(chunks)
    return rechunk(inputs[np.asarray(layers)], chunks)


def part(inputs: da.Array, rows: slice, columns: slice) -> da.Array:
    """Return some cells of all layers of the `stack_inputs`, or of a `block` of them, in one chunk."""
    if isinstance(source := source_of(inputs), _Inputs):
        return replace(source, rows=source.rows[rows], columns=source.columns[columns]).lazy(-1)
    # A view would keep each whole chunk in memory.
    return rechunk(inputs[:, :, rows, columns].map_blocks(np.copy), -1)


def _at_hand(ingredients: Ingredients) -> Ingredients | None:
    """The ingredients as arrays of NumPy's or `Windowed`, each of whose cells can be judged alone."""
    scratch, compute = Scratch(), partial(dask.compute, scheduler=THREADS, num_workers=local_workers())

    def kept(array: Any) -> Any:
        return set_aside(array, scratch, compute) if isinstance(array, da.Array) else array

    try:
        ingredients = ingredients.each(kept)
        if ingredients.max_distance is None:
            return ingredients
        wanted = kept(ingredients.each(_by_layer).channels()[WANTED])
    except NoRoomError:
        return None
    return replace(ingredients, limits=(wanted,), max_distance=None)


def _by_layer(array: Any) -> da.Array:
    chunks = (*[1] * (array.ndim - 2), CHUNK_SIDE, CHUNK_SIDE)
    return array.lazy(chunks) if isinstance(array, Windowed) else da.from_array(array, chunks, name=False)


@dataclass(frozen=True, eq=False)
class _Inputs(Windowed):
    """The inputs of some layers and cells of a scene."""

    ingredients: Ingredients  # each NumPy's or `Windowed`
    whole: tuple[int, ...]  # the scene's shape
    layers: np.ndarray
    rows: range
    columns: range

    def __post_init__(self) -> None:
        channels = FIRST_COVARIATE + len(self.ingredients.covariates)
        object.__setattr__(self, "shape", (len(self.layers), channels, len(self.rows), len(self.columns)))
        object.__setattr__(self, "dtype", self.ingredients.values.dtype)

    @property
    def at_hand(self) -> bool:
        return True

    def __getitem__(self, window: Window) -> np.ndarray:
        layers, spans = self.layers[window[0]], (self.rows[window[2]], self.columns[window[3]])
        read = tuple(slice(span.start, span.stop, span.step) for span in spans)
        inputs = np.empty((len(layers), self.shape[1], *map(len, spans)), self.dtype)
        for channels, layer in zip(inputs, layers, strict=True):
            cells = partial(self._cells, np.unravel_index(layer, self.whole[:-2]), read)
            for channel, values in zip(channels, self.ingredients.each(cells).channels(), strict=True):
                channel[...] = values
        return inputs[:, window[1]]

    def _cells(self, layer: tuple[Any, ...], cells: Window, array: Any) -> np.ndarray:
        """(rows, columns): the `cells` of one layer of an array that broadcasts to the scene."""
        leading = zip(layer[len(self.whole) - array.ndim :], array.shape[:-2], strict=True)
        values = array[*(slice(at % size, at % size + 1) for at, size in leading), *cells]
        return values.reshape(values.shape[-2:])
