"""The `modis-warp` program: its commands, and how it ends when something goes wrong."""

import atexit
import gc
import io
import os
import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from importlib import import_module
from typing import Any

import click

from modis_warp.cli import events
from modis_warp.cli.console import Failure, printable, showing_log
from modis_warp.core.files import remove_unfinished
from modis_warp.core.wording import Message, as_flag
from modis_warp.errors import ModisWarpError
from modis_warp.version import __version__

# The command `fill` is the function `fill` in cli/fill.py, and so on. Those modules import heavy packages
# only inside their commands, so that `--help` answers at once.
_COMMANDS = ("demo", "info", "regrid", "fill", "evaluate", "score", "table", "doctor")


class _Terminated(KeyboardInterrupt):
    """SIGTERM, raised like Ctrl-C so that half-written files are removed on the way out."""


class _Program(click.Group):
    def main(self, *arguments: Any, **settings: Any) -> Any:
        # A pipe on Windows takes only the letters of a code page, and a file's name may have others.
        for stream in (sys.stdout, sys.stderr):
            if isinstance(stream, io.TextIOWrapper):
                stream.reconfigure(errors="backslashreplace")
        # Click would expand a series' wildcards too, even in quotes. `options.Command` expands the others.
        settings["windows_expand_args"] = False
        return super().main(*arguments, **settings)

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _COMMANDS:
            return None
        return getattr(import_module(f"modis_warp.cli.{cmd_name}"), cmd_name)

    def invoke(self, ctx: click.Context) -> Any:
        if ctx.params.pop("events") is None:
            return self._invoke(ctx)
        with events.sending():
            try:
                return self._invoke(ctx)
            except click.ClickException as failure:
                events.send("error", text=printable(failure.format_message()))
                ctx.exit(failure.exit_code)

    def _invoke(self, ctx: click.Context) -> Any:
        try:
            with _raising_on_sigterm(), _collecting_seldom(), showing_log():
                return super().invoke(ctx)
        except BrokenPipeError:
            raise  # Click ends quietly when the reader of a pipe has gone
        except (ModisWarpError, OSError) as error:
            raise Failure(Message.of(error).spelt(as_flag)) from error
        except MemoryError as error:
            raise Failure(
                "There is not enough memory. Use coarser cells, a smaller --tile-size, or fewer --samples."
            ) from error
        except KeyboardInterrupt as stop:
            remove_unfinished()
            if events.are_wanted():
                events.send("error", text="Interrupted.")
            else:
                click.echo("Interrupted.", err=True)
            sys.stdout.flush()
            # An ordinary exit would wait for Dask's threads to finish the tiles that they have begun.
            os._exit(128 + (signal.SIGTERM if isinstance(stop, _Terminated) else signal.SIGINT))


@contextmanager
def _collecting_seldom() -> Iterator[None]:
    """Imports make many objects that live on, and searching them for garbage takes up to a second."""
    before = gc.get_threshold()
    gc.set_threshold(100_000)
    atexit.unregister(gc.freeze)
    atexit.register(gc.freeze)
    try:
        yield
    finally:
        # Freezing and thawing moves all objects to the oldest generation, which is seldom searched.
        gc.freeze()
        gc.unfreeze()
        gc.set_threshold(*before)


@contextmanager
def _raising_on_sigterm() -> Iterator[None]:
    def stop(*_: object) -> None:
        raise _Terminated

    if threading.current_thread() is not threading.main_thread():
        yield
        return
    before = signal.signal(signal.SIGTERM, stop)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, before)


@click.group(cls=_Program, context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110})
@click.version_option(__version__, prog_name="modis-warp")
@click.option(
    "--events",
    type=click.Choice([str(events.VERSION)]),
    help="For other programs: write progress and messages as lines of JSON, in this version of their format.",
)
def main() -> None:
    """Fill gaps in satellite rasters, with honest standard errors.

    \b
    Start with:
      modis-warp demo
      modis-warp fill INPUT -o filled.tif
    """
