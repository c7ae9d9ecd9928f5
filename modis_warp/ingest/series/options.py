"""What a user may choose about stacking files, beside how each is read."""

from dataclasses import dataclass


@dataclass(frozen=True)
class SeriesOptions:
    """The keywords that `open_series` adds to those of `open_scene`."""

    date_format: str | None = None
    skip_unreadable: bool = False
