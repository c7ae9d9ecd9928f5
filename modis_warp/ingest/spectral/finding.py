"""Work out which stored bands a request such as "red,nir" or "NDVI" needs, and where they are."""

import re
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import Attributes, words
from modis_warp.ingest.bands import Band, band_names_in
from modis_warp.ingest.formats import format_of
from modis_warp.ingest.naming.stamps import stamps_in
from modis_warp.ingest.products.facts import Product
from modis_warp.ingest.products.indices import INDICES, SpectralIndex, colour_of, common_name_in
from modis_warp.ingest.products.lookup import band_of, product_of, row_of
from modis_warp.ingest.siblings import cell_size_named
from modis_warp.ingest.spectral.band_files import BandFile, acquisitions, as_band_file, bands_with
from modis_warp.ingest.spectral.contents import Entry, contents_of

_LAST = 1000  # in the order of preference, for a band that its product's row does not list


@dataclass(frozen=True)
class StoredBand:
    """A band in a file."""

    path: Path
    selector: str | None  # what picks it out there; None if the file holds nothing else
    name: str  # in `words`
    common_name: str = ""
    preference: int = _LAST


@dataclass(frozen=True)
class WantedBand:
    """One band of a request: a stored band, or an `index` of several."""

    label: str
    parts: tuple[StoredBand, ...]
    index: SpectralIndex | None = None


@dataclass(frozen=True)
class Request:
    """The bands that are `wanted`, to be read one by one; or else the `band` to ask of the file's reader."""

    band: Band = None
    wanted: tuple[WantedBand, ...] = ()
    needs_calibration: bool = False  # it is an index of Level-1B, which must be read as reflectance


def find_wanted(path: Path, band: Band) -> Request:
    """Work out how to read `band` from a file, or from the files of its other bands."""
    asked, own = band_names_in(band), as_band_file(path)
    by_meaning = any(words(name) in INDICES or _common_name_asked(name) for name in asked)
    if not (by_meaning or (own and any(map(_pattern_of_number, asked)) and asked != ("1",))):
        return Request(band)
    product, labels = contents_of(path)
    if len(labels) > 1 and not by_meaning:
        return Request(band)
    row = row_of(product, *(name for _, name, _ in labels))
    inside = [_stored(path, selector, name, row, common) for selector, name, common in labels]
    if (selectors := _named_inside(asked, inside)) is not None:
        return Request(selectors[0] if len(selectors) == 1 else selectors)
    places = [inside]
    if own and (len(inside) == 1 or not any(each.common_name for each in inside)):
        groups = bands_with(own) if len(inside) == 1 else [[own]]
        row = row or row_of("", *(file.band for group in groups for file in group))
        places = [[_in_file(file, row) for file in group] for group in groups] + places
    wanted = [_wanted(name, places) for name in asked]
    if None not in wanted:
        bands = tuple({each.label: each for each in wanted if each}.values())
        level_1b = format_of(path) == "hdf4" and inside[0].name.startswith("band ")
        return Request(None, bands, level_1b and any(each.index for each in bands))
    known = [each for place in places for each in place if each.common_name]
    missing = asked[wanted.index(None)]
    if not known or not (words(missing) in INDICES or _common_name_asked(missing)):
        return Request(band)  # the reader knows other ways to name a band, and lists what it has
    index = INDICES.get(words(missing))
    lacking = [name for name in (index.bands if index else [missing]) if not _best(name, places)]
    raise InputError(
        f"{path} has no {' or '.join(lacking)} band{f' for {index.name}' if index else ''}, nor has a file "
        f"beside it. The bands there are {', '.join(dict.fromkeys(each.common_name for each in known))}. "
        + Message("Add the file, or choose another {--band}.")
    )


def wanted_among(label: str, product: str, entries: Sequence[Entry], band: Band) -> list[WantedBand]:
    """The same for named layers that are in no file: a Dataset's variables, or the assets of a STAC item."""
    row = row_of(product, *(name for _, name, _ in entries))
    stored = [_stored(Path(label), selector, name, row, common) for selector, name, common in entries]
    wanted = {}
    for name in band_names_in(band):
        named = [each for each in stored if words(each.selector or "") == words(name)]
        found = WantedBand(name, (named[0],)) if named else _wanted(name, [stored])
        if found is None:
            index = INDICES.get(words(name))
            lacking = [part for part in index.bands if not _best(part, [stored])] if index else []
            needs = f"{label} has no {' or '.join(lacking)} band for {name}. "
            listed = ", ".join(selector for selector, _, _ in entries)
            raise InputError(
                (needs if lacking else f"{label} has no band {name!r}. ")
                + Message("Choose with {--band} from: {listed}.", listed=listed)
            )
        wanted[found.label] = found
    return list(wanted.values())


def files_to_open(paths: Sequence[Path], band: Band) -> list[Path]:
    """Return a file for each part of a mosaic. A Sentinel-2 folder, or a file for each band, is one part."""
    files = []
    for path in paths:
        images = sorted(path.glob("GRANULE/*/IMG_DATA/**/*.jp2")) if path.is_dir() else []
        if images and not (chosen := one_for_each_acquisition(images, band)):
            named = [image for image in images if words(str(band)) in words(image.stem).split()]
            if not named:
                bands = dict.fromkeys(file.band.upper() for file in filter(None, map(as_band_file, images)))
                raise InputError(
                    f"{path} holds the bands {', '.join(bands)}. "
                    + Message("Choose with {--band} among them, or by names such as red,nir or NDVI.")
                )
            raise InputError(f"{path} has {band} as a file of its own. Name that file: {named[0]}.")
        files += chosen[0] if images and chosen else [path]
    chosen = one_for_each_acquisition(files, band) if len(files) > 1 else None
    if chosen is None:
        return files
    # A mosaic drops nothing in silence, so a file with none of the bands is left for its reader to refuse.
    return [file for file in files if file in (*chosen[0], *chosen[1]) or not as_band_file(file)]


def one_for_each_acquisition(paths: Sequence[Path], band: Band) -> tuple[list[Path], list[Path]] | None:
    """Of files that hold a band each, keep one of each acquisition. `find_wanted` finds the rest from it.

    Returns those, and the files of the acquisitions that have none of the bands. None if no file is named for
    a band that is wanted.
    """
    asked = band_names_in(band)
    files = list(filter(None, map(as_band_file, paths))) if asked and asked != ("1",) else []
    kept, lacking = [], []
    for group in acquisitions(files):
        row = row_of(product_of(Attributes(), group[0].path), *(file.band for file in group))
        stored = [_in_file(file, row) for file in sorted(group, key=lambda file: cell_size_named(file.path))]
        useful = [each.path for name in asked for each in _any_parts(name, stored)]
        if useful:
            kept.append(min(useful, key=cell_size_named))
        else:
            lacking += [file.path for file in group]
    return (kept, lacking) if kept else None


def _any_parts(name: str, stored: Sequence[StoredBand]) -> list[StoredBand]:
    """The band that is so named, or else whichever are at hand of the bands of such an index."""
    if best := _best(name, [stored]):
        return [best]
    index = INDICES.get(words(name))
    return list(filter(None, (_best(part, [stored]) for part in (index.bands if index else ()))))


def _stored(path: Path, selector: str | None, name: str, row: Product | None, common: str = "") -> StoredBand:
    preference, listed = band_of(row, name) or (_LAST, common_name_in(name))
    return StoredBand(path, selector, words(name), common or listed, preference)


def _in_file(file: BandFile, row: Product | None) -> StoredBand:
    # Some patterns of bands take in the words before them, as "sur_refl_b01" does.
    name = file.band if band_of(row, file.band) or not band_of(row, file.path.stem) else file.path.stem
    stored = _stored(file.path, None, name, row)
    return StoredBand(file.path, None, file.band, stored.common_name, stored.preference)


def _named_inside(asked: Sequence[str], inside: Sequence[StoredBand]) -> list[str] | None:
    """The file's own names for all that is asked, if each names one layer, or one on each date."""
    selectors = []
    for name in asked:
        found = [each for each in inside if each.selector and each.name == words(name)]
        if not found and (words(name) in INDICES or not name.isdecimal()):
            found = [each for each in inside if each.selector and _is_named(each, name)]
        if not found and _is_dated(inside):
            found = [each for each in inside if each.selector and _answers(each, name)]
        if not found or (len(found) > 1 and not _is_dated(found)):
            return None
        selectors += [each.selector for each in found if each.selector]
    return selectors


def _is_dated(bands: Sequence[StoredBand]) -> bool:
    return len(bands) > 1 and all(stamps_in(each.name) for each in bands)


def _is_named(stored: StoredBand, name: str) -> bool:
    """Say whether a layer's name ends with an index, or spells out a colour."""
    if words(name) in INDICES:
        return f" {stored.name}".removesuffix(" index").endswith(f" {words(name)}")
    return stored.common_name == common_name_in(stored.name) == words(name)


def _wanted(name: str, places: Sequence[Sequence[StoredBand]]) -> WantedBand | None:
    index = INDICES.get(words(name))
    label = index.name if index else _common_name_asked(name) or name
    if best := _best(name, places):
        return WantedBand(label, (best,))
    parts = [_best(part, places) for part in index.bands] if index else [None]
    return None if None in parts else WantedBand(label, tuple(filter(None, parts)), index)


def _best(name: str, places: Sequence[Sequence[StoredBand]]) -> StoredBand | None:
    """The band that best answers to a name, in the first of the `places` that has one."""
    for place in places:
        if found := [each for each in place if _answers(each, name)]:
            if _is_dated(found):
                raise InputError(
                    f"{found[0].path} has bands of several dates, so they can only be read one colour at a "
                    "time. Export the index itself, or a file for each date."
                )
            return min(found, key=lambda each: (each.preference, each.common_name != words(name)))
    return None


def _answers(stored: StoredBand, name: str) -> bool:
    if words(name) in INDICES:
        return _is_named(stored, name)
    if common := _common_name_asked(name):
        return common in (stored.common_name, colour_of(stored.common_name))
    number = _pattern_of_number(name)
    return number is not None and bool(re.search(rf"\b{number}\b", stored.name))


def _common_name_asked(name: str) -> str:
    """The common name that the user has spelt, in one way or another, with no other word."""
    return "" if re.search(r"refl|\bb\d|band|edge ?\d", words(name)) else common_name_in(name)


def _pattern_of_number(name: str) -> str | None:
    """A pattern for a band that is asked for as 4, B4, B04, SR_B4 or M11."""
    match = re.fullmatch(
        r"(?:(s[rt]) |sur refl |nadir reflectance |surfreflect )?(?:(b(?:and ?)?)|([im]))?0?(\d\d?a?)",
        words(name),
    )
    if match is None:
        return None
    return f"{f'{match[1]} ' if match[1] else ''}{match[3] or 'b(?:and ?)?'}0?{match[4]}"
