"""Run Dask graphs here or on a cluster, with no more busy threads than there are cores."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import dask
import dask.array as da
from dask.callbacks import Callback

from modis_warp.core.cluster import THREADS, cluster_client, on_worker
from modis_warp.core.progress import Progress, silent
from modis_warp.engine.blas import serial_blas
from modis_warp.engine.threads import limit_threads, thread_count

TILE_TASK = "fill-tile"
_FILLING = "Filling tiles"


def local_workers() -> int:
    """How many tasks run side by side on this machine."""
    return dask.config.get("num_workers", None) or thread_count()


def threads_per_task(tasks: int) -> int:
    """The kernel threads that each of so many tasks may use when they run side by side."""
    return max(1, thread_count() // min(tasks, local_workers()))


@contextmanager
def task_threads(count: int) -> Iterator[None]:
    """Limit one task among many. On a cluster it gets one thread, since a worker runs a task in each."""
    with limit_threads(1 if on_worker() else count), serial_blas():
        yield


def rechunk(array: da.Array, chunks: Any) -> da.Array:
    """Rechunk by plain tasks. Left to choose, Dask imports all of dask.distributed to look for a cluster."""
    return array.rechunk(chunks, method="tasks")


def compute_here(*arrays: Any) -> tuple[Any, ...]:
    """Compute a little in the calling thread. Naming a scheduler would import dask.distributed."""
    return dask.compute(*arrays, scheduler=dask.get)


def compute(*arrays: Any, progress: Progress = silent) -> tuple[Any, ...]:
    """Compute on the cluster if there is one, and otherwise on local Dask."""
    if client := cluster_client():
        return _compute_on_cluster(client, arrays, progress)
    scheduler = dask.get if on_worker() else dask.config.get("scheduler", None) or THREADS
    with reporting_tiles(progress):
        return dask.compute(*arrays, scheduler=scheduler, num_workers=local_workers())


def _compute_on_cluster(client: Any, arrays: tuple[Any, ...], progress: Progress) -> tuple[Any, ...]:
    from distributed import as_completed, futures_of

    with warnings.catch_warnings():
        # A scene that is in this process's memory has no other way to the workers.
        warnings.filterwarnings("ignore", "Sending large graph")
        running = dask.persist(*arrays)
    chunks = futures_of(running)
    progress(_FILLING, 0)
    for finished, chunk in enumerate(as_completed(chunks, loop=client.loop), 1):
        if chunk.status == "error":
            chunk.result()
        progress(_FILLING, finished / len(chunks))
    return dask.compute(*running)


@contextmanager
def reporting_tiles(progress: Progress) -> Iterator[None]:
    """Within the block, report the share of tiles that local Dask has filled."""
    waiting: set[Any] = set()
    total = 0

    def start(graph: Any, state: dict[str, Any]) -> None:
        nonlocal total
        # The graph may hold tasks that nothing needs.
        waiting.update(key for key in (*state["ready"], *state["waiting"]) if TILE_TASK in str(key))
        total = len(waiting)
        if total:
            progress(_FILLING, 0)

    def finish(key: Any, *_: Any) -> None:
        if key in waiting:
            waiting.remove(key)
            progress(_FILLING, 1 - len(waiting) / total)

    if progress is silent:
        yield
        return
    with Callback(start_state=start, posttask=finish):
        yield
