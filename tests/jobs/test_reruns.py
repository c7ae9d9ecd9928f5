"""What a second run says of a folder must be true."""

import json
import os
import tempfile
from hashlib import sha256
from pathlib import Path

import numpy as np
import pytest
import xarray as xr
from hypothesis import example, given, settings
from hypothesis import strategies as st

import modis_warp as mw
from modis_warp.jobs import batch
from modis_warp.jobs import fill as fill_job
from modis_warp.jobs.sinks import dates, file
from tests.cli.running import names_in, run
from tests.ingest.series.simulated import days, save_dates, series
from tests.makers import result_of


class Killed(BaseException):
    """Stands in for a kill, which no `except Exception` survives."""


def quick_fill(scene, overlays, settings, *_):
    """Stands in for the model. Like it, it depends on every value, on the masks and on the seed."""
    given = scene if overlays.masked is None else scene.where(~overlays.masked)
    filled = given.fillna(given.mean() + settings.seed)
    status = given.isnull().astype("u1")
    return xr.Dataset({"prediction": filled, "standard_error": status.astype("f4"), "status": status})


@pytest.fixture(scope="module", autouse=True)
def quickly():
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(fill_job, "fill_scene", quick_fill)
        patch.setattr(batch, "in_processes", lambda work, pairs, count: ((p, work(p)) for p in pairs))
        yield


class Archive:
    """Dated files with a mask each, and the things that happen to them and to their results."""

    def __init__(self, home, as_series):
        self.home, self.as_series, self.seed, self.edits = home, as_series, 0, 0
        self.out = home / "out"
        save_dates(home / "days", series(3))
        save_dates(home / "masks", np.isnan(series(3)[::-1]).astype("u1"), spelling="cloud_%Y-%m-%d.tif")

    def files(self, folder):
        return sorted((self.home / folder).glob("*.tif"))

    def pick(self, folder, at):
        files = self.files(folder)
        return files[at % len(files)] if files else None

    def command(self, out):
        if self.as_series:
            given = (self.home / "days", "--series", "--mask", self.home / "masks")
        else:
            given = (*self.files("days"), "--mask", self.files("masks")[0])
        return "fill", *given, "--seed", self.seed, "--workers", 1, "-o", f"{out}/"

    def new_values(self, path):
        self.edits += 1
        (made,) = save_dates(self.home / "new", series(1) + self.edits)
        path.write_bytes(made.read_bytes())

    def change_input(self, at):
        self.new_values(self.pick("days", at))

    def change_input_but_not_its_time(self, at):
        before = self.pick("days", at).stat()
        self.change_input(at)
        os.utime(self.pick("days", at), ns=(before.st_atime_ns, before.st_mtime_ns))

    def add_date(self, at):
        self.new_values(self.home / "days" / f"lst_2020-03-1{at}.tif")

    def add_second_pass(self, at):
        self.new_values(self.home / "days" / f"lst_2020-03-0{at + 1}T2200.tif")

    def remove_date(self, at):
        if len(self.files("days")) > 2:
            self.pick("days", at).unlink()

    def redate_input(self, at):
        self.pick("days", at).replace(self.home / "days" / f"lst_2020-03-2{at}.tif")

    def redate_mask(self, at):
        """The masks keep their order and their contents."""
        self.files("masks")[-1].replace(self.home / "masks" / f"cloud_2020-03-2{at}.tif")

    def change_option(self, at):
        self.seed += 1

    def remove_output(self, at):
        if output := self.pick("out", at):
            output.unlink()

    def rename_output(self, at):
        if output := self.pick("out", at):
            output.replace(self.out / f"kept_{at}.tif")

    def cut_output(self, at):
        if output := self.pick("out", at):
            os.truncate(output, max(output.stat().st_size - 100, 0))

    def kill_a_run(self, at):
        writes = iter(range(at))

        def write(*arguments, **keywords):
            if next(writes, None) is None:
                raise Killed
            mw.write(*arguments, **keywords)

        with pytest.MonkeyPatch.context() as patch:
            for sink in (dates, file):
                patch.setattr(sink, "write", write)
            try:
                run(*self.command(self.out), status=None)
            except Killed:
                return

    def rerun(self, at):
        run(*self.command(self.out), status=None)


_EVENTS = """change_input change_input_but_not_its_time add_date add_second_pass remove_date redate_input
redate_mask change_option remove_output rename_output cut_output kill_a_run rerun""".split()  # noqa: SIM905


@pytest.mark.parametrize("as_series", [True, False])
@settings(max_examples=int(os.environ.get("MODIS_WARP_EXAMPLES", 8)))
@given(st.lists(st.tuples(st.sampled_from(_EVENTS), st.integers(0, 2)), min_size=1, max_size=5))
@example([("redate_mask", 0)])
@example([("cut_output", 1), ("rename_output", 0)])
@example([("remove_date", 1), ("add_second_pass", 2)])
@example([("change_input_but_not_its_time", 1), ("kill_a_run", 1)])
def test_the_folder_equals_a_fresh_runs_or_the_command_says_how_it_differs(as_series, events):
    with tempfile.TemporaryDirectory() as home:
        archive = Archive(Path(home), as_series)
        run(*archive.command(archive.out))
        for event, at in events:
            getattr(archive, event)(at)
        last = run(*archive.command(archive.out), status=None)
        run(*archive.command(Path(home, "fresh")))

        fresh = {path.name: mw.open_result(path) for path in archive.files("fresh")}
        if last.exit_code:
            # The only refusal is of a file that the run cannot tell for its own.
            assert any(f"{name} exists already" in last.stderr for name in fresh), last.stderr
            return
        for name, expected in fresh.items():
            xr.testing.assert_equal(mw.open_result(archive.out / name), expected)
        for name in set(names_in(archive.out)) - set(fresh):
            assert name in last.stderr


@pytest.mark.parametrize("suffix", ["tif", "nc"])
@pytest.mark.parametrize("as_series", [True, False])
def test_an_output_with_damaged_cells_is_made_again(tmp_path, suffix, as_series):
    archive = Archive(tmp_path, as_series)
    command = (*archive.command(archive.out), "--format", suffix)
    run(*command)
    output = sorted(archive.out.glob(f"*.{suffix}"))[1]
    expected, stored = mw.open_result(output), output.read_bytes()
    # As a copy leaves it that claimed its room, and then broke off.
    output.write_bytes(stored[: len(stored) * 3 // 4].ljust(len(stored), b"\0"))
    outcome = run(*command, status=None)
    assert output.name in outcome.stderr
    if outcome.exit_code == 0:
        xr.testing.assert_equal(mw.open_result(output), expected)
    assert suffix == "nc" or outcome.exit_code == 0


@pytest.mark.parametrize("as_series", [True, False])
def test_an_input_that_changes_while_it_is_read_leaves_no_result(tmp_path, monkeypatch, as_series):
    archive, aligned = Archive(tmp_path, as_series), fill_job.Job.open

    def open_and_change(*arguments):
        opened = aligned(*arguments)
        archive.change_input(0)
        return opened

    with monkeypatch.context() as patch:
        patch.setattr(fill_job.Job, "open", open_and_change)
        refusal = run(*archive.command(archive.out), status=1).stderr
    assert "2020-03-01.tif changed while it was being read" in refusal
    assert not list(archive.out.glob("*03-01.tif"))
    run(*archive.command(archive.out))


def digest(data):
    return sha256(data).hexdigest()


@pytest.mark.parametrize("known_by", ["place", "contents", "neither"])
@pytest.mark.parametrize(
    ("attribute", "version"), [("batch_record", 1), ("batch_record", 2), ("series_record", 1)]
)
def test_the_records_of_earlier_releases_mark_our_own_outputs(tmp_path, attribute, version, known_by):
    archive = Archive(tmp_path, attribute == "series_record")
    source = archive.files("days")[0]
    place, contents = str(source.resolve()), digest(sha256(source.read_bytes()).digest())
    if archive.as_series:
        known = {
            "place": digest(json.dumps([place]).encode()),
            "contents": digest(json.dumps([contents]).encode()),
        }
        output = archive.out / f"filled_{days(1)[0]}.tif"
    else:
        known, output = {"place": digest(os.fsencode(place)), "contents": contents}, archive.out / source.name
    record = {"version": version} | {key: value if key == known_by else "0" for key, value in known.items()}
    archive.out.mkdir()
    mw.write(result_of(mw.open_scene(source)).assign_attrs({attribute: json.dumps(record)}), output)
    run(*archive.command(archive.out), status=int(known_by == "neither"))
    assert ("made_from" in mw.open_result(output).attrs) == (known_by != "neither")


@pytest.mark.parametrize("day", ["2020-02-01", "2020-04-01"])
def test_a_result_that_is_named_like_the_inputs_is_no_date_of_the_series(tmp_path, day):
    first, *_ = save_dates(tmp_path, series(3))
    result = result_of(mw.open_scene(first))
    mw.write(result, tmp_path / f"lst_{day}.tif")
    mw.write(result, tmp_path / "filled.nc")
    np.testing.assert_array_equal(mw.open_series(tmp_path), series(3))
