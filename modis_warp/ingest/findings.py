"""What the readers notice in a file, and the faults that they meet, as far as other code acts on them."""

import logging
from collections.abc import Hashable, Sequence
from dataclasses import dataclass, field

from modis_warp.core.messages import Note
from modis_warp.core.wording import Finding, Message, Option, Text
from modis_warp.errors import InputError

logger = logging.getLogger(__name__)


class ClassCodesError(InputError):
    """A field holds class codes or bits, and no measurements."""


@dataclass(frozen=True)
class Remark(Finding):
    """Something that many files may each have to say, with names and counts of their own.

    Remarks on one topic are equal, so a series says only the first.
    """

    topic: Hashable
    said: Text = field(compare=False)

    def message(self) -> Text:
        return self.said


@dataclass(frozen=True)
class UndeclaredFill(Finding):
    """A stored value that looks like a fill value, although the file does not call it one."""

    label: str = field(compare=False)
    value: float
    share: float = field(compare=False)  # of the cells
    treated_as_gap: bool

    def message(self) -> Text:
        share = f"{self.share:.0%}" if self.share >= 0.01 else "under 1%"
        verdict = (
            "looks like a fill value that the file does not declare, and is treated as a gap. "
            "Pass {nodata} to confirm it, or {--nodata nan} to keep it as data."
            if self.treated_as_gap
            else "may be a fill value or a limit of the sensor, but is kept as data. "
            "If it marks gaps, pass {nodata}."
        )
        found = f"{self.label}: {self.value:.10g}, in {share} of the cells, "
        return found + Message(verdict, nodata=Option("nodata", self.value))


@dataclass(frozen=True)
class CellsOutside(Finding):
    """Empty cells in which, as the file says, the quantity does not exist."""

    label: str = field(compare=False)
    count: int = field(compare=False)
    reasons: tuple[str, ...]

    def message(self) -> Text:
        return (
            f"{self.label}: {self.count:,} cells lie outside the product and are left empty, because "
            f"{', and '.join(self.reasons)}. " + Message("To fill them anyway, pass {--region all}.")
        )


def say_once(notes: Sequence[Note]) -> None:
    """Of what the readers of many files logged, say each thing once, and in how many more files it is so."""
    for first, *others in _alike(notes):
        likewise = f" Likewise in {len(others):,} more {'file' if len(others) == 1 else 'files'}."
        logger.log(first.level, Message.of(first.said, likewise) if others else first.said)


def say_first(notes: Sequence[Note]) -> None:
    """The same for the bands of one scene. The findings are passed on as they are, for a series to count."""
    for first, *_ in _alike(notes):
        logger.log(first.level, first.said)


def _alike(notes: Sequence[Note]) -> list[list[Note]]:
    groups: dict[Hashable, list[Note]] = {}
    for note in notes:
        groups.setdefault(note.said if isinstance(note.said, Finding) else note, []).append(note)
    return list(groups.values())
