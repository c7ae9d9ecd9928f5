"""Decode a text file that a person saved."""

import codecs
from pathlib import Path


def text_of(path: Path) -> str:
    """UTF-8, UTF-16 with a byte-order mark, or else Windows-1252."""
    content = path.read_bytes()
    if content.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return content.decode("utf-16", errors="replace")
    try:
        return content.decode("utf-8-sig")
    except UnicodeDecodeError:
        return content.decode("cp1252", errors="replace")
