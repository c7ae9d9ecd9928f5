"""What every format yields: stored numbers, and what they mean."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from modis_warp.core.wording import Text
from modis_warp.ingest.meaning.interpretation import Meaning

Window = tuple[slice, ...]
# Says which rows and columns of a grid, given by its CRS, transform and shape, will be used.
Focus = Callable[[Any, Any, tuple[int, int]], Window | None]
Chunks = int | str | Sequence[int] | Mapping[str, int] | None
# Key of the `Notes` in the `encoding` of an image, from its reader until it becomes a scene.
NOTES = "reader_notes"


@dataclass(frozen=True)
class Field:
    """An array in a file, of shape (..., rows, columns). It holds no open file, so it can go to a worker."""

    path: Path
    label: str  # names the file, and the variable if need be, in messages
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Window], np.ma.MaskedArray]  # stored values, masked where the format itself has no value
    meanings: tuple[Meaning, ...]  # one for all the layers, or one for each
    has_mask: bool = False
    layers_together: int = 1  # so many layers of a cell are stored side by side
    in_memory: bool = False
    remembers: bool = False  # `read` fetches no cell twice

    def meaning_of(self, layer: int) -> Meaning:
        """Return the meaning of the layer at a flat index."""
        return self.meanings[layer if len(self.meanings) > 1 else 0]


@dataclass(frozen=True)
class Position:
    """Where a band lay in the 3-D field that it was taken from."""

    dimension: str  # empty if it has no name
    index: int
    count: int


@dataclass
class Notes:
    """What a reader has learnt of an image beside its values."""

    meanings: Sequence[Meaning] = ()
    positions: Sequence[Position | None] = ()  # of each band
    # Each reason why the quantity does not exist in some cells, and those cells, (rows, columns).
    outside: dict[str, np.ndarray] = field(default_factory=dict)
    geolocation: Path | None = None  # the file that placed it, which may hold quality fields too
    uncropped: tuple[int, ...] | None = None  # its rows and columns in the file, if it is a part
    why_empty: Text | None = None  # what to tell the user, if it holds no value at all

    @classmethod
    def joined(cls, parts: Sequence["Notes"]) -> "Notes":
        """The notes of several images stacked as bands."""
        notes = cls([meaning for part in parts for meaning in part.meanings])
        notes.why_empty = parts[0].why_empty if all(part.why_empty for part in parts) else None
        for part in parts:
            for reason, cells in part.outside.items():
                notes.put_outside(reason, cells)
        return notes

    def put_outside(self, reason: str, cells: np.ndarray) -> None:
        """Add cells, (rows, columns), to those outside."""
        self.outside[reason] = cells | self.outside.get(reason, False)
