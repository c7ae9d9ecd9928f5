"""How long work reports on itself without knowing who listens."""

from collections.abc import Callable

# Called with what is being done and the share of it that is finished, from 0 to 1.
Progress = Callable[[str, float], None]


def silent(task: str, finished: float) -> None:
    """Report nothing."""
