"""Share a kernel's items among threads.

Plain threads, not Numba's, so that several fits can run at once under Dask and each can be given its own
share of the cores. Kernels write each item's result to its own place, so the number of threads never
changes a result.
"""

import os
from collections import deque
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import contextmanager
from contextvars import ContextVar, copy_context
from functools import cache
from itertools import pairwise
from typing import TypeVar

from modis_warp.engine.blas import serial_blas

_Item = TypeVar("_Item")
_Result = TypeVar("_Result")
_limit: ContextVar[int | None] = ContextVar("thread limit", default=None)


def available_cores() -> int:
    """The number of cores that this process may use."""
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def thread_count() -> int:
    """The number of threads that the calling thread's kernels use."""
    return _limit.get() or available_cores()


@contextmanager
def limit_threads(count: int) -> Iterator[None]:
    """Within the block, kernels started by the calling thread use at most `count` threads."""
    token = _limit.set(max(1, count))
    try:
        yield
    finally:
        _limit.reset(token)


@cache
def _pool(process_id: int) -> ThreadPoolExecutor:
    # Keyed by process, because a forked child inherits the pool but not its threads.
    return ThreadPoolExecutor(available_cores(), thread_name_prefix="modis-warp")


def share_out(work: Callable[[int, int], None], items: int, least: int = 1) -> None:
    """Call ``work(start, stop)`` over ``range(items)``, giving each thread at least `least` items."""
    parts = max(1, min(thread_count(), items // least))
    first, *others = pairwise(items * part // parts for part in range(parts + 1))
    running = [_pool(os.getpid()).submit(work, *span) for span in others]
    work(*first)
    for future in running:
        future.result()


def in_parallel(work: Callable[[_Item], _Result], items: Sequence[_Item], most: int) -> Iterator[_Result]:
    """The results of `work` in the order of the `items`, from `most` threads at most that each work alone."""
    threads = min(thread_count(), most, len(items))
    if threads <= 1:
        yield from map(work, items)
        return

    def alone(item: _Item) -> _Result:
        with limit_threads(1), serial_blas():
            return work(item)

    running: deque[Future[_Result]] = deque()
    with ThreadPoolExecutor(threads) as pool:
        for item in items:
            # The context holds NumPy's settings for errors.
            running.append(pool.submit(copy_context().run, alone, item))
            # Only a few results wait, however slowly they are taken.
            if len(running) > threads:
                yield running.popleft().result()
        yield from (future.result() for future in running)
