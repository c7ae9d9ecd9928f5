"""Find the fields and files that go with an input: those that its quality rules name, and its sidecars."""

import re
import time
from collections.abc import Iterable
from contextlib import suppress
from functools import lru_cache
from pathlib import Path

from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.formats import exists, format_of, split_source
from modis_warp.ingest.gdal.files import opened
from modis_warp.ingest.gdal.tags import band_meanings
from modis_warp.ingest.layers import layer_names
from modis_warp.ingest.meaning.interpretation import Meaning
from modis_warp.ingest.meaning.quality import QualityRule
from modis_warp.ingest.meaning.surfaces import product_rules
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.shapes.vectors import shapefile_parts

Source = tuple[Path, str | None]  # a file, and the name of a field in it unless it has but one
Words = tuple[str, ...]

# Siblings may differ in their cell size, as Sentinel-2's do, and in the time at which they were made.
_INCIDENTAL = re.compile(r"\d+m|\d{13}")


def split_plane(field: str) -> tuple[str, int | None]:
    """Part ``NAME[2]`` into the name and the plane, counted from 1."""
    match = re.fullmatch(r"(.+)\[(\d{1,6})\]", field)
    return (match[1], int(match[2])) if match and not exists(field) else (field, None)


def find_field(path: Path, field: str, geolocation: Iterable[Path] = ()) -> Source:
    """Return where a rule's field is: in the input, its geolocation file, a file so named, or a sibling."""
    field = split_plane(field)[0]
    held = {file: layer_names(file) for file in (path, *geolocation)}
    for file, names in held.items():
        if (name := _match(names, field, partly=False)) is not None:
            return file, name
    if field.isdecimal() and format_of(path) == "gdal":
        return path, field
    for text in (field, path.parent / field):
        other, variable = split_source(text)
        if exists(other) and other.is_file():
            return other, variable
    for file, names in held.items():
        if (name := _match(names, field, partly=True)) is not None:
            return file, name
    if sibling := find_sibling(path, field):
        return sibling, _match(layer_names(sibling), field, partly=True)
    raise InputError(
        f"{path} has no field {field!r}, or more than one like it, and no file beside it is named so. "
        f"Name a quality file, or one of: {', '.join(name for names in held.values() for name in names)}."
    )


def find_outside_rule(path: Path, meaning: Meaning) -> tuple[QualityRule, Source, str] | None:
    """Return the rule for the cells outside a measurement, where its field is, and what they are."""
    rules = product_rules(meaning)
    names = layer_names(path) if rules else []
    for rule, what in rules:
        name = _match(names, rule.field, partly=" " in rule.field or "state" in rule.field)
        if name is not None:
            return rule, (path, name), what
        if format_of(path) == "gdal" and (sibling := find_sibling(path, rule.field, related=True)):
            return rule, (sibling, None), what
    return None


def _match(names: list[str], field: str, *, partly: bool) -> str | None:
    """Return the one name that is `field` however it is spelt or, if `partly`, that holds it."""
    if field in names:
        return field
    wanted = words(field)
    found = [name for name in names if wanted in (words(name), words(name.rpartition("/")[2]))]
    if partly and not found:
        found = [name for name in names if wanted in words(name)]
    return found[0] if len(found) == 1 and wanted else None


def find_sibling(path: Path, field: str, *, related: bool = False) -> Path | None:
    """Return the file beside `path` whose name is the same but for having `field` in one place.

    With `related`, a file that is called just `field` does not count.
    """
    try:
        changed = path.parent.stat().st_mtime
    except OSError:
        return None
    # A listing serves a whole series, once the folder has stood still for longer than its clock's tick.
    index = _siblings if time.time() - changed > 2 else _siblings.__wrapped__
    siblings = index(path.parent.absolute(), changed, path.suffix.lower(), _words(field))
    own = _words(path.stem)
    for shared in range(len(own), int(related) - 1, -1) if siblings else ():
        ends = [(own[:head], own[len(own) - shared + head :]) for head in range(shared + 1)]
        found = sorted({name for key in ends for name in siblings.get(key, ()) if name != path.name})
        if len(found) > 1 and not related:
            raise InputError(f"{' and '.join(found[:2])} could both be the {field} of {path}. Name the file.")
        if found:
            return path.parent / found[0] if len(found) == 1 else None
    return None


@lru_cache(maxsize=32)
def _siblings(
    folder: Path, changed: float, suffix: str, field: Words
) -> dict[tuple[Words, Words], list[str]]:
    """Return the files that have `field` in their names, under the words before and after it."""
    siblings: dict[tuple[Words, Words], list[str]] = {}
    with suppress(OSError):
        for file in folder.iterdir() if field else ():
            if file.suffix.lower() == suffix and field[-1] in file.name.lower():
                name = _words(file.stem)
                if starts := [at for at in range(len(name)) if name[at : at + len(field)] == field]:
                    siblings.setdefault((name[: starts[0]], name[starts[-1] + len(field) :]), []).append(
                        file.name
                    )
    return siblings


def _words(name: str) -> Words:
    return tuple(word for word in words(name).split() if not _INCIDENTAL.fullmatch(word))


def sidecars(path: Path) -> list[Path]:
    """Return the other files that GDAL reads with a raster: headers, world files, masks, a VRT's sources."""
    if parts := shapefile_parts(path):
        return parts
    found, waiting = {path.absolute(): None}, [path]
    while waiting:
        file = waiting.pop()
        with suppress(InputError):
            if format_of(file) == "gdal":
                with opened(file) as source:
                    new = [other for other in map(Path, source.files) if other not in found and exists(other)]
                    waiting += new if source.driver == "VRT" else []
                found |= dict.fromkeys(new)
    return list(found)[1:]


def files_read(path: Path, options: ReadOptions, fields: Iterable[str] = ()) -> list[Path]:
    """Return every other file that reading `path` opens, and those of further `fields` of it.

    What cannot be found is left for the reader to report.
    """
    files = [path]
    for field in (*(rule.field for rule in options.rules()), *fields):
        with suppress(InputError):
            files.append(find_field(path, field)[0])
    with suppress(InputError):
        if format_of(path) == "gdal":
            with opened(path, placed=False) as source:
                meanings = band_meanings(source, path, list(source.indexes)[:16])
            files += [found[1][0] for meaning in meanings if (found := find_outside_rule(path, meaning))]
    files = list(dict.fromkeys(files))
    return list(dict.fromkeys(files[1:] + [sidecar for file in files for sidecar in sidecars(file)]))
