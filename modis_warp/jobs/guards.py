"""Checks that keep a job from destroying the user's files, and the sweep after one that was killed."""

import os
import re
import shutil
from collections.abc import Iterable
from pathlib import Path

from modis_warp.errors import OutputError

# What `files.replacing` and the GeoTIFF writer call a file or folder until it is whole.
_PARTIAL = re.compile(r"\.(?P<name>.+)\.[a-z0-9_]{8}\.partial", re.DOTALL)


def identity(path: Path) -> object:
    """Something equal for all names of one file, be they links or spelt in another case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def check_not_input(output: Path, inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that the job reads, even with --overwrite."""
    check_none_is_input([output], inputs)


def check_none_is_input(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """The same for several outputs, which must also differ from each other."""
    read, written = {identity(Path(path)) for path in inputs}, set()
    for output in outputs:
        if (file := identity(Path(output))) in read:
            raise OutputError(f"{output} is an input too, and is never replaced. Choose another output.")
        if file in written:
            raise OutputError(f"{output} is named for two outputs. Give each its own name.")
        written.add(file)


def make_folder(folder: Path) -> None:
    """Create an output folder if need be, and refuse one that cannot be written in."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise OutputError(f"The folder {folder} cannot be made: {error.strerror}. Choose another.") from error
    if not os.access(folder, os.W_OK):
        raise OutputError(f"The folder {folder} is not writable. Choose another.")


def sweep_partials(folder: Path, names: Iterable[str]) -> None:
    """Remove the unfinished copies of these outputs, which only a killed process leaves."""
    ours = set(names)
    for path in folder.glob(".*.partial"):
        if (match := _PARTIAL.fullmatch(path.name)) and match["name"] in ours:
            if path.is_dir():
                shutil.rmtree(path, ignore_errors=True)
            else:
                path.unlink(missing_ok=True)
