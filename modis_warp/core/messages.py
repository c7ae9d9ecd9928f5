"""Who hears what the package logs: a command, a Python program, or code that gathers it for later.

One filter sees every line. It words the line for its reader (see `core.wording`), and hands it to whoever
listens.
"""

import inspect
import logging
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import ParamSpec, TypeVar

from modis_warp.core.wording import Finding, Message, Option, Text, as_flag, as_keyword, spelling
from modis_warp.errors import ModisWarpError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")


@dataclass(frozen=True)
class Note:
    """One line that was logged."""

    level: int
    text: str  # as it was worded for the reader; to be shown, and never searched
    said: Text | Finding = field(default="", compare=False)  # as it was given to the logger


@dataclass(frozen=True)
class _Listener:
    shown: bool  # its notes go on to the user as well
    notes: list[Note] = field(default_factory=list)


_INNERMOST: ContextVar[_Listener | None] = ContextVar("listener", default=None)
# A thread may start with no context. It then belongs to the command that has the process, if there is one.
_COMMANDS: list[_Listener] = []


@contextmanager
def gathering(*, shown: bool = False) -> Iterator[list[Note]]:
    """Within the block, what is logged goes to the list, and unless it is to be `shown`, nowhere else."""
    with _listening(_Listener(shown)) as notes:
        yield notes


@contextmanager
def as_command(*, shown: bool, owns_process: bool = True) -> Iterator[list[Note]]:
    """The same for a command, whose messages spell options as flags."""
    listener = _Listener(shown)
    if owns_process:
        _COMMANDS.append(listener)
    try:
        with spelling(as_flag, in_all_threads=owns_process), _listening(listener) as notes:
            yield notes
    finally:
        if owns_process:
            _COMMANDS.pop()


@contextmanager
def without_advice(taken: Option) -> Iterator[None]:
    """Pass on what the block logs, except for messages that advise an option which was already `taken`."""
    try:
        with gathering() as notes:
            yield
    finally:
        for note in notes:
            if taken not in Message.of(note.said).parts:
                logging.getLogger(__name__).log(note.level, note.said)


def warnings_so_far() -> tuple[str, ...]:
    """Each warning that has been given about the work in hand."""
    notes = listener.notes if (listener := _listener()) else ()
    return tuple(note.text for note in notes if note.level >= logging.WARNING)


def for_python(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark a public function: unless a command calls it, its errors and warnings name keywords."""
    takes_series = "series" in inspect.signature(function).parameters

    def spell(option: Option) -> str:
        return "open_series" if option.name == "series" and not takes_series else as_keyword(option)

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if _listener():
            return function(*arguments, **keywords)
        try:
            with spelling(spell), gathering(shown=True):
                return function(*arguments, **keywords)
        except ModisWarpError as error:
            error.args = (Message.of(error).spelt(spell),)
            raise

    return call


def _listener() -> _Listener | None:
    return _INNERMOST.get() or next(reversed(_COMMANDS), None)


@contextmanager
def _listening(listener: _Listener) -> Iterator[list[Note]]:
    # A logger's filters do not see its children's records, but a handler's do. The filter stays, since a lazy
    # result logs after the function that made it has returned.
    for handler in (*logging.getLogger("modis_warp").handlers, *logging.root.handlers, logging.lastResort):
        if handler is not None:
            handler.addFilter(_hear)
    token = _INNERMOST.set(listener)
    try:
        yield listener.notes
    finally:
        _INNERMOST.reset(token)


def _hear(record: logging.LogRecord) -> bool:
    if record.name.partition(".")[0] != "modis_warp":
        return True
    text = record.getMessage()
    said = record.msg if isinstance(record.msg, Message | Finding) else text
    record.msg, record.args = text, None
    if (listener := _listener()) is None:
        return True
    # Several handlers may see one record.
    if (note := Note(record.levelno, text, said)) not in listener.notes:
        listener.notes.append(note)
    return listener.shown
