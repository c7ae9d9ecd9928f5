"""Run the program as a user would: in this process for speed, or in its own to be signalled."""

import signal
import subprocess
import sys
import time
from contextlib import contextmanager

from click.testing import CliRunner

from modis_warp.cli.main import main
from modis_warp.output.write import write
from tests.gapfill.simulated import gapped


def run(*arguments, status=0):
    outcome = CliRunner().invoke(main, [str(argument) for argument in arguments], catch_exceptions=False)
    assert status in (None, outcome.exit_code), outcome.output
    return outcome


@contextmanager
def start(*arguments):
    """The program in a process of its own, which is killed if it outlasts the block."""
    command = [sys.executable, "-m", "modis_warp", *map(str, arguments)]
    # A shell's background job ignores Ctrl-C, and so would its children, unless it is handled at the launch.
    before = signal.signal(signal.SIGINT, signal.default_int_handler)
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, text=True) as process:
        signal.signal(signal.SIGINT, before)
        try:
            yield process
        finally:
            process.kill()


def wait_until(condition, seconds=120):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline, "gave up waiting"
        time.sleep(0.01)


def write_scene(path, shape=(24, 30), seed=0):
    path.parent.mkdir(parents=True, exist_ok=True)
    write(gapped(shape, seed)[0], path, overwrite=True)
    return path


def names_in(folder):
    """The files in a folder, apart from the styles that go with GeoTIFFs."""
    return sorted(path.name for path in folder.iterdir() if path.suffix != ".qml")
