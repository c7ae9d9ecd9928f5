"""Write files so that a failure or an interruption loses nothing."""

import os
import secrets
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from modis_warp.core.wording import Message
from modis_warp.errors import OutputError


def check_writable(path: Path, *, overwrite: bool) -> None:
    """Raise `OutputError` if `path` could not be written, before any long work starts."""
    if path.is_dir():
        raise OutputError(f"{path} is a folder. Name a file to write.")
    if path.exists() and not overwrite:
        raise OutputError(
            f"{path} exists already. " + Message("Choose another name, or pass {--overwrite} to replace it.")
        )
    if not path.parent.is_dir():
        raise OutputError(f"{path}: the folder {path.parent} does not exist. Create it, or choose another.")
    if not os.access(path.parent, os.W_OK):
        raise OutputError(f"{path}: the folder {path.parent} is not writable. Choose another.")


@contextmanager
def replacing(path: Path, *, overwrite: bool) -> Iterator[Path]:
    """Yield a temporary path beside `path`, and rename it to `path` once the block succeeds."""
    check_writable(path, overwrite=overwrite)
    temporary = path.with_name(f".{path.name}.{secrets.token_hex(4)}.partial")
    try:
        yield temporary
        # Another program may have taken the name while this file was being written.
        check_writable(path, overwrite=overwrite)
        temporary.replace(path)
    except OSError as error:
        cause = error.strerror or error
        raise OutputError(
            f"{path} could not be written: {cause}. Free space, or choose another folder."
        ) from error
    finally:
        temporary.unlink(missing_ok=True)
