"""Set arrays aside for later: a few in memory, and the rest in a file that cannot outlast the process."""

import errno
import math
import mmap
import os
import shutil
import tempfile
import threading
import weakref
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import IO

import numpy as np

from modis_warp.core.cluster import cluster_client

MEMORY_BYTES = 128 * 2**20
# The output and other programs may need the same disk.
_SHARE_OF_DISK = 0.5
_IN_MEMORY = ("tmpfs", "ramfs")
_SHARING: "weakref.WeakSet[Scratch]" = weakref.WeakSet()  # those that use the temporary folder
_SHARING_LOCK = threading.Lock()

# Returns an array that was set aside, read-only. Of a file, only the cells in use take memory.
Kept = Callable[[], np.ndarray]


class Scratch:
    """Keeps so many bytes in `memory`, and then uses a nameless file, which lasts while anything in it does.

    By default the file is in the system's temporary folder, where such files together leave half free.
    In a `folder` that was named it may take all.
    """

    def __init__(self, memory: int | None = None, folder: Path | None = None) -> None:
        self._memory = MEMORY_BYTES if memory is None else memory
        self._folder, self._spared, self._end = folder, 0.0, 0
        self._file: IO[bytes] | None = None
        self._turn = threading.Lock()

    def keep(self, values: np.ndarray) -> Kept:
        """Set aside a copy of the `values`. Raise `OSError` if there is no room."""
        with self._turn:
            if values.nbytes <= self._memory:
                self._memory -= values.nbytes
                return partial(np.broadcast_to, values.copy(), values.shape)
            file, start = self._opened(values.nbytes), self._end
            file.seek(start)
            unwritten = np.ascontiguousarray(values).data.cast("B")
            while unwritten:
                unwritten = unwritten[file.write(unwritten) :]
            self._end += values.nbytes + -values.nbytes % np.dtype(np.float64).itemsize
        return partial(self._mapped, start, values.shape, values.dtype)

    def check_room(self, size: int) -> None:
        """Raise `OSError` unless so many more bytes fit."""
        with self._turn:
            if size > self._memory:
                self._opened(size - self._memory)

    def _opened(self, needed: int) -> IO[bytes]:
        if self._folder is None:
            self._folder = _folder_on_disk()
            with _SHARING_LOCK:
                _SHARING.add(self)
                taken = sum(each._end for each in _SHARING)
            self._spared = (shutil.disk_usage(self._folder).free + taken) * (1 - _SHARE_OF_DISK)
        if shutil.disk_usage(self._folder).free - needed < self._spared:
            raise OSError(errno.ENOSPC, f"it needs {(self._end + needed) / 2**20:,.1f} MiB of working space")
        if self._file is None:
            self._file = tempfile.TemporaryFile(buffering=0, dir=self._folder)  # noqa: SIM115
            weakref.finalize(self, self._file.close)
        return self._file

    def _mapped(self, start: int, shape: tuple[int, ...], dtype: np.dtype) -> np.ndarray:
        assert self._file is not None
        before = start % mmap.ALLOCATIONGRANULARITY
        length = before + math.prod(shape) * dtype.itemsize
        with self._turn:  # On Windows, mapping a file moves the place at which it is next written.
            pages = mmap.mmap(self._file.fileno(), length, access=mmap.ACCESS_READ, offset=start - before)
        return np.frombuffer(pages, dtype, offset=before).reshape(shape)


def local_scratch() -> Scratch | None:
    """Return a new `Scratch`, unless the work is for a cluster, whose workers could not see it."""
    return None if cluster_client() else Scratch()


def _folder_on_disk() -> Path:
    """Many systems hold their temporary folder in memory, and have /var/tmp for large files."""
    for folder in (tempfile.gettempdir(), "/var/tmp"):
        if os.access(folder, os.W_OK) and _file_system_of(Path(folder)) not in _IN_MEMORY:
            return Path(folder)
    raise OSError(errno.ENOSPC, "no temporary folder is on a disk")


def _file_system_of(folder: Path) -> str:
    """Only Linux says. Of the mounts above a folder, the deepest and latest is the one that holds it."""
    with suppress(OSError):
        mounts = (line.split() for line in Path("/proc/mounts").read_text(errors="replace").splitlines())
        kinds, folder = {Path(place): kind for _, place, kind, *_ in mounts}, folder.resolve()
        return next((kinds[place] for place in (folder, *folder.parents) if place in kinds), "")
    return ""
