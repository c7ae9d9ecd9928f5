"""Results go to standard output; progress, notes and warnings to standard error. All text stays text."""

import logging
import shutil
import sys
import textwrap
import time
import unicodedata
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING, TextIO

import click

from modis_warp.cli import events
from modis_warp.core.messages import as_command
from modis_warp.core.progress import Progress, silent

if TYPE_CHECKING:
    from rich.console import Console

_PACKAGE_LOG = logging.getLogger("modis_warp")
_SECONDS_BEFORE_GUESSING = 2
_SECONDS_BETWEEN_LINES = 60


def printable(text: str) -> str:
    """Replace what a terminal would obey or choke on: control characters, and bytes that are not text."""
    return "".join("?" if c != "\n" and unicodedata.category(c) in ("Cc", "Cs") else c for c in text)


def results() -> "Console":
    """The console for results, which never reads text as markup."""
    from rich.console import Console

    return Console(markup=False, emoji=False, highlight=False, width=None if sys.stdout.isatty() else 200)


def width_of(stream: TextIO) -> int:
    """The columns of a terminal. A file or a pipe has no width to wrap at."""
    return shutil.get_terminal_size().columns if stream.isatty() else sys.maxsize


def wrapped(text: str, stream: TextIO, first: str = "", rest: str = "") -> str:
    """Make `text` printable, and break its lines between words only, so that a name can be copied whole."""
    wrapper = textwrap.TextWrapper(
        width_of(stream), first, rest, break_long_words=False, break_on_hyphens=False
    )
    return "\n".join(map(wrapper.fill, printable(text).split("\n")))


class Failure(click.ClickException):
    """The one message with which a command ends."""

    def show(self, file: object = None) -> None:
        click.echo(wrapped(f"Error: {self.message}", sys.stderr), err=True)


def be_quiet() -> None:
    """Show warnings and errors only."""
    _PACKAGE_LOG.setLevel(logging.WARNING)


def is_quiet() -> bool:
    """Say whether --quiet was given."""
    return not _PACKAGE_LOG.isEnabledFor(logging.INFO)


def announce(text: str) -> None:
    """Say on standard output what was done, unless --quiet was given."""
    if not is_quiet():
        click.echo(wrapped(text, sys.stdout))


class _PlainHandler(logging.Handler):
    """Says each thing once: a fit and the fill that follows it may notice the same."""

    def __init__(self) -> None:
        super().__init__()
        self._said: set[str] = set()

    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.capitalize()}: " if record.levelno >= logging.WARNING else ""
        if (line := prefix + printable(record.getMessage())) not in self._said:
            self._said.add(line)
            if events.are_wanted():
                kind = "error" if record.levelno >= logging.ERROR else "warning" if prefix else "note"
                events.send(kind, text=line.removeprefix(prefix))
            else:
                # A progress bar swaps sys.stderr, to print such lines above itself.
                print(wrapped(line, sys.stderr), file=sys.stderr, flush=True)


@contextmanager
def showing_log() -> Iterator[None]:
    """Within the block, print the package's notes and warnings."""
    handler, level = _PlainHandler(), _PACKAGE_LOG.level
    _PACKAGE_LOG.addHandler(handler)
    _PACKAGE_LOG.setLevel(logging.INFO)
    try:
        with as_command(shown=True):
            yield
    finally:
        _PACKAGE_LOG.removeHandler(handler)
        _PACKAGE_LOG.setLevel(level)


class Stage:
    """The stage that the work is in, and the time that it will still take at its pace so far."""

    def __init__(self, clock: Callable[[], float] = time.monotonic) -> None:
        self._clock = clock
        self.task, self.finished = "", 0.0
        self._start = self._latest = clock()
        self._finished_at_start = 0.0

    def update(self, task: str, finished: float) -> None:
        """A `Progress`. A new name, or a step back, starts a new stage."""
        if task != self.task or finished < self.finished:
            self._start, self._finished_at_start = self._clock(), finished
        elif finished == self.finished:
            return
        self.task, self.finished, self._latest = task, finished, self._clock()

    def time_left(self) -> str:
        """Such as "0:02:05 left", counting down between reports; empty until there is a pace."""
        spent, done = self._latest - self._start, self.finished - self._finished_at_start
        if spent < _SECONDS_BEFORE_GUESSING or done <= 0 or self.finished >= 1:
            return ""
        seconds = max(round(spent / done * (1 - self.finished) - (self._clock() - self._latest)), 1)
        return f"{seconds // 3600}:{seconds // 60 % 60:02}:{seconds % 60:02} left"


def _logging_progress() -> Progress:
    """For a log file: name each stage, and say once a minute how far a long one has come."""
    stage, said = Stage(), time.monotonic()

    def report(task: str, finished: float) -> None:
        nonlocal said
        stage.update(task, finished)
        _PACKAGE_LOG.info(f"{task}...")
        if time.monotonic() - said >= _SECONDS_BETWEEN_LINES and (left := stage.time_left()):
            said = time.monotonic()
            _PACKAGE_LOG.info(f"{task}: {finished:.0%}, {left}")

    return report


@contextmanager
def progress_bar() -> Iterator[Progress]:
    """Yield a `Progress` that draws a bar on a terminal, with the time left, and elsewhere logs lines."""
    if is_quiet():
        yield silent
        return
    if events.are_wanted():
        yield events.progress()
        return
    if not sys.stderr.isatty():
        yield _logging_progress()
        return

    from rich import progress as bars
    from rich.console import Console
    from rich.text import Text

    stage = Stage()

    # Rich's own column forgets the pace after half a minute, and one task may take longer.
    class TimeLeft(bars.ProgressColumn):
        def render(self, task: bars.Task) -> Text:
            return Text(stage.time_left(), style="progress.remaining")

    columns = (
        bars.SpinnerColumn(),
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
        TimeLeft(),
    )
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, soft_wrap=True)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:
        bar = display.add_task("Starting", total=1)

        def report(task: str, finished: float) -> None:
            stage.update(task, finished)
            # Rich stops the clock of a bar that has once been full, and more stages may follow.
            display.update(bar, description=printable(task), completed=min(finished, 0.999))

        yield report
