"""What a user may choose about an evaluation. Light to import, so that `--help` can list the choices."""

from collections.abc import Sequence
from dataclasses import dataclass

PATTERNS = ("clouds", "blocks", "stripes", "random", "own")
DEFAULT_FRACTION = 0.2
EVENTS = ("below", "above")


@dataclass(frozen=True)
class Scoring:
    """The keywords of `score`, which describes them."""

    threshold: float | None = None
    event: str = "below"
    window: Sequence[int] | None = None


@dataclass(frozen=True)
class Trial:
    """Those keywords of `evaluate` that say which models to try, and which cells to hide from them."""

    models: str | Sequence[str] = ("auto",)
    holdout: str | None = None
    fraction: float | None = None
    gap_size: int | None = None
    observed: int | None = None
    series: bool = False
