"""Hand the chunks of several arrays to a writer as they are computed."""

import itertools
import threading
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from contextvars import ContextVar
from functools import partial
from typing import Any

import dask
import dask.array as da
import dask.local
import dask.multiprocessing
import dask.threaded
import numpy as np
from dask.highlevelgraph import HighLevelGraph

from modis_warp.core.sweep import sweeping
from modis_warp.core.windowed import Window

# Takes an array's name, a window of it, and the values there.
WindowWriter = Callable[[str, Window, Any], None]
_WATCHER: ContextVar[WindowWriter] = ContextVar("watcher", default=lambda name, window, values: None)
_ON_ARRIVAL: ContextVar[Callable[[float], None]] = ContextVar("on_arrival", default=lambda share: None)


@contextmanager
def reporting_arrivals(report: Callable[[float], None]) -> Iterator[None]:
    """Within the block, `report` the share of a stream's chunks that have come back from a cluster."""
    token = _ON_ARRIVAL.set(report)
    try:
        yield
    finally:
        _ON_ARRIVAL.reset(token)


@contextmanager
def watching(watcher: WindowWriter) -> Iterator[None]:
    """Within the block, show the `watcher` all that is streamed, from one thread at a time."""
    token = _WATCHER.set(watcher)
    try:
        yield
    finally:
        _WATCHER.reset(token)


def stream(
    arrays: Mapping[str, Any],
    write: WindowWriter,
    wanted: Callable[[str, Window], bool] = lambda name, window: True,
    encode: Callable[[str, Window, np.ndarray], Any] = lambda name, window, values: values,
    scheduler: Callable | None = None,
) -> None:
    """Pass every part of NumPy or Dask `arrays` to `write`, in this process and from one thread at a time.

    All arrays are computed as one graph, and not optimised apart, so a task that they share runs once.
    Of the lazy ones, only the windows that are `wanted` are computed. What is written is what `encode`
    makes of the values, which several threads may do at once.
    """
    turn, stopped, watcher = threading.Lock(), threading.Event(), _WATCHER.get()

    def hand_over(name: str, window: Window, values: np.ndarray) -> None:
        encoded = encode(name, window, values)
        with turn:
            if not stopped.is_set():
                write(name, window, encoded)
                watcher(name, window, values)

    lazy = {name: array for name, array in arrays.items() if isinstance(array, da.Array)}
    for name, array in arrays.items():
        if name not in lazy:
            hand_over(name, tuple(slice(0, size) for size in array.shape), np.asarray(array))
    places: dict[Any, list[tuple[str, Window]]] = {}
    for name, array in lazy.items():
        edges = [np.cumsum([0, *sizes]).tolist() for sizes in array.chunks]
        windows = itertools.product(*([slice(*ends) for ends in itertools.pairwise(axis)] for axis in edges))
        for index, window in zip(np.ndindex(array.numblocks), windows, strict=True):
            if wanted(name, window):
                places.setdefault((array.name, *index), []).append((name, window))
    if not places:
        return

    def deliver(key: Any, values: np.ndarray) -> None:
        for name, window in places[key]:
            hand_over(name, window, np.asarray(values))

    graph = HighLevelGraph.merge(*(array.dask for array in lazy.values())).cull(set(places))
    scheduler = scheduler or dask.base.get_scheduler(collections=list(lazy.values()))
    try:
        if hasattr(client := getattr(scheduler, "__self__", None), "gather"):
            _from_cluster(client, graph, list(places), deliver)
        else:
            # The open file cannot be sent to another process.
            threaded = dask.threaded.get if scheduler is dask.multiprocessing.get else scheduler
            _locally(threaded, graph, list(places), deliver)
    finally:
        # After Ctrl-C or an error, tasks that are still running must not touch a file that is being closed.
        with turn:
            stopped.set()


def _locally(scheduler: Callable, graph: HighLevelGraph, keys: list, deliver: Callable) -> None:
    writes = {("write-" + key[0], *key[1:]): (partial(deliver, key), key) for key in keys}
    tasks = {**graph, **writes}
    with sweeping(tasks):
        scheduler(tasks, list(writes))


def _from_cluster(client: Any, graph: HighLevelGraph, keys: list, deliver: Callable) -> None:
    from distributed import as_completed, get_worker

    try:
        get_worker()
    except ValueError:
        pass
    else:  # A task that waited for other tasks could hold the only thread that they might run on.
        return _locally(dask.local.get_sync, graph, keys, deliver)

    pending = {future.key: future for future in client.get(graph, keys, sync=False)}
    try:
        for future in as_completed(list(pending.values()), loop=client.loop):
            deliver(future.key, future.result())
            pending.pop(future.key).release()
            _ON_ARRIVAL.get()(1 - len(pending) / len(keys))
    finally:
        for future in pending.values():
            future.release()
