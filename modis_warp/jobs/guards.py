"""Checks that keep a job from destroying the user's files, or from trusting ones that are changing."""

import os
import re
import shutil
from collections.abc import Iterable
from contextlib import suppress
from pathlib import Path

from modis_warp.errors import InputError, OutputError

# What `core.files` calls a file or folder until it is whole.
_PARTIAL = re.compile(r"\.(?P<name>.+)\.[a-z0-9_]{8}\.partial", re.DOTALL)


def identity(path: Path) -> object:
    """Something equal for all names of one file, be they links or spelt in another case."""
    try:
        status = path.stat()
    except OSError:
        return os.path.realpath(path)
    return (status.st_dev, status.st_ino) if status.st_ino else os.path.realpath(path)


def check_none_is_input(outputs: Iterable[Path], inputs: Iterable[Path]) -> None:
    """Refuse to write over a file that the job reads, even with --overwrite, or to write one file twice."""
    read, written = {identity(Path(path)) for path in inputs}, set()
    for output in outputs:
        if (file := identity(Path(output))) in read:
            raise OutputError(f"{output} is an input too, and is never replaced. Choose another output.")
        if file in written:
            raise OutputError(f"{output} is named for two outputs. Give each its own name.")
        written.add(file)


def check_none_is_within(store: Path, inputs: Iterable[Path]) -> None:
    """A store is replaced with all that is in its folder, so no input may lie there."""
    for path in map(Path, inputs):
        if store.resolve() in path.resolve().parents:
            raise OutputError(
                f"{store} holds the input {path}, and is never replaced. Choose another output."
            )


def stamp_of(path: Path) -> list[tuple[int, ...]]:
    """The size, time and number of a file, or of each in a folder; empty if there is no such file."""
    try:
        statuses = [file.stat() for file in (sorted(path.rglob("*")) if path.is_dir() else [path])]
    except OSError:
        return []
    return [(each.st_size, each.st_mtime_ns, each.st_ino) for each in statuses]


class Snapshot:
    """Files as they stood before a job read them."""

    def __init__(self, files: Iterable[Path]) -> None:
        self._stamps = {file.absolute(): stamp_of(file) for file in files}

    @classmethod
    def of_folders(cls, folders: Iterable[Path]) -> "Snapshot":
        """Note every file that lies directly in one of the `folders`."""
        files: list[Path] = []
        for folder in folders:
            with suppress(OSError):
                files += [file for file in folder.iterdir() if not file.is_dir()]
        return cls(files)

    def check(self, files: Iterable[Path]) -> None:
        """Refuse to go on if one of the `files` has changed. One that was not noted yet is noted now."""
        for file in files:
            now = stamp_of(file)
            if self._stamps.setdefault(file.absolute(), now) != now:
                raise InputError(
                    f"{file} changed while it was being read. Run this again once it is complete."
                )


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
