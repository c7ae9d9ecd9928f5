"""Products that keep each band in a file of its own: which band a file holds, and which files go together."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path

from modis_warp.ingest.attributes import words
from modis_warp.ingest.products.indices import INDICES, SPELLINGS
from modis_warp.ingest.siblings import Listing, cell_size_named, listing_of, sister_folders

_BAND = "|".join(
    [r"(?:s[rt] )?b(?:and ?)?\d\d?a?", r"[im]\d\d?", "mir", "swir3", *SPELLINGS.values(), *INDICES]
)
# Words that name a band may come in a run, as in "b1_Red".
_RUN_OF_BANDS = re.compile(rf"\b(?:{_BAND})(?: (?:{_BAND}|reflectance))*\b")


@dataclass(frozen=True)
class BandFile:
    """A file that is named for a band or an index, or lies in a folder that is."""

    path: Path
    band: str  # the words of its name that say which
    rest: str  # its other words, which the files of its other bands share


@lru_cache(maxsize=2**16)
def as_band_file(path: Path) -> BandFile | None:
    """Part a file's name into the band, which is the last that it names, and the rest."""
    text = words(path.stem)
    if not (runs := list(_RUN_OF_BANDS.finditer(text))):
        folder = words(path.parent.name)  # as in red/20200301.tif
        return (
            BandFile(path, folder, f"{text} {path.suffix.lower()}")
            if _RUN_OF_BANDS.fullmatch(folder)
            else None
        )
    start, end = runs[-1].span()
    rest = [word for word in f"{text[:start]} {text[end:]}".split() if not re.fullmatch(r"\d+m", word)]
    return BandFile(path, runs[-1][0], " ".join([*rest, path.suffix.lower()]))


def bands_with(file: BandFile) -> list[list[BandFile]]:
    """Return the files of the same acquisition: itself and those in its folder, then those in sister folders.

    Among sisters, those with finer cells come first.
    """

    def alike(folder: Path) -> list[BandFile]:
        return [other for other in _by_rest(listing_of(folder)).get(file.rest, ()) if other.path != file.path]

    def finest_first(files: list[BandFile]) -> list[BandFile]:
        return sorted(files, key=lambda other: cell_size_named(other.path))

    sisters = [other for folder in sister_folders(file.path, _names_a_band) for other in alike(folder)]
    return [[file, *finest_first(alike(file.path.parent))], finest_first(sisters)]


def acquisitions(files: Sequence[BandFile]) -> list[list[BandFile]]:
    """Gather the files that differ only in their bands, and lie in one folder or in sisters."""
    groups: dict[tuple[str, Path], list[BandFile]] = {}
    for file in files:
        folder = file.path.absolute().parent
        has_sisters = folder.name in (
            each.name for each in sister_folders(file.path, _names_a_band, own=True)
        )
        groups.setdefault((file.rest, folder.parent if has_sisters else folder), []).append(file)
    return list(groups.values())


@lru_cache(maxsize=32)
def _by_rest(listing: Listing) -> dict[str, list[BandFile]]:
    groups: dict[str, list[BandFile]] = {}
    for file in filter(None, map(as_band_file, listing.files)):
        groups.setdefault(file.rest, []).append(file)
    return groups


def _names_a_band(folder: str) -> bool:
    return bool(_RUN_OF_BANDS.search(folder))
