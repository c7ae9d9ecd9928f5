"""A thousand files would each say the same. Gather what their readers log, and say each thing once."""

import logging
import re
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from pathlib import Path

logger = logging.getLogger(__name__)


@dataclass(frozen=True)
class Note:
    """One line that a reader logged."""

    level: int
    text: str


_GATHERED: ContextVar[list[Note] | None] = ContextVar("gathered", default=None)


def _divert(record: logging.LogRecord) -> bool:
    notes = _GATHERED.get()
    if notes is None or not record.name.startswith("modis_warp"):
        return True
    # Several handlers may see one record.
    if (note := Note(record.levelno, record.getMessage())) not in notes:
        notes.append(note)
    return False


@contextmanager
def gathering() -> Iterator[list[Note]]:
    """Within the block, what this thread logs goes to the list instead."""
    # A logger's filters do not see its children's records, but a handler's do.
    for handler in (*logging.getLogger("modis_warp").handlers, *logging.root.handlers, logging.lastResort):
        if handler is not None:
            handler.addFilter(_divert)
    notes: list[Note] = []
    token = _GATHERED.set(notes)
    try:
        yield notes
    finally:
        _GATHERED.reset(token)


def say_once(notes: Sequence[tuple[Path, Note]]) -> None:
    """Log the first of all notes that differ only in their files and counts."""
    alike: dict[str, list[Note]] = {}
    for path, note in notes:
        gist = note.text.replace(str(path), "").replace(path.name, "")
        alike.setdefault(re.sub(r"(under )?\d[\d,.]*(%| cells| of)", "", gist), []).append(note)
    for first, *others in alike.values():
        files = "file" if len(others) == 1 else "files"
        logger.log(
            first.level, first.text + (f" Likewise in {len(others):,} more {files}." if others else "")
        )
