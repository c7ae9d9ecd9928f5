"""Read the tiles of a raster row by row, each only when its task can start.

A finished tile stays in memory until its neighbours are finished too. Dask's own order may scatter the tiles,
and then holds nearly all of them.
"""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, nullcontext
from functools import partial
from typing import Any
from uuid import uuid4
from weakref import WeakKeyDictionary

import dask.array as da
import numpy as np
from dask.callbacks import Callback
from dask.highlevelgraph import HighLevelGraph

from modis_warp.core.windowed import Window, Windowed

_TASK = "sweep-"
# One source is swept after another, in the order in which they were first met.
_TURNS: "WeakKeyDictionary[Windowed, int]" = WeakKeyDictionary()
_NEXT_TURN = itertools.count()


def swept(
    source: Windowed, rows: Sequence[slice], columns: Sequence[slice], after: Sequence[da.Array] = ()
) -> da.Array:
    """Return an array with a chunk of all layers for each pair of `rows` and `columns`, which may overlap.

    None is read until the arrays that it comes `after` are computed. Otherwise a thread that was idle
    meanwhile would read them all.
    """
    name = f"{_TASK}{_TURNS.setdefault(source, next(_NEXT_TURN)):012}-{uuid4().hex}"
    awaited = [(array.name, *index) for array in after for index in np.ndindex(array.numblocks)]
    tasks: dict[Any, Any] = {f"source-{name}": (partial(_given, source), *awaited)}
    whole = (slice(None),) * (source.ndim - 2)
    for (i, down), (j, across) in itertools.product(enumerate(rows), enumerate(columns)):
        tasks[name, *[0] * len(whole), i, j] = partial(_read, (*whole, down, across)), f"source-{name}"
    sizes = (tuple(span.stop - span.start for span in spans) for spans in (rows, columns))
    chunks = (*((size,) for size in source.shape[:-2]), *sizes)
    graph = HighLevelGraph.from_collections(name, tasks, dependencies=after)  # type: ignore[arg-type]
    return da.Array(graph, name, chunks, meta=np.empty((0,) * source.ndim, source.dtype))


def _given(source: Windowed, *awaited: Any) -> Windowed:
    return source


def _read(window: Window, source: Windowed) -> np.ndarray:
    return source[window]


@contextmanager
def sweeping(keys: Iterable[Any]) -> Iterator[None]:
    """Within the block, local Dask reads in order the `swept` chunks among these `keys` of a graph."""
    with Callback(posttask=_reorder) if any(map(_is_swept, keys)) else nullcontext():
        yield


def _is_swept(key: Any) -> bool:
    return isinstance(key, tuple) and key[0].startswith(_TASK)


def _reorder(finished: Any, outcome: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
    """Dask takes the last of the tasks that are ready. Others go before a read, since they free memory."""

    def urgency(key: Any) -> tuple:
        if not _is_swept(key):
            return (0,)
        awaited = all(len(state["waiting"][user]) == 1 for user in state["dependents"][key])
        return 1 if awaited else 2, key[0].rpartition("-")[0], key[-2:]

    if state["ready"] and _is_swept(state["ready"][-1]):
        state["ready"].sort(key=urgency, reverse=True)
