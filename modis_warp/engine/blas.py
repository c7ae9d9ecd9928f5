"""Keep the threads of BLAS libraries from competing with the kernels and with each other."""

import threading
from collections import Counter
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache
from importlib import import_module
from pathlib import Path

from threadpoolctl import ThreadpoolController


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
