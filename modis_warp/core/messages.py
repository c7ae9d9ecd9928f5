"""Messages are written for the command line. In Python they name keywords instead, and reports quote them.

One filter sees all that the package logs. It words each line for its reader, and hands it to whoever listens.
"""

import inspect
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from functools import wraps
from typing import ParamSpec, TypeVar

from modis_warp.errors import ModisWarpError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_SWITCHES = ("borrow", "keep-uncertain", "noise-free", "overwrite", "skip-unreadable", "swath-blocks")
_FLAG = re.compile(
    r"(?<![^\s(])--(?P<name>[a-z]+(?:-[a-z]+)*)"
    r"(?: (?P<value>-?\d[\d.]*(?:e[-+]?\d+)?(?<!\.)|nan|all|log|cpu|cuda|auto|gp|fast|normal|thorough)\b)?"
)
_OTHER_NAMES = {"covariate": "covariates", "series": "open_series", "load-model": "load_model"}


@dataclass(frozen=True)
class Note:
    """One line that was logged."""

    level: int
    text: str


@dataclass(frozen=True)
class _Listener:
    shown: bool  # its notes go on to the user as well
    flags: bool  # that user typed a command
    notes: list[Note] = field(default_factory=list)


_INNERMOST: ContextVar[_Listener | None] = ContextVar("listener", default=None)
# A thread may start with no context. It then belongs to the command that has the process, if there is one.
_COMMANDS: list[_Listener] = []


@contextmanager
def gathering(*, shown: bool = False) -> Iterator[list[Note]]:
    """Within the block, what is logged goes to the list, and unless it is to be `shown`, nowhere else."""
    with _listening(_Listener(shown, _reads_flags())) as notes:
        yield notes


@contextmanager
def as_command(*, shown: bool, owns_process: bool = True) -> Iterator[list[Note]]:
    """The same for a command, whose messages keep their flags."""
    listener = _Listener(shown, flags=True)
    if owns_process:
        _COMMANDS.append(listener)
    try:
        with _listening(listener) as notes:
            yield notes
    finally:
        if owns_process:
            _COMMANDS.pop()


@contextmanager
def heeded(advice: str) -> Iterator[None]:
    """Pass on what the block logs, except for lines with this `advice`, which the user has already taken."""
    try:
        with gathering() as notes:
            yield
    finally:
        for note in notes:
            if worded(advice) not in note.text:
                logging.getLogger(__name__).log(note.level, note.text)


def warnings_so_far() -> tuple[str, ...]:
    """Each warning that has been given about the work in hand."""
    notes = listener.notes if (listener := _listener()) else ()
    return tuple(note.text for note in notes if note.level >= logging.WARNING)


def worded(text: str) -> str:
    """Word `text` for the present reader. Use it for an error that a lazy result will raise later."""
    return text if _reads_flags() else in_keywords(text)


def in_keywords(text: str, names: dict[str, str] = _OTHER_NAMES) -> str:
    """Turn "--region all" into 'region="all"', and so on."""

    def keyword(flag: re.Match) -> str:
        name, value = names.get(flag["name"], flag["name"].replace("-", "_")), flag["value"]
        if flag["name"] in _SWITCHES or flag["name"] == "series":
            return f"{name}{'=True' * (flag['name'] in _SWITCHES)}{f' {value}' if value else ''}"
        if value is None:
            return f"`{name}`"
        return f"{name}=" + ("numpy.nan" if value == "nan" else f'"{value}"' if value.isalpha() else value)

    text = text.replace("--series (borrow=True in Python)", "--borrow").replace(
        "pass --series", "use --series"
    )
    return _FLAG.sub(keyword, text)


def for_python(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark a public function: unless a command calls it, its errors and warnings name keywords."""
    has_series = "series" in inspect.signature(function).parameters
    names = _OTHER_NAMES | ({"series": "series=True"} if has_series else {})

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if _listener():
            return function(*arguments, **keywords)
        try:
            with gathering(shown=True):
                return function(*arguments, **keywords)
        except ModisWarpError as error:
            error.args = (in_keywords(str(error), names),)
            raise

    return call


def _listener() -> _Listener | None:
    return _INNERMOST.get() or next(reversed(_COMMANDS), None)


def _reads_flags() -> bool:
    return (listener := _listener()) is not None and listener.flags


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
    record.msg, record.args = worded(record.getMessage()), None
    if (listener := _listener()) is None:
        return True
    # Several handlers may see one record.
    if (note := Note(record.levelno, record.msg)) not in listener.notes:
        listener.notes.append(note)
    return listener.shown
