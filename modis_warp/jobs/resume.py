"""Decide whether a batch's output is finished, is stale, or is not the batch's to replace.

Each output carries its own record, so the file and the claim that it is finished appear together.
"""

import hashlib
import json
import os
from pathlib import Path
from typing import Any

from modis_warp.core.options import as_keywords
from modis_warp.errors import InputError, OutputError
from modis_warp.ingest.results import read_record
from modis_warp.jobs.fill import FillJob
from modis_warp.version import __version__

ATTRIBUTE = "batch_record"
_RECORD_VERSION = 1


def job_digest(job: FillJob) -> str:
    """A digest of all that shapes an output, beside its input. A file counts by its contents."""
    # Where a fill runs is no reason to repeat it.
    filling = as_keywords(job.settings) | as_keywords(job.overlays)
    del filling["device"]
    reading = as_keywords(job.reading)
    del reading["chunks"]
    choices = [__version__, reading, filling, job.model_file]
    return _digest(json.dumps(choices, sort_keys=True, default=_contents).encode())


def record_to_write(source: Path, output: Path, digest: str, *, overwrite: bool) -> str | None:
    """Return the record for a new output, or None if the one that exists is finished."""
    try:
        status = source.stat()
    except OSError as error:
        raise InputError(f"{source} cannot be read: {error.strerror}. Check its name.") from error
    before = _record_of(output) if output.exists() and not overwrite else None
    now = {
        "version": _RECORD_VERSION,
        "job": digest,
        "place": _digest(os.fsencode(source.resolve())),
        "stamp": [status.st_size, status.st_mtime_ns],
    }
    # An untouched input need not be read again, so that resuming a thousand granules is quick.
    untouched = before is not None and all(before.get(key) == now[key] for key in ("place", "stamp"))
    now["contents"] = before.get("contents") if before and untouched else _contents(source)
    if before is not None:
        same = {key for key in now if before.get(key) == now[key]}
        if {"contents", "job"} <= same:
            return None
        if not {"contents", "place"} & same:
            raise OutputError(
                f"{output} exists already, and no batch made it from {source}. "
                "Choose another folder, or pass --overwrite to replace it."
            )
    return json.dumps(now)


def _record_of(output: Path) -> dict[str, Any]:
    """The record in a file; empty if it has none that this version understands."""
    try:
        record = json.loads(read_record(output).get(ATTRIBUTE, "{}"))
    except (InputError, ValueError, TypeError):
        return {}
    return record if isinstance(record, dict) and record.get("version") == _RECORD_VERSION else {}


def _contents(path: Path) -> str:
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
