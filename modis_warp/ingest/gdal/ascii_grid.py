"""Esri ASCII grids, which people edit and scripts write by hand.

GDAL reads any word in one as zero, takes an indented header for values, and does not count them. So a grid is
checked first, and if need be GDAL is given a tidy copy.
"""

import codecs
import math
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from functools import lru_cache
from pathlib import Path
from uuid import uuid4

from rasterio.io import MemoryFile

from modis_warp.errors import InputError

_KEYS = ("ncols", "nrows", "xllcorner", "xllcenter", "yllcorner", "yllcenter", "cellsize", "dx", "dy")
_NODATA_KEY, _USUAL_NODATA = "nodata_value", "-9999"
_GAP_WORDS = {"na", "n/a", "#n/a", "nan", "-nan", "null", "none", "nodata", "inf", "-inf", "*", "-", "--"}
_END_OF_FILE = "\x1a"  # as DOS programs write it


@contextmanager
def tidied(path: Path) -> Iterator[str | None]:
    """Yield GDAL's name for a tidy copy in memory, or None if the file needs none."""
    copy = None
    with suppress(OSError):  # whoever opens the file says why it cannot be read
        status = path.stat()
        if _is_ascii_grid(path):
            copy = _tidy_copy(path, status.st_size, status.st_mtime_ns)
        elif _encoding_of(path) == "utf-8-sig" and path.suffix.lower() != ".vrt":
            # GDAL knows its other kinds of text grid, such as XYZ, only without the byte-order mark.
            copy = path.read_bytes().removeprefix(codecs.BOM_UTF8)
    if copy is None:
        yield None
        return
    folder = uuid4().hex
    with ExitStack() as stack:
        for file in filter(Path.is_file, (path.with_suffix(".prj"), Path(f"{path}.aux.xml"))):
            text = file.read_text(_encoding_of(file), errors="replace")
            stack.enter_context(MemoryFile(text.encode(), dirname=folder, filename=file.name))
        yield stack.enter_context(MemoryFile(copy, dirname=folder, filename=path.name)).name


def _encoding_of(path: Path) -> str:
    with path.open("rb") as file:
        start = file.read(3)
    if start.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        return "utf-16"
    return "utf-8-sig" if start == codecs.BOM_UTF8 else "utf-8"


def _is_ascii_grid(path: Path) -> bool:
    with path.open(encoding=_encoding_of(path), errors="replace") as file:
        first = file.read(64).lower().split()[:1]
    return bool(first) and first[0] in _KEYS and path.suffix.lower() != ".hdr"


# A file is opened once for each window that is read.
@lru_cache(maxsize=4)
def _tidy_copy(path: Path, size: int, changed: int) -> bytes | None:
    """Refuse a grid that would be misread. Return None if GDAL reads it as it is."""
    header = _header_of(path)
    count, has_point, has_comma, is_tidy = 0, False, False, _encoding_of(path) == "utf-8"
    for number, line, words in _lines(path):
        if not words or _is_header(words):
            is_tidy &= line.isascii() and (line == "\n" or not line[0].isspace())
            continue
        count, has_point, has_comma = count + len(words), has_point or "." in line, has_comma or "," in line
        if has_point and has_comma:
            raise InputError(
                f"{path} has both points and commas in its values by line {number}. Write them with one "
                "decimal mark and no thousands separator, and with spaces between them."
            )
        if not (line.isascii() and _are_numbers(words)):
            is_tidy = False
            if odd := [word for word in words if word.lower() not in _GAP_WORDS and not _are_numbers([word])]:
                raise InputError(
                    f"{path}, line {number}: {odd[0][:40]!r} is not a number. Correct it; NA marks a gap."
                )
    columns, rows = (header.get(key, "") for key in ("ncols", "nrows"))
    if columns.isdecimal() and rows.isdecimal() and count != int(columns) * int(rows):
        raise InputError(
            f"{path} has {count:,} values, where its header promises {rows} rows of {columns}. "
            "It is truncated, or a value is missing or doubled: correct it, or export it again."
        )
    if is_tidy:
        return None
    gap = header.setdefault(_NODATA_KEY, _USUAL_NODATA)
    if gap.lower() in _GAP_WORDS:
        gap = header[_NODATA_KEY] = _USUAL_NODATA
    lines = [f"{key} {value}" for key, value in header.items()]
    for _, _, words in _lines(path):
        if words and not _is_header(words):
            lines.append(" ".join(gap if word.lower() in _GAP_WORDS else word for word in words))
    return "\n".join([*lines, ""]).encode()


def _lines(path: Path) -> Iterator[tuple[int, str, list[str]]]:
    """Yield each line's number, its text, and its words with plain decimal points and minus signs."""
    with path.open(encoding=_encoding_of(path), errors="replace") as file:
        for number, line in enumerate(file, 1):
            plain = line.replace(",", ".").replace("\N{MINUS SIGN}", "-").replace(_END_OF_FILE, "")
            yield number, line, plain.split()


def _header_of(path: Path) -> dict[str, str]:
    header = {}
    for _, _, words in _lines(path):
        if _is_header(words):
            header[words[0].lower()] = words[1]
        elif words:
            break
    return header


def _is_header(words: list[str]) -> bool:
    return len(words) == 2 and words[0].lower() in (*_KEYS, _NODATA_KEY)


def _are_numbers(words: list[str]) -> bool:
    try:
        return all(map(math.isfinite, map(float, words)))
    except ValueError:
        return False
