"""Keep BLAS libraries to one thread, since theirs spin on cores that the kernels or other programs need."""

import threading
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from functools import cache
from importlib import import_module

from threadpoolctl import ThreadpoolController


@cache
def _blas() -> ThreadpoolController:
    """NumPy's BLAS and SciPy's. Finding them is slow, hence cached."""
    import_module("scipy.linalg")
    return ThreadpoolController().select(user_api="blas")


class _ProcessWideLimit:
    """Holds BLAS to one thread from the first block's start to the last one's end.

    OpenBLAS has one limit for the whole process, and only the thread that set a limit may change any.
    Blocks come and go in any order, so one thread of our own sets and lifts it.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._blocks = 0

    def __enter__(self) -> None:
        with self._lock:
            if not self._blocks:
                self._keeper = ThreadPoolExecutor(1)
                self._limit = self._keeper.submit(_blas().limit, limits=1).result()
            self._blocks += 1

    def __exit__(self, *error: object) -> None:
        with self._lock:
            self._blocks -= 1
            if not self._blocks:
                self._keeper.submit(self._limit.restore_original_limits).result()
                self._keeper.shutdown()


_PROCESS_WIDE = _ProcessWideLimit()


@contextmanager
def serial_blas() -> Iterator[None]:
    """Within the block BLAS uses one thread."""
    # The second limit is for libraries such as MKL, which keep one for each thread.
    with _PROCESS_WIDE, _blas().limit(limits=1):
        yield
