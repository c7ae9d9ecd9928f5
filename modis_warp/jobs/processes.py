"""Run items in worker processes that can crash, or be stopped, without harm to the others.

A damaged file can crash the C library that reads it. The standard pools then fail every item in flight, and
cannot tell which was to blame; nor can they stop an item on Ctrl-C.
"""

import multiprocessing
import os
import signal
import threading
from collections import deque
from collections.abc import Callable, Generator, Sequence
from contextlib import suppress
from multiprocessing.connection import Connection, wait
from typing import Any, TypeVar

Item = TypeVar("Item")
Result = TypeVar("Result")


def in_processes(
    work: Callable[[Item], Result], items: Sequence[Item], count: int
) -> Generator[tuple[Item, Result | None], None, None]:
    """Yield each item with its result as it finishes, or with None if its process died.

    Close the generator to stop the processes at once.
    """
    waiting = deque(items)
    processes: dict[Any, Any] = {}
    busy: dict[Any, Item] = {}

    def hand_out(link: Any) -> None:
        busy[link] = waiting.popleft()
        # If the process has died, waiting for its answer shows that.
        with suppress(OSError):
            link.send(busy[link])

    def stop(link: Any) -> None:
        process = processes.pop(link)
        process.kill()
        process.join()
        link.close()

    try:
        while waiting or busy:
            while waiting and len(busy) < count:
                link, process = _start(work)
                processes[link] = process
                hand_out(link)
            ready: list[Any] = wait(list(busy))
            for link in ready:
                item = busy.pop(link)
                try:
                    result = link.recv()
                except (EOFError, OSError):
                    result = None
                if result is not None and waiting:
                    hand_out(link)
                else:
                    stop(link)
                yield item, result
    finally:
        for link in list(processes):
            stop(link)


def _start(work: Callable[[Any], Any]) -> tuple[Connection, Any]:
    # A forked child would inherit locks that this process's threads hold.
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe()
    process = context.Process(target=_serve, args=(theirs,), daemon=True)
    process.start()
    theirs.close()
    with suppress(OSError):
        ours.send(work)
    return ours, process


def _serve(link: Connection) -> None:
    # Ctrl-C is for the parent to handle. It is ignored before `work` is received, which takes seconds.
    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=_die_with_parent, daemon=True).start()
    with suppress(EOFError, BrokenPipeError):
        work = link.recv()
        while True:
            link.send(work(link.recv()))


def _die_with_parent() -> None:
    """A worker that outlived a killed batch would race with the run that resumes it."""
    parent = multiprocessing.parent_process()
    assert parent is not None
    parent.join()
    os._exit(1)
