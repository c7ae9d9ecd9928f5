"""Let the HDF4 and NetCDF libraries open any file on Windows, where they take names in a code page."""

import ctypes
import locale
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from modis_warp.errors import InputError

_LONGEST_PATH = 32_767


@contextmanager
def utf8_file_names(path: Path) -> Iterator[None]:
    """Within the block, the C runtime reads `path` as UTF-8, which is how pyhdf passes it on."""
    if sys.platform != "win32" or str(path).isascii():
        yield
        return
    before = locale.setlocale(locale.LC_CTYPE)
    locale.setlocale(locale.LC_CTYPE, ".UTF8")
    try:
        yield
    finally:
        locale.setlocale(locale.LC_CTYPE, before)


def netcdf_name(path: Path) -> tuple[str, str | None]:
    """Return a name by which the NetCDF library finds `path`, and the encoding in which to pass it.

    That library always reads names in the system's code page. The short name of the old 8.3 form fits any
    code page, but not every disk keeps one. A path from the working folder is the last resort.
    """
    if sys.platform != "win32" or str(path).isascii():
        return str(path), None
    names = [_short_name(path) or str(path)]
    with suppress(ValueError):  # there is no relative path to another drive
        names.append(os.path.relpath(path))
    for name in names:
        with suppress(UnicodeEncodeError):
            name.encode("mbcs")
            return name, "mbcs"
    raise InputError(
        f"{path}: the NetCDF library cannot take a name with letters outside this computer's language. "
        "Work from within that folder, or rename the folder or the file."
    )


def is_locked(path: Path) -> bool:
    """Say whether Windows would refuse to replace a file: it is read-only, or a program has it open."""
    if sys.platform != "win32" or not path.exists():
        return False
    try:
        path.rename(path)
    except PermissionError:
        return True
    return not os.access(path, os.W_OK)


def _short_name(path: Path) -> str:
    """The 8.3 form of a path that exists; empty otherwise."""
    name = ctypes.create_unicode_buffer(_LONGEST_PATH)
    ctypes.windll.kernel32.GetShortPathNameW(str(path), name, len(name))  # type: ignore[attr-defined]
    return name.value
