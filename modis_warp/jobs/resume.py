"""Decide whether a batch's output is finished, is stale, or is not the batch's to replace.

Each output carries its own record, so the file and the claim that it is finished appear together.
"""

import hashlib
import json
import os
from collections.abc import Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any

from modis_warp.errors import InputError, OutputError
from modis_warp.ingest.formats import split_source
from modis_warp.ingest.results import read_record
from modis_warp.jobs.fill import FillJob
from modis_warp.version import __version__

ATTRIBUTE = "batch_record"
# Version 2 added the companions: quality files, and the sidecars of every raster. Only an earlier release
# wrote version 1, so such an output is the batch's own, and stale.
_RECORD_VERSION = 2
# Where and in what pieces a fill runs is no reason to repeat it.
_IMMATERIAL = ("device", "chunks")


def job_digest(job: FillJob) -> str:
    """A digest of all that shapes an output, beside its input and its companions. Files count by content."""
    choices = [__version__, _choices(job.reading), _choices(job.settings) | _choices(job.overlays)]
    return _digest(json.dumps([*choices, job.model_file], sort_keys=True, default=_named_contents).encode())


def _choices(options: Any) -> dict[str, Any]:
    """Only the options that are used, so that no output goes stale because another was added."""
    defaults = {field.name: field.default for field in fields(options) if field.name not in _IMMATERIAL}
    return {name: value for name in defaults if (value := getattr(options, name)) not in (defaults[name], ())}


def record_to_write(
    source: Path, output: Path, digest: str, companions: Sequence[Path] = (), *, overwrite: bool
) -> str | None:
    """Return the record for a new output, or None if the one that exists is finished."""
    before = _record_of(output) if output.exists() and not overwrite else None
    now: dict[str, Any] = {
        "version": _RECORD_VERSION,
        "job": digest,
        "place": _digest(os.fsencode(source.resolve())),
        "stamp": _stamp(source),
        "companion_stamp": _digest(repr([(path.resolve(), _stamp(path)) for path in companions]).encode()),
    }

    # An untouched file need not be read again, so that resuming a thousand granules is quick.
    def kept(key: str, *stamps: str) -> str | None:
        return before.get(key) if before and all(before.get(name) == now[name] for name in stamps) else None

    now["contents"] = kept("contents", "place", "stamp") or contents_digest(source)
    now["companions"] = kept("companions", "companion_stamp") or _digest(
        "".join(map(contents_digest, companions)).encode()
    )
    if before is not None:
        same = {key for key in now if before.get(key) == now[key]}
        if {"contents", "job", "companions"} <= same:
            return None
        if not {"contents", "place"} & same:
            raise OutputError(
                f"{output} exists already, and no batch made it from {source}. "
                "Choose another folder, or pass --overwrite to replace it."
            )
    return json.dumps(now)


def _stamp(path: Path) -> list[int]:
    """The size and the time of the last change; of a folder, those of the files in it."""
    try:
        statuses = [file.stat() for file in (path, *(path.rglob("*") if path.is_dir() else ()))]
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its name.") from error
    return [sum(status.st_size for status in statuses), max(status.st_mtime_ns for status in statuses)]


def _record_of(output: Path) -> dict[str, Any]:
    """The record in a file; empty if it has none that this version understands."""
    try:
        record = json.loads(read_record(output).get(ATTRIBUTE, "{}"))
    except (InputError, ValueError, TypeError):
        return {}
    return record if isinstance(record, dict) and record.get("version") in (1, _RECORD_VERSION) else {}


def _named_contents(source: Path) -> str:
    path, variable = split_source(source)
    return contents_digest(path) + (f":{variable}" if variable else "")


def contents_digest(path: Path) -> str:
    """A digest of the bytes of a file."""
    digest = hashlib.sha256()
    try:
        # Some raster formats are folders.
        for file in sorted(filter(Path.is_file, path.rglob("*"))) if path.is_dir() else [path]:
            with file.open("rb") as stream:
                digest.update(hashlib.file_digest(stream, "sha256").digest())
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    return digest.hexdigest()


def _digest(data: bytes) -> str:
    return hashlib.sha256(data).hexdigest()
