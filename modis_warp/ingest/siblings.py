"""Find the files that lie beside another, or in its sister folders, and are named like it."""

import os
import re
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.naming.stamps import stamps_in

Words = tuple[str, ...]

# Siblings may differ in their cell size, as Sentinel-2's do, and in the time at which they were made.
_CELL_SIZE, _PRODUCTION_TIME = re.compile(r"\d+m"), re.compile(r"\d{13}")
_FOLDERS_OF_QUALITY = ("qa", "qc", "quality", "mask", "masks")


@dataclass(frozen=True, eq=False)
class Listing:
    """What a folder holds, in order. It is one object until the folder changes, so it can key a cache."""

    files: tuple[Path, ...] = ()
    folders: tuple[Path, ...] = ()


def find_sibling(path: Path, field: str, *, related: bool = False) -> Path | None:
    """Return the file whose name is that of `path` but for having `field` in one place.

    It is sought beside `path`, and then in the sister folders that are named for the field or for a cell
    size. With `related`, a file that is called just `field` does not count.
    """
    wanted = _words(field)

    def may_hold_it(folder: str) -> bool:
        return folder in _FOLDERS_OF_QUALITY or f" {' '.join(wanted)} " in f" {folder} "

    found = _named_like(path, wanted, path.parent, int(related))
    if not found:
        # In another folder a name must at least share the date, and so it cannot be the field's alone.
        sisters = sister_folders(path, may_hold_it)
        found = [file for folder in sisters for file in _named_like(path, wanted, folder, 1)]
    made = set(filter(_PRODUCTION_TIME.fullmatch, words(path.stem).split()))
    ranks = {file: (not made & set(words(file.stem).split()), cell_size_named(file)) for file in found}
    best = [file for file in found if ranks[file] == min(ranks.values())]
    if len(best) > 1 and not related:
        raise InputError(
            f"{best[0].name} and {best[1].name} could both be the {field} of {path}. Name the file."
        )
    return best[0] if len(best) == 1 else None


def sister_folders(path: Path, is_wanted: Callable[[str], bool], *, own: bool = False) -> list[Path]:
    """Return the folders beside that of a file, and with `own` that one too, where its other layers may be.

    Their words must be wanted, or be a cell size, as in Sentinel-2's R20m. A file with no date in its name
    has no sisters, since they might as well hold other dates.
    """
    folder = path.absolute().parent
    if not stamps_in(path.name) or stamps_in(folder.name):
        return []
    return [
        other
        for other in listing_of(folder.parent).folders
        if (own or other != folder) and (re.fullmatch(r"R\d+m", other.name) or is_wanted(words(other.name)))
    ]


def cell_size_named(path: Path) -> int:
    """Return the metres in a name such as B04_20m.jp2, or 0."""
    return next((int(word[:-1]) for word in words(path.stem).split() if _CELL_SIZE.fullmatch(word)), 0)


def _named_like(path: Path, field: Words, folder: Path, least_shared: int) -> list[Path]:
    """The files in `folder` that have `field` in their names, and share most other words with `path`."""
    siblings, own = _by_other_words(listing_of(folder), path.suffix.lower(), field), _words(path.stem)
    for shared in range(len(own), least_shared - 1, -1) if siblings else ():
        ends = [(own[:head], own[len(own) - shared + head :]) for head in range(shared + 1)]
        if found := sorted(
            {file for key in ends for file in siblings.get(key, ()) if file.name != path.name}
        ):
            return found
    return []


@lru_cache(maxsize=32)
def _by_other_words(listing: Listing, suffix: str, field: Words) -> dict[tuple[Words, Words], list[Path]]:
    """Return the files that have `field` in their names, under the words before and after it."""
    siblings: dict[tuple[Words, Words], list[Path]] = {}
    for file in listing.files if field else ():
        if file.suffix.lower() == suffix and field[-1] in file.name.lower():
            name = _words(file.stem)
            if starts := [at for at in range(len(name)) if name[at : at + len(field)] == field]:
                siblings.setdefault((name[: starts[0]], name[starts[-1] + len(field) :]), []).append(file)
    return siblings


def _words(name: str) -> Words:
    parts = words(name).split()
    return tuple(
        word for word in parts if not (_CELL_SIZE.fullmatch(word) or _PRODUCTION_TIME.fullmatch(word))
    )


def listing_of(folder: Path) -> Listing:
    """Return what a folder holds; nothing if it cannot be listed."""
    with suppress(OSError):
        changed = folder.stat().st_mtime
        # A listing serves a whole series, once the folder has stood still for longer than its clock's tick.
        list_folder = _list if time.time() - changed > 2 else _list.__wrapped__
        return list_folder(folder, folder.absolute(), changed)
    return Listing()


@lru_cache(maxsize=64)
def _list(folder: Path, absolute: Path, changed: float) -> Listing:
    with os.scandir(folder) as scan:
        entries = sorted((entry.name, entry.is_dir()) for entry in scan)
    files = tuple(folder / name for name, is_folder in entries if not is_folder)
    return Listing(files, tuple(folder / name for name, is_folder in entries if is_folder))
