"""The inputs (see `tiles.channels`) of a stack whose layers are filled together.

A fill goes through them several times: layer by layer to count, sparsely to learn, and tile by tile. So a
lazy stack is computed once and set aside, and each later task reads its own window. On a cluster, or with no
room to spare, each pass reads whole layers, and Dask cuts them up.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.limits import CHUNK_SIDE
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.scratch import local_scratch
from modis_warp.core.windowed import NoRoomError, Window, Windowed, set_aside, source_of
from modis_warp.gapfill.scheduling import rechunk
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
    ingredients = Ingredients.of(scene, overlays, settings)
    kept = _set_aside(ingredients)
    if (readable := kept or _as_readers(ingredients)) is None:
        return gather_inputs(scene, overlays, settings, tiling)
    layers, (rows, columns) = np.arange(math.prod(scene.shape[:-2])), scene.shape[-2:]
    return _Inputs(readable, kept is not None, scene.shape, layers, range(rows), range(columns)).in_slabs()


def block(inputs: da.Array, layers: Sequence[int] | np.ndarray, tiling: Tiling) -> da.Array:
    """Return these `layers` of the `stack_inputs`, with one core of them all to a chunk."""
    chunks = (-1, -1, tiling.heights, tiling.widths)
    if not isinstance(source := source_of(inputs), _Inputs):
        return rechunk(inputs[np.asarray(layers)], chunks)
    own = replace(source, layers=source.layers[layers])
    return own.lazy(chunks) if own.at_hand else rechunk(own.in_slabs(), chunks)


def part(inputs: da.Array, rows: slice, columns: slice) -> da.Array:
    """Return some cells of all layers of the `stack_inputs`, or of a `block` of them, in one chunk."""
    if isinstance(source := source_of(inputs), _Inputs) and source.at_hand:
        return replace(source, rows=source.rows[rows], columns=source.columns[columns]).lazy(-1)
    # A view would keep each whole chunk in memory.
    return rechunk(inputs[:, :, rows, columns].map_blocks(np.copy), -1)


def _set_aside(ingredients: Ingredients) -> Ingredients | None:
    """The ingredients at hand, if there is a place for them. Each of their cells can then be judged alone."""
    if (scratch := local_scratch()) is None:
        return None

    def kept(array: Any) -> Any:
        return set_aside(array, scratch) if isinstance(array, da.Array) else array

    try:
        ingredients = ingredients.each(kept)
        if ingredients.max_distance is None:
            return ingredients
        wanted = kept(ingredients.each(_by_layer).channels()[WANTED])
    except NoRoomError:
        return None
    return replace(ingredients, limits=(wanted,), max_distance=None)


def _as_readers(ingredients: Ingredients) -> Ingredients | None:
    """The readers of whole dates behind the ingredients, if any. A graph then needs no task for each date."""
    sources = ingredients.each(lambda array: source_of(array) or array)
    # Every worker gets all that is no reader, so that must be small.
    small = math.prod(sources.values.shape[-2:]) <= _SLAB_VALUES and sources.max_distance is None
    plain = all(
        isinstance(a, Windowed) or (isinstance(a, np.ndarray) and a.ndim == 2) for a in sources.arrays
    )
    return sources if small and plain else None


def _by_layer(array: Any) -> da.Array:
    chunks = (*[1] * (array.ndim - 2), CHUNK_SIDE, CHUNK_SIDE)
    return array.lazy(chunks) if isinstance(array, Windowed) else da.from_array(array, chunks, name=False)


@dataclass(frozen=True, eq=False)
class _Inputs(Windowed):
    """The inputs of some layers and cells of a scene."""

    ingredients: Ingredients  # each NumPy's or `Windowed`
    kept: bool  # or else they are read date by date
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
        return self.kept

    def in_slabs(self) -> da.Array:
        """Whole layers to a chunk, or strips of one if it is large."""
        rows, cells = self.shape[-2], math.prod(self.shape[-2:])
        return self.lazy(
            (max(_SLAB_VALUES // cells, 1), -1, math.ceil(rows / math.ceil(cells / _SLAB_VALUES)), -1)
        )

    def __getitem__(self, window: Window) -> np.ndarray:
        layers, spans = self.layers[window[0]], (self.rows[window[2]], self.columns[window[3]])
        read = tuple(slice(span.start, span.stop, span.step) for span in spans)
        inputs = np.empty((len(layers), self.shape[1], *map(len, spans)), self.dtype)
        # A reader decodes all bands of a date at once. Of what was kept, each layer is taken alone.
        depth = len(self.whole) - 2 if self.kept else 1
        groups, places = np.divmod(layers, math.prod(self.whole[depth:-2]))
        for group in np.unique(groups):
            cells = partial(self._cells, np.unravel_index(group, self.whole[:depth]), read)
            members = groups == group
            for channel, values in enumerate(self.ingredients.each(cells).channels()):
                planes = np.broadcast_to(values, (*self.whole[depth:-2], *inputs.shape[2:]))
                for at, place in zip(np.flatnonzero(members), places[members], strict=True):
                    inputs[at, channel] = planes[np.unravel_index(place, planes.shape[:-2])]
        return inputs[:, window[1]]

    def _cells(self, index: tuple[Any, ...], cells: Window, array: Any) -> np.ndarray:
        """The `cells` of an array that broadcasts to the scene, at an `index` of the scene's first axes."""
        index = index[len(self.whole) - array.ndim :]
        chosen = [slice(at % size, at % size + 1) for at, size in zip(index, array.shape, strict=False)]
        return array[*chosen, *[slice(None)] * (array.ndim - 2 - len(index)), *cells][(0,) * len(index)]
