"""Spare the stored numbers of a series being fetched and decompressed more than once."""

import itertools
import threading
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial

import numpy as np

from modis_warp.core.scratch import Scratch
from modis_warp.core.windowed import Patchwork, Window
from modis_warp.ingest.meaning.fields import Field

Read = Callable[[Window], np.ma.MaskedArray]
_SCRATCH: ContextVar[Scratch | None] = ContextVar("scratch", default=None)


class Pages:
    """The parts of a stored array that have been read. A copy in another process starts and stays empty.

    The pages lie between the `edges` of each axis, which need not reach the array's own.
    """

    def __init__(self, edges: Sequence[Sequence[int]], dtype: np.dtype, scratch: Scratch | None) -> None:
        self._edges, self._scratch = edges, scratch
        shape = tuple(axis[-1] for axis in edges)
        self._numbers, self._gaps = Patchwork(shape, dtype), Patchwork(shape, bool)
        self._turns: dict[tuple[int, ...], threading.Lock] = defaultdict(threading.Lock)

    def __reduce__(self) -> tuple:
        return Pages, (self._edges, self._numbers.dtype, None)

    def read(self, fetch: Read, window: Window) -> np.ma.MaskedArray:
        """Return a window, and `fetch` only those of its pages that are new."""
        axes = list(zip(window, self._edges, strict=True))
        if self._scratch is None or any(span.start < e[0] or span.stop > e[-1] for span, e in axes):
            return fetch(window)
        touched = (
            [
                slice(*ends)
                for ends in itertools.pairwise(edges)
                if ends[0] < span.stop and span.start < ends[1]
            ]
            for span, edges in axes
        )
        for page in itertools.product(*touched):
            with self._turns[tuple(span.start for span in page)]:
                if not (self._gaps.covers(page) or self._keep(page, fetch)):
                    return fetch(window)
        return np.ma.masked_array(self._numbers[window], self._gaps[window])

    def _keep(self, page: Window, fetch: Read) -> bool:
        """Say whether there was room."""
        if (scratch := self._scratch) is None:
            return False
        stored = fetch(page)
        with suppress(OSError):
            self._numbers.keep(page, stored.data, scratch)
            self._gaps.keep(page, np.ma.getmaskarray(stored), scratch)
            return True
        self._scratch = None
        return False


@contextmanager
def remembering_in(scratch: Scratch | None) -> Iterator[None]:
    """Within the block, `remembering` uses this `scratch`."""
    token = _SCRATCH.set(scratch)
    try:
        yield
    finally:
        _SCRATCH.reset(token)


def remembering(field: Field, edges: Sequence[Sequence[int]]) -> Field:
    """Return the same field. Within `remembering_in`, it reads the `Pages` of these `edges` only once."""
    if field.remembers or _SCRATCH.get() is None:
        return field
    pages = Pages(edges, field.dtype, _SCRATCH.get())
    return replace(field, read=partial(pages.read, field.read), remembers=True)
