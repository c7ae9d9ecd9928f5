"""Write files so that a failure or an interruption loses nothing."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from modis_warp.core.windows import is_locked
from modis_warp.core.wording import Message
from modis_warp.errors import OutputError

# The temporary files and folders that are in use. Ctrl-C may strike before a `finally` is in force.
_UNFINISHED: set[Path] = set()
_LOCKED = "is read-only, or is open in another program, such as QGIS"


def is_store(path: Path) -> bool:
    """Say whether `path` is a Zarr store of variables, which is a folder and yet one input or output."""
    return any(os.path.isfile(path / name) for name in (".zgroup", "zarr.json"))  # noqa: PTH113  (it never raises)


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Raise `OutputError` if `path` could not be written, before any long work starts."""
    if path.is_dir():
        raise OutputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not overwrite:
        raise OutputError(
            f"{path} exists already. " + Message("Choose another name, or pass {--overwrite} to replace it.")
        )
    if is_locked(path):
        raise OutputError(f"{path} {_LOCKED}. Close it there, or choose another name.")
    if not path.parent.is_dir():
        raise OutputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise OutputError(f"{path}: the folder {path.parent} is not writable. Choose another.")


@contextmanager
def replacing(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` once the block succeeds."""
    check_writable(path, overwrite=overwrite)
    with writing(path), _temporary_beside(path) as temporary:
        yield temporary
        if is_locked(path):
            kept = temporary.replace(path.with_stem(f"{path.stem}.new-{secrets.token_hex(2)}"))
            raise OutputError(f"{path} {_LOCKED}. The new file is kept as {kept}.")
        # Another program may have taken the name while this file was being written.
        check_writable(path, overwrite=overwrite)
        temporary.replace(path)


@contextmanager
def writing(path: Path) -> Iterator[None]:
    """Within the block, an `OSError` becomes an `OutputError` that names `path`."""
    try:
        yield
    except OSError as error:
        cause = error.strerror or error
        remedy = "Check its permissions" if isinstance(error, PermissionError) else "Free space"
        raise OutputError(
            f"{path} could not be written: {cause}. {remedy}, or choose another folder."
        ) from error


@contextmanager
def working_folder(path: Path) -> Iterator[Path]:
    """Yield a new hidden folder beside `path`, for the files from which `path` is made.

    Those of `tempfile` are private, and on Windows a file that is moved out of one stays so.
    """
    with _temporary_beside(path) as folder:
        folder.mkdir()
        yield folder


def remove_unfinished() -> None:
    """Remove every temporary file and folder of this process, which is about to end at once."""
    for path in list(_UNFINISHED):
        _remove(path)


@contextmanager
def _temporary_beside(path: Path) -> Iterator[Path]:
    temporary = path.absolute().with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    _UNFINISHED.add(temporary)
    try:
        yield temporary
    finally:
        _remove(temporary)
        _UNFINISHED.discard(temporary)


def _remove(path: Path) -> None:
    shutil.rmtree(path, ignore_errors=True)
    with suppress(OSError):
        path.unlink()
