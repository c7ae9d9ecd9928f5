"""A thousand files would each say the same. Of what their readers logged, say each thing once."""

import logging
import re
from collections.abc import Sequence
from pathlib import Path

from modis_warp.core.messages import Note

logger = logging.getLogger(__name__)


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
