"""Read or write several files at once."""

from collections import deque
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import Future, ThreadPoolExecutor
from contextvars import copy_context
from typing import Any, TypeVar

import dask
from dask.system import CPU_COUNT

Outcome = TypeVar("Outcome")
# Each holds a whole file in memory, several times over.
_MOST_THREADS = 4


def in_threads(
    work: Callable[..., Outcome], arguments: Iterable[tuple[Any, ...]]
) -> Generator[Future[Outcome], None, None]:
    """Yield in order the future of each call of `work`. Only a few calls are begun ahead."""
    threads = min(dask.config.get("num_workers", None) or CPU_COUNT, _MOST_THREADS)
    begun: deque[Future[Outcome]] = deque()
    pool = ThreadPoolExecutor(threads)
    try:
        for each in arguments:
            begun.append(pool.submit(copy_context().run, work, *each))
            if len(begun) > threads:
                yield begun.popleft()
        while begun:
            yield begun.popleft()
    finally:
        pool.shutdown(cancel_futures=True)
