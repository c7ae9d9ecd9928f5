"""Find the field that a quality rule names: in the input, or in a file that goes with it."""

import re
from collections.abc import Iterable
from pathlib import Path

from modis_warp.core.files import is_store
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.formats import exists, format_of, split_source
from modis_warp.ingest.layers import layer_names
from modis_warp.ingest.meaning.interpretation import Meaning
from modis_warp.ingest.meaning.quality import QualityRule, parse_quality
from modis_warp.ingest.meaning.surfaces import outside_of
from modis_warp.ingest.siblings import find_sibling
from modis_warp.ingest.spectral.band_files import as_band_file

FieldInFile = tuple[Path, str | None]  # a file, and the name of a field in it unless it has but one


def split_plane(field: str) -> tuple[str, int | None]:
    """Part ``NAME[2]`` into the name and the plane, counted from 1."""
    match = re.fullmatch(r"(.+)\[(\d{1,6})\]", field)
    return (match[1], int(match[2])) if match and not exists(field) else (field, None)


def find_field(path: Path, field: str, geolocation: Iterable[Path] = ()) -> FieldInFile:
    """Return where a rule's field is: in the input, its geolocation file, a file so named, or a sibling."""
    field = split_plane(field)[0]
    held = {file: layer_names(file) for file in (path, *geolocation)}
    for file, names in held.items():
        if (name := match_name(names, field, partly=False)) is not None:
            return file, name
    if field.isdecimal() and format_of(path) == "gdal":
        return path, field
    for text in (field, path.parent / field):
        other, variable = split_source(text)
        if exists(other) and (other.is_file() or is_store(other)):
            return other, variable
    for file, names in held.items():
        if (name := match_name(names, field, partly=True)) is not None:
            return file, name
    if sibling := find_sibling(path, field):
        return sibling, match_name(layer_names(sibling), field, partly=True)
    if len(held[path]) == 1 and (own := as_band_file(path)) and f" {words(field)} " in f" {own.band} ":
        return path, None
    raise InputError(
        f"{path} has no field {field!r}, or more than one like it, and no file beside it is named so. "
        f"Name a quality file, or one of: {', '.join(name for names in held.values() for name in names)}."
    )


def find_outside_rule(path: Path, meaning: Meaning) -> tuple[QualityRule, FieldInFile, str] | None:
    """Return the rule for the cells outside a measurement, where its field is, and what they are."""
    if (outside := outside_of(meaning)) is None:
        return None
    names, what = layer_names(path), outside.what
    for rule in map(parse_quality, outside.rules):
        name = match_name(names, rule.field, partly=" " in rule.field or "state" in rule.field)
        if name is not None:
            return rule, (path, name), what
        if format_of(path) == "gdal" and (sibling := find_sibling(path, rule.field, related=True)):
            return rule, (sibling, None), what
    return None


def match_name(names: list[str], field: str, *, partly: bool) -> str | None:
    """Return the one name that is `field` however it is spelt or, if `partly`, that holds it."""
    if field in names:
        return field
    wanted = words(field)
    found = [name for name in names if wanted in (words(name), words(name.rpartition("/")[2]))]
    if partly and not found:
        found = [name for name in names if wanted in words(name)]
    return found[0] if len(found) == 1 and wanted else None
