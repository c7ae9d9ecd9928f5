"""Run modis-warp, pass its events on to QGIS, and stop it on Cancel."""

from __future__ import annotations

import json
import os
import queue
import signal
import subprocess
import sys
import threading
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import IO, Any, Protocol

from .errors import Cancelled, PluginError
from .program import WHERE_TO_SET

EVENTS_VERSION = 1
_SECONDS_BETWEEN_LOOKS = 0.1
_SECONDS_TO_TIDY_UP = 5

Event = dict[str, Any]


class Feedback(Protocol):
    """The part of `QgsProcessingFeedback` that is used here."""

    def isCanceled(self) -> bool: ...
    def setProgress(self, percent: float) -> None: ...
    def setProgressText(self, text: str) -> None: ...
    def pushInfo(self, text: str) -> None: ...
    def pushWarning(self, text: str) -> None: ...
    def pushConsoleInfo(self, text: str) -> None: ...


def run(
    program: Sequence[str], arguments: Sequence[str], environment: Mapping[str, str], feedback: Feedback
) -> None:
    """Return once the program has succeeded. However this ends, the program has ended too."""
    process = _start([*program, f"--events={EVENTS_VERSION}", *arguments], environment)
    started, task, errors = False, "", []
    try:
        for event in _events(process, feedback):
            kind = event["event"]
            if kind == "start":
                started = True
            elif kind == "progress":
                if event["task"] != task:
                    task = event["task"]
                    feedback.setProgressText(task)
                feedback.setProgress(100 * event["finished"])
            elif kind == "note":
                feedback.pushInfo(event["text"])
            elif kind == "warning":
                feedback.pushWarning(event["text"])
            elif kind == "error":
                errors.append(event["text"])
            elif kind == "printed":
                # The log is HTML, which would close up the spaces between a table's columns.
                feedback.pushConsoleInfo(event["text"].replace("  ", "\N{NO-BREAK SPACE}" * 2))
    except BaseException:
        _stop(process)
        raise
    if not started:
        raise PluginError(
            f"{program[0]} did not answer as modis-warp does. It may be older than this plug-in, or damaged. "
            f"Install it again, or choose another under {WHERE_TO_SET}."
        )
    if process.returncode:
        raise PluginError(
            "\n".join(errors)
            or f"modis-warp ended without a message, with status {process.returncode}. "
            "If the log above gives no cause, it may have run out of memory. Try a smaller extent."
        )
    for error in errors:
        feedback.pushWarning(error)


def _start(command: list[str], environment: Mapping[str, str]) -> subprocess.Popen[bytes]:
    try:
        return subprocess.Popen(
            command,
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.PIPE,
            env=environment,
            # In a group of its own it can be stopped with all its workers. Windows ignores this.
            start_new_session=True,
            creationflags=getattr(subprocess, "CREATE_NO_WINDOW", 0),
        )
    except OSError as error:
        raise PluginError(
            f"{command[0]} could not be started: {error.strerror}. If you chose hundreds of layers, choose "
            f"their folder. Otherwise install it again, or choose another under {WHERE_TO_SET}."
        ) from error


def _events(process: subprocess.Popen[bytes], feedback: Feedback) -> Iterator[Event]:
    """Yield the program's events until it ends. Any other line comes as the event "printed"."""
    heard: queue.SimpleQueue[Event | None] = queue.SimpleQueue()

    def listen(pipe: IO[bytes]) -> None:
        with pipe:
            for line in pipe:
                text = line.decode(errors="replace").rstrip()
                event = _event_in(text) if pipe is process.stderr else None
                heard.put(event or {"event": "printed", "text": text})
        heard.put(None)

    # Windows cannot wait for two pipes at once, so each has a thread.
    pipes = (process.stdout, process.stderr)
    for pipe in pipes:
        threading.Thread(target=listen, args=(pipe,), daemon=True).start()
    open_pipes = len(pipes)
    while open_pipes or process.poll() is None:
        if feedback.isCanceled():
            raise Cancelled("Cancelled.")
        with suppress(queue.Empty):
            if (event := heard.get(timeout=_SECONDS_BETWEEN_LOOKS)) is None:
                open_pipes -= 1
            else:
                yield event


def _event_in(line: str) -> Event | None:
    try:
        event = json.loads(line)
    except ValueError:
        return None
    return event if isinstance(event, dict) and "event" in event else None


def _stop(process: subprocess.Popen[bytes]) -> None:
    """End the program and its workers, which may outlive it and hold its pipes open."""
    if sys.platform == "win32":
        if process.poll() is not None:
            return
        # The program is a launcher, whose child does the work.
        taskkill = os.path.expandvars(r"%SystemRoot%\System32\taskkill.exe")
        with suppress(OSError):
            subprocess.run(
                [taskkill, "/PID", str(process.pid), "/T", "/F"],
                stdin=subprocess.DEVNULL,
                capture_output=True,
                creationflags=subprocess.CREATE_NO_WINDOW,
            )
        process.kill()
    else:
        process.terminate()
        with suppress(subprocess.TimeoutExpired):
            process.wait(_SECONDS_TO_TIDY_UP)
        with suppress(OSError):  # the group may be gone already
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
