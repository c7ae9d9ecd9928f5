"""What `--events` writes on standard error, for a program that runs this one: a JSON object on each line.

| `event`                    | Other keys                                               |
|----------------------------|----------------------------------------------------------|
| `start`, always the first  | `version` of this format, and the `release`              |
| `progress`                 | `task`, and the share of it that is `finished`, 0 to 1   |
| `note`, `warning`, `error` | `text`, which is to be shown and never searched          |

A version may gain events and keys, so a reader passes over those that it does not know. Other libraries may
write lines that are no JSON. The exit status says whether the command succeeded.
"""

import json
import sys
from collections.abc import Iterator
from contextlib import contextmanager

from modis_warp.core.progress import Progress
from modis_warp.version import __version__

VERSION = 1

_wanted = False


def are_wanted() -> bool:
    """Say whether --events was given."""
    return _wanted


@contextmanager
def sending() -> Iterator[None]:
    """Within the block, events take the place of the lines that are meant for a person."""
    global _wanted
    _wanted = True
    try:
        send("start", version=VERSION, release=__version__)
        yield
    finally:
        _wanted = False


def send(event: str, **details: object) -> None:
    """Write one event. It is ASCII, which every code page has, and one write, which threads cannot part."""
    sys.stderr.write(json.dumps({"event": event, **details}) + "\n")
    sys.stderr.flush()


def progress() -> Progress:
    """Return a `Progress` that sends an event for each new task, and for each hundredth of it."""
    latest: tuple[str, float] | None = None

    def report(task: str, finished: float) -> None:
        nonlocal latest
        if (state := (task, round(float(finished), 2))) != latest:
            latest = state
            send("progress", task=task, finished=state[1])

    return report
