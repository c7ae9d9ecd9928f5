"""What a user may choose about stacking files, beside how each is read."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any


@dataclass(frozen=True)
class SeriesOptions:
    """The keywords that `open_series` adds to those of `open_scene`."""

    date_format: str | None = None
    skip_unreadable: bool = False
    between: Sequence[Any] | None = None
    collection: str | None = None
