"""Spare a large field of a series being fetched and decompressed again after the look at its values."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from contextvars import ContextVar
from dataclasses import replace
from functools import partial

import numpy as np

from modis_warp.core.scratch import Scratch
from modis_warp.core.windowed import Patchwork, Window
from modis_warp.ingest.meaning.fields import Field

_SCRATCH: ContextVar[Scratch | None] = ContextVar("scratch", default=None)


@contextmanager
def remembering_in(scratch: Scratch | None) -> Iterator[None]:
    """Within the block, `remembering` uses this `scratch`."""
    token = _SCRATCH.set(scratch)
    try:
        yield
    finally:
        _SCRATCH.reset(token)


def remembering(field: Field) -> Field:
    """Return the same field, which keeps the windows that are read of it within `remembering_in`."""
    if _SCRATCH.get() is None:
        return field
    numbers, gaps = Patchwork(field.shape, field.dtype), Patchwork(field.shape, bool)
    return replace(field, read=partial(_read, field.read, numbers, gaps))


def _read(
    read: Callable[[Window], np.ma.MaskedArray], numbers: Patchwork, gaps: Patchwork, window: Window
) -> np.ma.MaskedArray:
    if gaps.covers(window):
        return np.ma.masked_array(numbers[window], gaps[window])
    stored = read(window)
    if (scratch := _SCRATCH.get()) is not None and not numbers.touches(window):
        with suppress(OSError):  # without room, it is read again when it is needed
            numbers.keep(window, stored.data, scratch)
            gaps.keep(window, np.ma.getmaskarray(stored), scratch)
    return stored
