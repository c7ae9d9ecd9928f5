"""The record of what an output was made from, by which a second run knows whether it is finished.

Each output of a batch or of a folder of dates carries its own record, so the file and the claim that it is
finished appear together. docs/outputs.md describes the format.
"""

import hashlib
import json
import logging
import os
import zlib
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, fields
from pathlib import Path
from typing import Any

from rasterio.enums import Compression

from modis_warp.core.messages import gathering
from modis_warp.core.wording import Message, listed
from modis_warp.errors import InputError, OutputError
from modis_warp.ingest.formats import format_of, split_source
from modis_warp.ingest.gdal.files import opened
from modis_warp.ingest.naming.layers import date_text
from modis_warp.ingest.results import open_result, read_record
from modis_warp.jobs.guards import identity, stamp_of
from modis_warp.jobs.job import Job
from modis_warp.output.write import GEOTIFF_SUFFIXES, NETCDF_SUFFIXES
from modis_warp.version import __version__

logger = logging.getLogger(__name__)

ATTRIBUTE = "made_from"
_VERSION = 3
# The attributes that earlier releases wrote, and their versions. Such an output is our own, and stale.
_EARLIER = {"batch_record": (1, 2), "series_record": (1,)}
# Where and in what pieces a fill runs is no reason to repeat it.
_IMMATERIAL = ("device", "chunks")
_MOST_NAMED = 10

# For each file, how it stood when it was digested, and its digest.
Digests = Mapping[Path, tuple[object, str]]


@dataclass(frozen=True)
class RecordedInput:
    """One input, by digests, so that an output does not give away the layout of its maker's disk."""

    name: str
    place: str  # of its absolute path
    contents: str  # of its bytes; empty if it could not be read
    stamp: str = ""  # of its size and times, which spares an update reading it

    def is_unchanged(self, path: Path) -> bool:
        """Say whether `path` holds what this input held."""
        return self.stamp == _stamp_digest(path) or self.contents == _contents_digest(path)


@dataclass(frozen=True)
class Record:
    """What one output was made from."""

    inputs: tuple[RecordedInput, ...]  # its own: for a series, the files of its date
    options: str = ""  # a digest of the release and the options
    files: str = ""  # a digest of every file that was read, with its name: other dates, masks, sidecars

    def attributes(self) -> dict[str, str]:
        """The record as it is stored."""
        return {ATTRIBUTE: json.dumps({"version": _VERSION} | asdict(self))}

    @property
    def lists_inputs(self) -> bool:
        """The records of earlier releases do not: they have one digest for all the inputs of a date."""
        return bool(self.options)

    def has_contents_of(self, inputs: Sequence[Path]) -> bool:
        """Say whether the output was made from the bytes that these `inputs` hold, under whatever names."""
        now, then = sorted(map(_contents_digest, inputs)), {each.contents for each in self.inputs}
        return set(now) <= then or _digest(now) in then

    def matches(self, other: "Record") -> bool:
        """Say whether both describe the same result."""
        return (self.options, self.files) == (other.options, other.files)


def records_for(
    job: Job, inputs_by_output: Sequence[Sequence[Path]], files: Sequence[Path], ahead: Digests | None = None
) -> list[Record]:
    """Return the record of each output. Every date draws on the others, so all depend on all `files`."""
    contents, stamps = {}, {path: _stamp_digest(path) for inputs in inputs_by_output for path in inputs}
    for path in files:
        stamp, digest = (ahead or {}).get(path.absolute(), (None, ""))
        contents[path] = digest if stamp == stamp_of(path) else _contents_digest(path)
    # A name matters as much as the bytes do, since it says which date a file belongs to.
    named = _digest([(_dating_name(path, job.date_format), contents[path]) for path in files])
    return [
        Record(
            tuple(RecordedInput(p.name, place_digest(p), contents[p], stamps[p]) for p in inputs),
            options_digest(job),
            named,
        )
        for inputs in inputs_by_output
    ]


def options_digest(job: Job) -> str:
    """A digest of the release and of the options that were given. A file counts here by its name alone."""
    groups: list[Any] = [job.reading, job.settings, job.overlays, job.series]
    given = {
        field.name: value
        for options in filter(None, groups)
        for field in fields(options)
        # Defaults are left out, so that no output goes stale because an option was added.
        if field.name not in _IMMATERIAL
        and (value := getattr(options, field.name)) not in (field.default, ())
    }
    return _digest([__version__, given, job.model_file])


def digest_ahead(files: Iterable[Path]) -> Digests:
    """Digest once the files that many outputs share."""
    return {path.absolute(): (stamp_of(path), _contents_digest(path)) for path in files}


def stored_record(output: Path) -> Record | None:
    """The record in a file, or None if it has none that this release understands."""
    with suppress(InputError, ValueError, TypeError, KeyError), gathering():
        attributes = read_record(output)
        for name, versions in ({ATTRIBUTE: (_VERSION,)} | _EARLIER).items():
            if name not in attributes or (stored := json.loads(attributes[name]))["version"] not in versions:
                continue
            if name in _EARLIER:
                return Record((RecordedInput("", str(stored["place"]), str(stored["contents"])),))
            inputs = tuple(RecordedInput(**each) for each in stored["inputs"])
            return Record(inputs, stored["options"], stored["files"])
    return None


def is_finished(output: Path, record: Record, inputs: Sequence[Path]) -> bool:
    """Say whether `output` can stay. Refuse a file that was not made from any of its own `inputs`."""
    if not output.exists():
        return False
    before = stored_record(output)
    if before is not None and before.matches(record):
        return is_whole(output)
    # The first series record had one digest for all the places of a date, and one for all its contents.
    ours = {
        _digest(sorted(os.fsdecode(path.resolve()) for path in inputs)),
        _digest(sorted(each.contents for each in record.inputs)),
        *_digests_in(record),
    }
    if before is None or not ours & _digests_in(before):
        raise OutputError(
            f"{output} exists already, and was not made from {inputs[0]}, or is damaged. "
            + Message("Remove it, choose another folder, or pass {--overwrite} to replace it.")
        )
    return False


def is_whole(output: Path) -> bool:
    """Say whether all cells are sound. A copy that broke off still has its record, which comes first."""
    with suppress(InputError), gathering():
        if _tiles_match_checksums(output):
            open_result(output).count().compute(scheduler="synchronous")
            return True
    logger.warning(f"{output} is damaged or cut short, and is made again.")
    return False


def mention_others(folder: Path, known: Iterable[Path], level: int) -> None:
    """Name the recorded results in `folder` that are not `known` to this run. None is ever removed."""
    ours = set(map(identity, known))
    others = [
        path.name
        for path in sorted(folder.iterdir())
        if path.suffix.lower() in GEOTIFF_SUFFIXES + NETCDF_SUFFIXES
        and identity(path) not in ours
        and stored_record(path)
    ]
    if others:
        logger.log(
            level,
            f"{folder} also holds results of an earlier run, which this one neither made nor checked: "
            f"{listed(others, _MOST_NAMED)}. Remove them if their inputs are gone or renamed.",
        )


def _tiles_match_checksums(output: Path) -> bool:
    """GDAL may stop before the checksum of a compressed tile, and then reads a damaged one in silence."""
    if format_of(output) != "gdal":
        return True
    with opened(output, placed=False) as source, output.open("rb") as file:
        for (row, column), _ in source.block_windows(1) if source.compression == Compression.deflate else ():
            offset, size = (
                int(source.get_tag_item(f"BLOCK_{item}_{column}_{row}", "TIFF", 1) or 0)
                for item in ("OFFSET", "SIZE")
            )
            file.seek(offset)
            try:
                zlib.decompress(file.read(size))
            except zlib.error:
                return False
    return True


def _digests_in(record: Record) -> set[str]:
    return {digest for each in record.inputs for digest in (each.place, each.contents) if digest}


def _dating_name(path: Path, date_format: str | None) -> tuple[str, ...]:
    """The parts of a path that may give a file its date."""
    path = path.absolute()
    return date_text(path.parent, date_format), *path.parts[-1 - (date_format or "").count("/") :]


def place_digest(path: Path) -> str:
    return hashlib.sha256(os.fsencode(path.resolve())).hexdigest()


def _stamp_digest(path: Path) -> str:
    """A copy may keep a file's size and time, but no program can set the time at which its status changed."""
    try:
        return _digest([stamp_of(path), path.stat().st_ctime_ns])
    except OSError:
        return ""


def _contents_digest(path: Path) -> str:
    digest = hashlib.sha256()
    try:
        # Some raster formats are folders.
        for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError:
        return ""  # its reader will say what is wrong
    return digest.hexdigest()


def _digest(value: object) -> str:
    text = json.dumps(value, sort_keys=True, default=_name_and_variable)
    return hashlib.sha256(text.encode()).hexdigest()


def _name_and_variable(source: Path) -> tuple[str, str | None]:
    path, variable = split_source(source)
    return path.name, variable
