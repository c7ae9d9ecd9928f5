"""Results go to standard output; progress, notes and warnings to standard error. All text stays text."""

import logging
import sys
import unicodedata
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

import click

from modis_warp.core.progress import Progress, silent

if TYPE_CHECKING:
    from rich.console import Console

_PACKAGE_LOG = logging.getLogger("modis_warp")


def printable(text: str) -> str:
    """Replace what a terminal would obey or choke on: control characters, and bytes that are not text."""
    return "".join("?" if c != "\n" and unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def results() -> "Console":
    """The console for results, which never reads text as markup."""
    from rich.console import Console

    # A file or a pipe has no width to wrap at.
    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)


def be_quiet() -> None:
    """Show warnings and errors only."""
    _PACKAGE_LOG.setLevel(logging.WARNING)


def is_quiet() -> bool:
    """Say whether --quiet was given."""
    return not _PACKAGE_LOG.isEnabledFor(logging.INFO)


def announce(text: str) -> None:
    """Say on standard output what was done, unless --quiet was given."""
    if not is_quiet():
        click.echo(printable(text))


class _PlainHandler(logging.Handler):
    """Says each thing once: a fit and the fill that follows it may notice the same."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        if (line := prefix + printable(record.getMessage())) not in self._said:
            self._said.add(line)
            # A progress bar swaps sys.stderr, to print such lines above itself.
            print(line, file=sys.stderr, flush=True)


@contextmanager
def showing_log() -> Iterator[None]:
    """Within the block, print the package's notes and warnings."""
    handler, level = _PlainHandler(), _PACKAGE_LOG.level
    _PACKAGE_LOG.addHandler(handler)
    _PACKAGE_LOG.setLevel(logging.INFO)
    try:
        yield
    finally:
        _PACKAGE_LOG.removeHandler(handler)
        _PACKAGE_LOG.setLevel(level)


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a `Progress` that draws a bar on a terminal, and elsewhere names each stage once."""
    if is_quiet():
        yield silent
        return
    if not sys.stderr.isatty():
        yield lambda task, finished: _PACKAGE_LOG.info(f"{task}...")
        return

    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        bar = display.add_task("Starting", total=1)
        # Rich stops the clock of a bar that has once been full, and more stages may follow.
        yield lambda task, finished: display.update(
            bar, description=printable(task), completed=min(finished, 0.999)
        )
