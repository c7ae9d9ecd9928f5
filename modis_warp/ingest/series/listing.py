"""Find the files of one series among all that lie in a folder, or that a wildcard caught."""

import glob
import logging
import os
import re
from collections import defaultdict
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

from modis_warp.core.files import is_store
from modis_warp.core.wording import Message, Text
from modis_warp.errors import InputError
from modis_warp.ingest.attributes import words
from modis_warp.ingest.formats import describe, exists, format_of
from modis_warp.ingest.layers import layer_names
from modis_warp.ingest.naming.editions import superseded
from modis_warp.ingest.naming.layers import date_text, layer_of
from modis_warp.ingest.options import PathLike
from modis_warp.ingest.results import is_result
from modis_warp.ingest.spectral.band_files import as_band_file
from modis_warp.ingest.spectral.contents import contents_of
from modis_warp.ingest.spectral.finding import one_for_each_acquisition

logger = logging.getLogger(__name__)

_RASTERS = re.compile(
    r"\.(tiff?|hdf[45]?|he?[45]|nc4?|cdf|jp2|img|s?dat|bi[lp]|bsq|envi|vrt|asc|grd|rst|gri?b2?)",
    re.IGNORECASE,
)
_SIDECARS = re.compile(
    r"\.(xml|aux|ovr|msk|rrd|hdr|prj|tfw|wld|met|gri|rdc|txt|csv|(geo)?json|md|html|pdf|log|md5|sha256"
    r"|qml|qgz|shp|shx|dbf|cpg|py|r|sh|rdata|part(ial)?|crdownload)",
    re.IGNORECASE,
)
_PICTURES = re.compile(r"\.(jpe?g|png)", re.IGNORECASE)
_SIGNATURES = (b"II*\0", b"MM\0*", b"II+\0", b"MM\0+", b"\x0e\x03\x13\x01", b"\x89HDF", b"CDF\1", b"CDF\2")
_ANCILLARY = re.compile(
    r"(?<![a-z])(?:(?:detailed|summary|state)?qa|rely|qc|qf|dqf|quality|reliability|fmask|scl|(?:cloud)?mask|flags?|state|[sv][za]a|angle?"
    r"|zenith|azimuth|view time|day of (?:the )?year|doy|browse|thumb)(?![a-z])"
)
_GEOLOCATION = re.compile(r"m[oy]d03\b")


def as_paths(given: PathLike | Iterable[PathLike] | None) -> list[Path]:
    """One path or several, as a list."""
    return [Path(given)] if isinstance(given, str | os.PathLike) else [Path(path) for path in given or ()]


def is_wildcard(path: Path) -> bool:
    """Say whether `path` is a pattern that no shell has expanded."""
    return any(sign in str(path) for sign in "*?[") and not exists(path)


def rasters_in(given: Sequence[Path]) -> list[Path]:
    """Expand folders and wildcards, and leave out sidecars. A file that is named twice counts once."""
    files: list[Path] = []
    for path in given:
        if is_wildcard(path):
            matches = sorted(map(Path, glob.glob(str(path), recursive=True)))  # noqa: PTH207
            if not matches:
                raise InputError(f"No file matches {path}. Check the folder and the pattern.")
            files += rasters_in(matches)
        elif path.is_dir() and not is_store(path):
            files += _in_folder(path)
        else:
            files.append(path)
    for unwanted in (_SIDECARS, _PICTURES):
        files = [file for file in files if not unwanted.fullmatch(file.suffix)] or files
    if given and not files:
        raise InputError(f"{given[0]} holds no rasters. Name a folder of GeoTIFF, HDF or NetCDF files.")
    return list({os.path.realpath(file): file for file in files}.values())


def _in_folder(folder: Path) -> list[Path]:
    """The folder's own rasters, or if it has none but earlier results, those of its subfolders."""
    entries = sorted(entry for entry in folder.iterdir() if not entry.name.startswith("."))
    own = [entry for entry in entries if (is_store(entry) if entry.is_dir() else _is_raster(entry))]
    folders = [entry for entry in entries if entry.is_dir() and not (entry.is_symlink() or is_store(entry))]
    if own and not (folders and all(map(is_result, own))):
        return own
    below = [file for each in folders for file in _in_folder(each)]
    return own if own and all(map(is_result, below)) else below


def _is_raster(path: Path) -> bool:
    if _RASTERS.fullmatch(path.suffix):
        return True
    if _SIDECARS.fullmatch(path.suffix):
        return False
    try:
        with path.open("rb") as file:
            return file.read(4) in _SIGNATURES or path.with_suffix(".hdr").exists()
    except OSError:
        return False


def choose_layer(
    files: Sequence[Path], band: object, date_format: str | None, fields: Sequence[str] = ()
) -> tuple[list[Path], bool]:
    """Return the files of one layer, and whether it was `band` that chose them by their names.

    Only files that share a date can be rivals, so names may otherwise vary as they like. Files that are
    named for one of the rules' `fields` are no rivals.
    """
    layers: dict[str, list[Path]] = defaultdict(list)
    # Sentinel-2 keeps masks, named for their bands, and weather in folders of their own.
    images = [file for file in files if file.parent.name not in ("QI_DATA", "AUX_DATA")] or files
    images = _without_results(images)
    by_bands = _by_their_bands(images, band, date_format)
    for file in by_bands or images:
        layers[layer_of(file, date_format)].append(file)
    if len(layers) > 1:
        located = [k for k, paths in layers.items() if _GEOLOCATION.match(paths[0].name.lower())]
        _leave_out(layers, located, Message("geolocation, which {--geolocation} can use"))

    rivals = _rivals(layers, date_format)
    shared = set.intersection(*(set(layer.split()) for layer in rivals)) if rivals else set()
    named = _named_by(band, layers)
    if rivals:
        by_name = 0 < len(named) < len(layers) or (bool(named) and not _answers_to(min(images), band))
    else:  # names may vary, so they count only if the files have no such band within them
        others = [paths[0] for layer, paths in layers.items() if layer not in named] or images[:1]
        by_name = bool(named) and not by_bands and not any(_answers_to(path, band) for path in others[:3])
    if by_name:
        layers = {layer: layers[layer] for layer in named}
    ancillary = [
        layer
        for layer in _rivals(layers, date_format)
        # Of words such as "day of the year", some may be in every name.
        if any(not set(term.split()) <= shared for term in _ANCILLARY.findall(layer))
    ]
    _leave_out(layers, ancillary, Message("quality or other ancillary layers, which {--quality} can use"))
    for field in fields:
        _leave_out(layers, _named_by(field, _rivals(layers, date_format)), f"the rule's {field}")
    _refuse_overlapping(layers, shared, date_format)
    kept = {file for paths in layers.values() for file in paths}
    return [file for file in files if file in kept], by_name and not by_bands and not _holds(min(kept), band)


def without_earlier_editions(files: list[Path]) -> list[Path]:
    """Of a date that was processed twice, keep the newer files."""
    if later := superseded(files):
        first, newer = next(iter(later.items()))
        others = f", and so are {len(later) - 1:,} more files" if len(later) > 1 else ""
        logger.info(f"{first} is left out, since it was processed again as {newer}{others}.")
    return [file for file in files if file not in later]


def _by_their_bands(files: Sequence[Path], band: Any, date_format: str | None) -> list[Path]:
    """Where each band has a file, keep one for each acquisition. Returns nothing if that is not so."""
    if (found := one_for_each_acquisition(files, band)) is None:
        return []
    kept, lacking = found
    dates = {_date_of(file, date_format) for file in kept}
    if missed := [file for file in lacking if _date_of(file, date_format) not in dates]:
        more = len({_date_of(file, date_format) for file in missed}) - 1
        others = f", and so are {more:,} more" if more else ""
        logger.warning(f"The date of {missed[0]} has no file of {band}, and is left out{others}.")
    # Any other file of such a date is another layer of it. A file of another date may hold all its bands.
    stacks = [
        file
        for file in files
        if not as_band_file(file)
        and _date_of(file, date_format) not in dates
        and not _ANCILLARY.search(layer_of(file))
    ]
    return [*kept, *stacks]


def _answers_to(path: Path, band: Any) -> bool:
    """Say whether a file's own reader would find `band` in it. One that cannot be read is named later."""
    try:
        entries = contents_of(path)[1]
    except InputError:
        return True
    names = [words(text) for selector, name, _ in entries for text in (selector, name)]
    is_part = format_of(path) != "gdal" and any(words(str(band)) in name for name in names)
    return is_part or words(str(band)) in names or str(band).isdecimal()


def _date_of(path: Path, date_format: str | None) -> object:
    # Where each date has a folder, the names within need none.
    return date_text(path, date_format) or date_text(path.absolute().parent) or path


def _without_results(files: Sequence[Path]) -> list[Path]:
    """Leave out earlier results, unless there is nothing else. A batch names them as their inputs."""
    results = list(filter(is_result, files))
    if not 0 < len(results) < len(files):
        return list(files)
    others = f" and {len(results) - 1:,} more" if len(results) > 1 else ""
    logger.info(f"Left out of the series as earlier results: {results[0].name}{others}.")
    left_out = set(results)
    return [file for file in files if file not in left_out]


def _holds(path: Path, band: object) -> bool:
    """Say whether a file has several fields, and among them one named `band`."""
    try:
        names = [words(name.rpartition("/")[2]) for name in layer_names(path)]
    except InputError:
        return False
    return len(names) > 1 and not str(band).isdecimal() and words(str(band)) in names


def _leave_out(layers: dict[str, list[Path]], unwanted: Sequence[str], what: Text) -> None:
    if unwanted and len(unwanted) < len(layers):
        files = [file for layer in unwanted for file in layers.pop(layer)]
        others = f" and {len(files) - 1:,} more" if len(files) > 1 else ""
        logger.info("Left out of the series as " + what + f": {files[0].name}{others}.")


def _named_by(band: object, layers: Iterable[str]) -> list[str]:
    """The layers whose names hold the words of `band`; at best, as their last."""
    if not isinstance(band, str | int) or not (asked := words(str(band))):
        return []
    spellings = [
        asked,
        *(f"{b}{int(asked):0{n}}" for b in ("b", "band") for n in (1, 2) if asked.isdecimal()),
    ]
    # A bare number is a band within the files, unless their names spell it as a band.
    spellings = spellings[1:] if asked.isdecimal() else spellings
    holding = [layer for layer in layers if any(f" {text} " in f" {layer} " for text in spellings)]
    return [layer for layer in holding if f" {layer}".endswith(tuple(f" {s}" for s in spellings))] or holding


def _by_date(layers: dict[str, list[Path]], date_format: str | None) -> list[dict[str, Path]]:
    """For each date that several layers share, a file of each."""
    dates: dict[object, dict[str, Path]] = defaultdict(dict)
    for layer, paths in layers.items():
        for path in paths:
            dates[_date_of(path, date_format)][layer] = path
    return [files for files in dates.values() if len(files) > 1]


def _rivals(layers: dict[str, list[Path]], date_format: str | None) -> list[str]:
    return sorted({layer for files in _by_date(layers, date_format) for layer in files})


def _refuse_overlapping(layers: dict[str, list[Path]], shared: set[str], date_format: str | None) -> None:
    """Files of one date and place are different things. Those of different places are tiles."""
    for files in {tuple(files): files for files in _by_date(layers, date_format)}.values():
        places = [place for place in map(_place_of, files.values()) if place is not None]
        if len(set(places)) < len(places):
            first, second, *_ = files.values()
            choices = ", ".join(
                "_".join([word for word in layer.split() if word not in shared] or layer.split())
                for layer in files
            )
            raise InputError(
                f"These files hold several layers for one date, such as {first.name} and {second.name}, "
                "and a series is of one. "
                + Message(
                    "Choose it with {--band} from: {choices}; or name its files alone.", choices=choices
                )
            )


def _place_of(path: Path) -> object:
    try:
        summary = describe(path)
    except InputError:
        return None  # it is named when it is read
    bounds = tuple(f"{edge:.6g}" for edge in summary.get("bounds", ()))
    swath = tuple(summary.get(key) for key in ("rows", "columns", "centre_longitude", "centre_latitude"))
    return summary.get("start_time"), summary.get("crs"), bounds or swath
