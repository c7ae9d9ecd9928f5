"""One fit or prediction at a time on a card, since several would only compete for its memory."""

import threading
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

_in_process = threading.Lock()
_held = threading.local()


def cache_folder() -> Path:
    """Where this user's facts about cards are kept. It may not exist, and may not be writable."""
    from platformdirs import user_cache_path

    return user_cache_path("modis-warp", appauthor=False)


@contextmanager
def taking_turn(card: str, tidy: Callable[[], None]) -> Iterator[None]:
    """Wait until no other thread, or process of this user, is in such a block for the `card` (its UUID).

    Blocks nest within a thread, and the outermost calls `tidy` before it lets go. Threads that the holder
    starts share its turn, and must not ask for their own. The system frees the lock of a process that dies.
    """
    from locket import lock_file

    if getattr(_held, "turn", False):
        yield
        return
    with _in_process, ExitStack() as stack:
        # Without a folder to write in, the threads of this process still take turns.
        with suppress(OSError):
            cache_folder().mkdir(parents=True, exist_ok=True)
            stack.enter_context(lock_file(str(cache_folder() / f"card-{card}.lock")))
        stack.callback(tidy)
        stack.callback(setattr, _held, "turn", False)
        _held.turn = True
        yield
