"""Ask NVIDIA's driver directly, which is far cheaper than importing CuPy to learn that there is no GPU."""

import ctypes
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from typing import NamedTuple

LIBRARY = "nvcuda.dll" if sys.platform == "win32" else "libcuda.so.1"
_CAPABILITY_MAJOR, _CAPABILITY_MINOR = 75, 76


class Card(NamedTuple):
    name: str
    capability: tuple[int, int]
    memory: int  # bytes
    uuid: str = ""  # the same in every process, whatever CUDA_VISIBLE_DEVICES says


class Driver(NamedTuple):
    cuda_version: tuple[int, int]  # the newest that it supports
    status: int  # of its start; 0 is success
    cards: tuple[Card, ...]  # those that this process may use


def find_driver() -> Driver | None:
    """The driver and its devices, or None if none is installed. No memory is taken on any device."""
    try:
        library = ctypes.CDLL(LIBRARY)
    except OSError:
        return None
    status = library.cuInit(0)
    version = _integer(library, "cuDriverGetVersion")
    count = 0 if status else _integer(library, "cuDeviceGetCount")
    cards = tuple(_card(library, ordinal) for ordinal in range(count))
    return Driver((version // 1000, version % 1000 // 10), status, cards)


@contextmanager
def hiding_idle_cupy() -> Iterator[None]:
    """Within the block, CuPy seems absent if it has no driver. Dask would import it all the same."""
    hidden = "cupy" not in sys.modules
    if hidden:
        try:
            ctypes.CDLL(LIBRARY)
            hidden = False
        except OSError:
            sys.modules["cupy"] = None  # type: ignore[assignment]
    try:
        yield
    finally:
        if hidden:
            del sys.modules["cupy"]


def _integer(library: ctypes.CDLL, function: str, *arguments: int) -> int:
    """What a driver function writes to its first argument, or 0 if it fails."""
    result = ctypes.c_int(0)
    library[function](ctypes.byref(result), *arguments)
    return result.value


def _card(library: ctypes.CDLL, ordinal: int) -> Card:
    device = _integer(library, "cuDeviceGet", ordinal)
    name, memory = ctypes.create_string_buffer(256), ctypes.c_size_t(0)
    library.cuDeviceGetName(name, len(name), device)
    library.cuDeviceTotalMem_v2(ctypes.byref(memory), device)
    uuid = ctypes.create_string_buffer(16)
    library.cuDeviceGetUuid(uuid, device)
    major, minor = (
        _integer(library, "cuDeviceGetAttribute", part, device)
        for part in (_CAPABILITY_MAJOR, _CAPABILITY_MINOR)
    )
    return Card(name.value.decode(errors="replace"), (major, minor), memory.value, uuid.raw.hex())
