"""A store is made in a hidden folder beside its place, and takes its name only when it is whole."""

import hashlib
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from uuid import uuid4

from modis_warp.core.extras import zarr_library
from modis_warp.core.files import check_writable, is_store
from modis_warp.core.wording import Message
from modis_warp.errors import OutputError

_REPLACED, _LOCK = "replaced", "lock"


@dataclass(frozen=True)
class Draft:
    """An unfinished store, and the list of the parts that are in it."""

    cells: Path
    journal: Path

    def written(self) -> set[str]:
        """The parts that an earlier run finished. A line that broke off matches none."""
        return set(self.journal.read_text().split(";")[:-1]) if self.journal.exists() else set()

    def note(self, part: str) -> None:
        with self.journal.open("a") as journal:
            journal.write(f";{part};")


def check_store(path: Path, *, overwrite: bool) -> None:
    """Raise `OutputError` if a store could not be written here. No other folder is ever replaced."""
    zarr_library()
    # A run that was killed between two renamings has left the earlier store in its draft.
    if not path.exists() and (replaced := _folder_of(path) / _REPLACED).exists():
        replaced.rename(path)
    if is_store(path):
        if not overwrite:
            advice = Message("Choose another name, or pass {--overwrite} to replace it.")
            raise OutputError(f"{path} exists already. " + advice)
    elif path.exists() and (not path.is_dir() or any(path.iterdir())):
        raise OutputError(f"{path} exists, and is no Zarr store. Remove it, or choose another name.")
    check_writable(path.with_name(f".{path.name}.probe"), overwrite=True)


@contextmanager
def drafting(path: Path, *, overwrite: bool, identity: str | None) -> Iterator[Draft]:
    """Yield a draft, and rename it to `path` once the block succeeds.

    One with an `identity` outlasts a failure, and is taken up by the next run that has the same.
    """
    from locket import LockError, lock_file

    check_store(path, overwrite=overwrite)
    path = path.resolve()
    folder, finished = _folder_of(path), False
    # A cluster may still be at work for a killed run, so each identity has a place of its own.
    name = hashlib.sha256((identity or uuid4().hex).encode()).hexdigest()[:16]
    draft = Draft(folder / name, folder / f"{name}.written")
    try:
        folder.mkdir(exist_ok=True)
        with lock_file(str(folder / _LOCK), timeout=0):
            try:
                _clear(folder, keeping=(draft.cells, draft.journal) if draft.cells.exists() else ())
                yield draft
                check_store(path, overwrite=overwrite)
                if path.exists():
                    path.rename(folder / _REPLACED)
                try:
                    draft.cells.rename(path)
                finally:
                    if not path.exists() and (folder / _REPLACED).exists():
                        (folder / _REPLACED).rename(path)
                finished = True
            finally:
                if finished or identity is None:
                    _clear(folder, keeping=() if path.exists() else (folder / _REPLACED,))
    except LockError as error:
        raise OutputError(f"Another run is writing {path}. Wait for it, or choose another name.") from error
    except OSError as error:
        raise OutputError(
            f"{path} could not be written: {error.strerror or error}. Check the free space and the "
            "permissions, and that any cluster's workers see this folder under the same name."
        ) from error
    finally:
        with suppress(OSError):
            if (finished or identity is None) and [each.name for each in folder.iterdir()] == [_LOCK]:
                shutil.rmtree(folder)


def _folder_of(path: Path) -> Path:
    return path.resolve().with_name(f".{path.resolve().name}.unfinished")


def _clear(folder: Path, keeping: tuple[Path, ...]) -> None:
    for entry in set(folder.iterdir()) - {*keeping, folder / _LOCK}:
        shutil.rmtree(entry, ignore_errors=True) if entry.is_dir() else entry.unlink()
