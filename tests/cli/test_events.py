"""The lines of JSON that another program reads in place of our messages."""

import json

import modis_warp as mw
from tests.cli.running import run, write_scene
from tests.gapfill.simulated import CHEAP_FLAGS, field, on_map


def events_of(*arguments, status=0):
    outcome = run("--events", 1, *arguments, status=status)
    assert outcome.stderr.isascii()
    return [json.loads(line) for line in outcome.stderr.splitlines()], outcome.stdout


def test_a_fill_gives_its_version_and_then_its_progress(tmp_path):
    source = write_scene(tmp_path / "a.tif")
    (first, *rest), printed = events_of("fill", source, "-o", tmp_path / "b.tif", *CHEAP_FLAGS)
    assert first == {"event": "start", "version": 1, "release": mw.__version__}
    steps = [(event["task"], event["finished"]) for event in rest if event["event"] == "progress"]
    assert any(0 < finished < 1 for _, finished in steps)
    assert all(0 <= finished <= 1 for _, finished in steps)
    assert printed.startswith("Wrote ")


def test_a_warning_has_the_words_that_a_person_gets(tmp_path):
    mw.write(on_map(field((12, 12))), tmp_path / "whole.tif")
    command = ("fill", tmp_path / "whole.tif", "-o", tmp_path / "b.tif", "--overwrite", "--quiet")
    (_, warning), _ = events_of(*command)
    assert warning["event"] == "warning"
    assert run(*command).stderr == f"Warning: {warning['text']}\n"


def test_a_failure_is_an_event_and_keeps_its_exit_status(tmp_path):
    events, _ = events_of("fill", tmp_path / "数据.tif", "-o", tmp_path / "b.tif", status=1)
    assert events[-1]["event"] == "error"
    assert "数据.tif" in events[-1]["text"]
    (_, usage), _ = events_of("fill", "--no-such-flag", status=2)
    assert usage["event"] == "error"
    assert "--no-such-flag" in usage["text"]


def test_another_version_is_refused_before_any_event():
    assert '"event"' not in run("--events", 2, "doctor", status=2).stderr
