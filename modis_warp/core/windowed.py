"""Lazy arrays that are read window by window, so that a task gets its own cells and no others.

Dask can only cut up chunks that it has computed, and it holds each until the last of its parts is used. An
array that is no more than a read of a `Windowed` can instead be read anew in any other chunks.
"""

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any
from uuid import uuid4
from weakref import WeakValueDictionary

import dask
import dask.array as da
import numpy as np

from modis_warp.core.cluster import THREADS
from modis_warp.core.scratch import Kept, Scratch

# A slice for each axis. Steps are positive.
Window = tuple[slice, ...]
_SOURCES: "WeakValueDictionary[str, Windowed]" = WeakValueDictionary()


class Windowed(ABC):
    """An array (..., rows, columns) that gives any `Window` of itself."""

    shape: tuple[int, ...]
    dtype: np.dtype

    @property
    def ndim(self) -> int:
        return len(self.shape)

    @property
    @abstractmethod
    def at_hand(self) -> bool:
        """Whether a window costs no more than its own cells. Otherwise, whole layers should be asked for."""

    @abstractmethod
    def __getitem__(self, window: Window) -> np.ndarray:
        """Return values that the caller may change."""

    def lazy(self, chunks: Any) -> da.Array:
        """Return a Dask array, whose tasks no other shares, and which `source_of` traces back to this."""
        name = f"read-windows-{uuid4().hex}"
        _SOURCES[name] = self
        # Given a getter that it does not know, Dask asks for whole chunks and never folds slices into them.
        meta = np.empty((0,) * self.ndim, self.dtype)
        return da.from_array(self, chunks, name, fancy=False, getitem=_get, meta=meta)


def source_of(array: Any) -> Windowed | None:
    """Return what `Windowed.lazy` made this very array from, if it did."""
    return _SOURCES.get(array.name) if isinstance(array, da.Array) else None


def _get(source: Windowed, window: Window) -> np.ndarray:
    return source[window]


class Patchwork(Windowed):
    """An array of patches that were set aside. What they do not cover comes from `read`.

    The patches stay in this process. A copy that goes to a cluster's worker has only `read`.
    """

    def __init__(
        self, shape: tuple[int, ...], dtype: Any, read: Callable[[Window], np.ndarray] | None = None
    ) -> None:
        self.shape, self.dtype, self._read = shape, np.dtype(dtype), read
        # For each layer, by its index: the patches, by their rows and columns.
        self._patches: dict[tuple[int, ...], dict[tuple[range, ...], Kept]] = {}

    @classmethod
    def of(cls, values: np.ndarray, scratch: Scratch) -> "Patchwork":
        """Set aside a whole array. Raise `OSError` if there is no room."""
        patchwork = cls(values.shape, values.dtype)
        patchwork.keep((slice(None),) * values.ndim, values, scratch)
        return patchwork

    def __reduce__(self) -> tuple:
        return Patchwork, (self.shape, self.dtype, self._read)

    def keep(self, window: Window, values: np.ndarray, scratch: Scratch) -> None:
        """Set aside the `values` of a window that overlaps no other. Raise `OSError` if there is no room."""
        spans = self._spans(window)
        for layer, at in zip(_layers(spans), np.ndindex(values.shape[:-2]), strict=True):
            kept = scratch.keep(values[at])
            self._patches.setdefault(layer, {})[spans[-2:]] = kept

    def blank(self, place: int) -> None:
        """Let one `place` on the first axis hold NaN throughout, which takes no room."""
        spans = self._spans((slice(place, place + 1), *[slice(None)] * (self.ndim - 1)))
        nothing = partial(np.broadcast_to, np.array(np.nan, self.dtype), self.shape[-2:])
        self._patches |= {layer: {spans[-2:]: nothing} for layer in _layers(spans)}

    def adopt(self, place: int, other: "Patchwork") -> None:
        """Take the patches of an array (1, ...) for those of one `place` on the first axis."""
        for (_, *layer), patches in other._patches.items():
            self._patches[place, *layer] = patches

    def clear(self) -> None:
        """Let go of all patches, whatever may still refer to this array."""
        self._patches.clear()

    @property
    def at_hand(self) -> bool:
        return self.covers((slice(None),) * self.ndim)

    def __getitem__(self, window: Window) -> np.ndarray:
        if not self.covers(window):
            assert self._read is not None
            return self._read(window)
        spans = self._spans(window)
        values = np.empty(tuple(map(len, spans)), self.dtype)
        for layer, plane in zip(_layers(spans), values.reshape(-1, *values.shape[-2:]), strict=True):
            for place, kept in self._patches_of(layer).items():
                into, out_of = zip(*map(_overlap, spans[-2:], place), strict=True)
                if (part := plane[into]).size:
                    part[...] = kept()[out_of]
        return values

    def _patches_of(self, layer: tuple[int, ...]) -> dict[tuple[range, ...], Kept]:
        """A copy, since another thread may add a patch while these are gone through."""
        return self._patches.get(layer, {}).copy()

    def _spans(self, window: Window) -> tuple[range, ...]:
        return tuple(range(size)[span] for size, span in zip(self.shape, window, strict=True))

    def covers(self, window: Window) -> bool:
        """Say whether all of a window has been set aside."""
        *_, rows, columns = spans = self._spans(window)

        def shared(down: range, across: range) -> int:
            return len(rows[_overlap(rows, down)[0]]) * len(columns[_overlap(columns, across)[0]])

        cells = (sum(itertools.starmap(shared, self._patches_of(at))) for at in _layers(spans))
        return all(count == len(rows) * len(columns) for count in cells)


def _layers(spans: tuple[range, ...]) -> Iterator[tuple[int, ...]]:
    return itertools.product(*spans[:-2])


def _overlap(wanted: range, patch: range) -> tuple[slice, slice]:
    """Where the `wanted` cells of an axis that lie in a `patch` are among the wanted, and in the patch."""
    first, last = (len(range(wanted.start, end, wanted.step)) for end in (patch.start, patch.stop))
    shared = wanted[first:last]
    return slice(first, last), slice(shared.start - patch.start, shared.stop - patch.start, shared.step)


class NoRoomError(Exception):
    """An array cannot be set aside. It differs from the `OSError` that computing the array may raise."""


def set_aside(array: da.Array, scratch: Scratch) -> Windowed:
    """Return the lazy array with all its values at hand. It is computed in this process."""
    if (source := source_of(array)) is not None and source.at_hand:
        return source
    with _needing_room():
        scratch.check_room(int(array.nbytes))
    patchwork = Patchwork(array.shape, array.dtype, _Recomputed(array))

    def keep(values: np.ndarray, block_info: Any = None) -> np.ndarray:
        with _needing_room():
            patchwork.keep(tuple(slice(*ends) for ends in block_info[0]["array-location"]), values, scratch)
        return np.ones((1,) * values.ndim, bool)

    meta = np.empty((0,) * array.ndim, bool)
    receipts = array.map_blocks(keep, name=f"keep-{uuid4().hex}", chunks=(1,) * array.ndim, meta=meta)
    receipts.compute(scheduler=THREADS)
    return patchwork


@contextmanager
def _needing_room() -> Iterator[None]:
    try:
        yield
    except OSError as error:
        raise NoRoomError from error


class _Recomputed:
    def __init__(self, array: da.Array) -> None:
        self.array = array

    def __call__(self, window: Window) -> np.ndarray:
        return np.array(self.array[window].compute(scheduler=dask.get))
