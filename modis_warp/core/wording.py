"""Messages that name options, and the two ways to spell an option: as a flag, and as a Python keyword.

A `Message` is written like a format string. A field that starts with two dashes names an option, perhaps with
a value. The other fields are given as keywords, so a user's text is never taken for an option::

    raise InputError(Message("{path} has several bands. Choose one with {--band}.", path=path))
    logger.warning(Message("To fill them too, pass {--region all}."))
    logger.warning(Message("If it marks gaps, pass {nodata}.", nodata=Option("nodata", -9999)))

Messages join with `+`, also to plain text. A message that names no option is simply a `str`.

A `Finding` is a message that other code acts upon. It is recognised by its type, and read by its fields::

    @dataclass(frozen=True)
    class SuspectedFill(Finding):
        path: Path
        value: float

        def message(self) -> Message:
            return Message("{path}: pass {nodata}.", path=self.path, nodata=Option("nodata", self.value))

    with gathering() as notes:  # from core.messages
        logger.warning(SuspectedFill(path, -9999))
    values = [note.said.value for note in notes if isinstance(note.said, SuspectedFill)]

A fault that other code acts upon is a subclass of `InputError`. Nothing is worded until it reaches its
reader: `str` spells the options in the way that the edge chose, with `spelling`.
"""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from string import Formatter

from modis_warp.errors import ModisWarpError

# The options that are on or off, and take no value.
_SWITCHES = {
    "borrow",
    "clean",
    "keep-uncertain",
    "noise-free",
    "overwrite",
    "series",
    "skip-unreadable",
    "swath-blocks",
}
_OTHER_KEYWORDS = {"covariate": "covariates"}


@dataclass(frozen=True)
class Option:
    """An option, named as its flag is but without the dashes, and perhaps a value to give it."""

    name: str
    value: str | float | None = None


Spelling = Callable[[Option], str]


def as_flag(option: Option) -> str:
    """Spell an option for a terminal: ``--region all``."""
    if option.value is None:
        return f"--{option.name}"
    return f"--{option.name} {option.value:{'' if isinstance(option.value, str) else '.10g'}}"


def as_keyword(option: Option) -> str:
    """Spell an option for Python: ``region="all"``."""
    name, value = _OTHER_KEYWORDS.get(option.name, option.name.replace("-", "_")), option.value
    if option.name in _SWITCHES:
        return f"{name}=True"
    if option.name.startswith("no-") and option.name.removeprefix("no-") in _SWITCHES:
        return f"{name.removeprefix('no_')}=False"
    if value is None:
        return f"`{name}`"
    if isinstance(value, str):
        return f'{name}="{value}"'
    return f"{name}=numpy.nan" if math.isnan(value) else f"{name}={value:.10g}"


class Message:
    """Text, and the options that it names."""

    def __init__(self, template: str = "", /, **fields: object) -> None:
        formatter = Formatter()
        parts: list[str | Option] = []
        for text, field, layout, conversion in formatter.parse(template):
            parts.append(text)
            if field is None:
                continue
            if field.startswith("--"):
                parts.append(_option_in(field))
            elif isinstance(fields[field], Option | Message | Finding | ModisWarpError):
                parts += _parts_of(fields[field])
            else:
                parts.append(format(formatter.convert_field(fields[field], conversion), layout or ""))
        self.parts = tuple(parts)

    @classmethod
    def of(cls, *pieces: object) -> Message:
        """Join texts, options, messages, findings and errors."""
        message = cls()
        message.parts = tuple(part for piece in pieces for part in _parts_of(piece))
        return message

    def spelt(self, spell: Spelling) -> str:
        """Return the finished text."""
        return "".join(spell(part) if isinstance(part, Option) else part for part in self.parts)

    def __add__(self, other: Text) -> Message:
        return Message.of(self, other)

    def __radd__(self, other: str) -> Message:
        return Message.of(other, self)

    def __str__(self) -> str:
        return self.spelt(present_spelling())

    def __repr__(self) -> str:
        return repr(str(self))


Text = str | Message


class Finding(ABC):
    """Something that was noticed. A subclass is a frozen dataclass, which may be logged or returned."""

    @abstractmethod
    def message(self) -> Text:
        """Say it to the user."""

    def __str__(self) -> str:
        return str(self.message())


_SPELLING: ContextVar[Spelling | None] = ContextVar("spelling", default=None)
# A thread may start with no context. It then follows the command that has the process, if there is one.
_OF_PROCESS: list[Spelling] = [as_keyword]


@contextmanager
def spelling(spell: Spelling, *, in_all_threads: bool = False) -> Iterator[None]:
    """Within the block, `str` spells options in this way. Outside any, it spells them for Python."""
    token = _SPELLING.set(spell)
    if in_all_threads:
        _OF_PROCESS.append(spell)
    try:
        yield
    finally:
        _SPELLING.reset(token)
        if in_all_threads:
            _OF_PROCESS.pop()


def present_spelling() -> Spelling:
    """How the present reader spells options."""
    return _SPELLING.get() or _OF_PROCESS[-1]


def listed(names: Sequence[str], most: int) -> str:
    """The first few `names`, and a count of the rest."""
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more


def _option_in(field: str) -> Option:
    name, _, value = field.removeprefix("--").partition(" ")
    try:
        return Option(name, float(value))
    except ValueError:
        return Option(name, value or None)


def _parts_of(piece: object) -> tuple[str | Option, ...]:
    if isinstance(piece, Finding):
        return _parts_of(piece.message())
    if isinstance(piece, ModisWarpError) and len(piece.args) == 1:
        return _parts_of(piece.args[0])
    if isinstance(piece, Message):
        return piece.parts
    return (piece if isinstance(piece, Option) else str(piece),)
