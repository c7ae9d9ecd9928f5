"""Share a kernel's items among threads.

Plain threads, not Numba's, so that several fits can run at once under Dask and each can be given its own
share of the cores. Kernels write each item's result to its own place, so the number of threads never
changes a result.
"""

import os
import threading
from collections import Counter
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from functools import cache
from importlib import import_module
from itertools import pairwise
from pathlib import Path

from threadpoolctl import ThreadpoolController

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
def _blas() -> list[ThreadpoolController]:
    """The BLAS that NumPy's wheel carries for itself, and all others. Finding them is slow, hence cached."""
    import_module("scipy.linalg")
    found = ThreadpoolController().select(user_api="blas")
    paths = [library["filepath"] for library in found.info()]
    return [found.select(filepath=[p for p in paths if _in_numpy_wheel(p) == own]) for own in (True, False)]


def _in_numpy_wheel(path: str) -> bool:
    return any(folder.name in ("numpy", "numpy.libs") for folder in Path(path).parents[:2])


class _ProcessWideLimits:
    """Holds a group of BLAS libraries to one thread from the first block's start to the last one's end.

    OpenBLAS has one limit for the whole process, and only the thread that set a limit may change any.
    Blocks come and go in any order, so one thread of our own sets and lifts them all.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._blocks: Counter[ThreadpoolController] = Counter()
        self._limits: dict[ThreadpoolController, ExitStack] = {}

    @contextmanager
    def holding(self, group: ThreadpoolController) -> Iterator[None]:
        with self._lock:
            if not self._limits:
                self._keeper = ThreadPoolExecutor(1)
            if group not in self._limits:
                self._limits[group] = limit = ExitStack()
                self._keeper.submit(lambda: limit.enter_context(group.limit(limits=1))).result()
            self._blocks[group] += 1
        try:
            yield
        finally:
            with self._lock:
                self._blocks[group] -= 1
                if not self._blocks[group]:
                    self._keeper.submit(self._limits.pop(group).close).result()
                if not self._limits:
                    self._keeper.shutdown()


_PROCESS_WIDE = _ProcessWideLimits()
# Two threads that found the libraries at once would hold the same ones as different groups.
_FINDING = threading.Lock()


@contextmanager
def serial_blas(*, spare_lapack: bool = False) -> Iterator[None]:
    """Within the block BLAS uses one thread. Its idle ones would spin on the cores that the kernels need.

    With `spare_lapack`, the library behind SciPy's factorisations keeps its threads.
    """
    with ExitStack() as limits:
        with _FINDING:
            groups = _blas()
        for group in groups[:1] if spare_lapack else groups:
            limits.enter_context(_PROCESS_WIDE.holding(group))
            # For libraries such as MKL, which keep a limit for each thread.
            limits.enter_context(group.limit(limits=1))
        yield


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
