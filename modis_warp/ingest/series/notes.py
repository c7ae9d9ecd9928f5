"""A thousand files would each say the same. Of what their readers logged, say each thing once."""

import logging
from collections.abc import Hashable, Sequence

from modis_warp.core.messages import Note
from modis_warp.core.wording import Finding, Message

logger = logging.getLogger(__name__)


def say_once(notes: Sequence[Note]) -> None:
    """Log the first of all findings that are equal, which they are if only names and counts differ."""
    alike: dict[Hashable, list[Note]] = {}
    for note in notes:
        alike.setdefault(note.said if isinstance(note.said, Finding) else note, []).append(note)
    for first, *others in alike.values():
        files = "file" if len(others) == 1 else "files"
        likewise = f" Likewise in {len(others):,} more {files}."
        logger.log(first.level, Message.of(first.said, likewise) if others else first.said)
