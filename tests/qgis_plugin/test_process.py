"""Finding, running and cancelling the program, as the plug-in does."""

import os
import re
import subprocess
import sys
from collections import defaultdict

import pytest

import modis_warp as mw
from modis_warp.output.qgis import write_style
from modis_warp.qgis_plugin import process
from modis_warp.qgis_plugin.arguments import Request, fill_image
from modis_warp.qgis_plugin.errors import Cancelled, PluginError
from modis_warp.qgis_plugin.outputs import dates_in, shared_range, writing_dates, writing_file
from modis_warp.qgis_plugin.program import environment_for, find_program
from tests.cli.running import names_in, wait_until, write_scene
from tests.gapfill.simulated import field, on_map

PROGRAM = [sys.executable, "-m", "modis_warp"]
NAME = "modis-warp.exe" if sys.platform == "win32" else "modis-warp"
START = """import sys; print('{"event": "start"}', file=sys.stderr, flush=True)\n"""


class Feedback:
    """Keeps what QGIS would be told, under the name of each method."""

    def __init__(self, cancel_when=lambda: False):
        self.isCanceled, self.told = cancel_when, defaultdict(list)

    def __getattr__(self, method):
        return self.told[method].append


def have_ended(pids):
    states = subprocess.run(["ps", "-o", "state=", "-p", pids], capture_output=True, text=True).stdout
    return set(states.split()) <= {"Z"}


def test_a_fill_reports_its_progress_and_warnings_in_spite_of_qgis_variables(tmp_path):
    (tmp_path / "click.py").write_text("raise ImportError('a package of QGIS')")
    (tmp_path / "proj.db").write_text("the tables of another release")
    spoiled = dict.fromkeys(("PYTHONHOME", "PYTHONPATH", "PROJ_LIB", "PROJ_DATA"), str(tmp_path))
    environment = environment_for(tmp_path / NAME, os.environ | spoiled)
    source, output, feedback = write_scene(tmp_path / "-a.tif"), tmp_path / "é 数.tif", Feedback()
    request = Request([source], effort="fast", further="--model gp")
    process.run(PROGRAM, fill_image(request, output, replace=False), environment, feedback)
    assert mw.open_result(output).rio.crs == "EPSG:32611"
    assert feedback.told["setProgressText"]
    assert any(1 < percent <= 100 for percent in feedback.told["setProgress"])
    (printed,) = feedback.told["pushConsoleInfo"]
    assert str(output) in printed
    # An earlier result is a doubtful input.
    process.run(PROGRAM, fill_image(Request([output]), source, replace=True), environment, feedback)
    assert any(str(output) in warning for warning in feedback.told["pushWarning"])


def test_a_netcdf_file_that_qgis_has_locked_is_read(tmp_path):
    fcntl, feedback = pytest.importorskip("fcntl"), Feedback()
    with write_scene(tmp_path / "a.nc").open("rb") as held:
        fcntl.flock(held, fcntl.LOCK_EX)
        process.run(PROGRAM, ["info", held.name], environment_for(tmp_path / NAME, os.environ), feedback)
    assert any("NetCDF" in line for line in feedback.told["pushConsoleInfo"])


def test_a_refusal_becomes_the_one_message(tmp_path):
    words, feedback = (
        fill_image(Request([tmp_path / "数.tif"]), tmp_path / "b.tif", replace=False),
        Feedback(),
    )
    with pytest.raises(PluginError, match=r"数\.tif"):
        process.run(PROGRAM, words, os.environ, feedback)
    assert not feedback.told["pushConsoleInfo"]


@pytest.mark.parametrize(
    ("code", "message"), [("pass", "older than this plug-in"), (START + "sys.exit(9)", "with status 9")]
)
def test_a_program_that_says_nothing_is_explained(code, message):
    with pytest.raises(PluginError, match=message):
        process.run([sys.executable, "-c", code], [], os.environ, Feedback())


def test_a_program_that_cannot_start_is_explained(tmp_path):
    with pytest.raises(PluginError, match="could not be started"):
        process.run([str(tmp_path / NAME)], [], os.environ, Feedback())


def test_other_lines_are_shown_and_later_events_are_passed_over():
    code = START + r"""sys.stderr.buffer.write(b'{"event": "new"}\n[1]\nHDF5 \xff\n')"""
    process.run([sys.executable, "-c", code], [], os.environ, feedback := Feedback())
    assert feedback.told == {"pushConsoleInfo": ["[1]", "HDF5 \ufffd"]}


def test_cancelling_a_fill_leaves_the_old_output_and_nothing_else(tmp_path):
    source, output = write_scene(tmp_path / "in.tif", (260, 260)), tmp_path / "out.tif"
    output.write_text("old")
    words = fill_image(Request([source], further="--tile-size 64 --samples 1000"), output, replace=True)
    with pytest.raises(Cancelled), writing_file(output, (".tif",), replace=True):
        process.run(PROGRAM, words, os.environ, Feedback(lambda: len(names_in(tmp_path)) > 2))
    assert names_in(tmp_path) == ["in.tif", "out.tif"]
    assert output.read_text() == "old"


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and ps")
def test_cancel_kills_a_deaf_program_with_its_worker_and_removes_its_files(tmp_path, monkeypatch):
    monkeypatch.setattr(process, "_SECONDS_TO_TIDY_UP", 0.1)
    partial, others = tmp_path / ".out[1].tif.0123abcd.partial", tmp_path / ".out[1].tif.earlier0.partial"
    others.touch()
    code = f"""{START}import os, signal, time
signal.signal(signal.SIGTERM, signal.SIG_IGN)
if worker := os.fork():
    print(os.getpid(), worker, sep=",", flush=True)
    os.mkdir({str(partial)!r})
time.sleep(600)"""
    feedback = Feedback(lambda: partial.exists() and feedback.told["pushConsoleInfo"])
    with pytest.raises(Cancelled), writing_file(tmp_path / "out[1].tif", (".tif",), replace=False):
        process.run([sys.executable, "-c", code], [], os.environ, feedback)
    assert names_in(tmp_path) == [others.name]
    wait_until(lambda: have_ended(feedback.told["pushConsoleInfo"][0]))


@pytest.mark.skipif(sys.platform == "win32", reason="uses POSIX signals and ps")
def test_cancel_kills_a_worker_that_has_outlived_the_program():
    code = f"""{START}import os, time
program = os.getpid()
if not os.fork():
    while os.getppid() == program:
        time.sleep(0.01)
    print(os.getpid(), flush=True)
    time.sleep(600)"""
    feedback = Feedback(lambda: feedback.told["pushConsoleInfo"])
    with pytest.raises(Cancelled):
        process.run([sys.executable, "-c", code], [], os.environ, feedback)
    wait_until(lambda: have_ended(feedback.told["pushConsoleInfo"][0]))


def test_nothing_is_replaced_unasked(tmp_path):
    (earlier := tmp_path / "filled_2020-03-01.tif").touch()
    for guard in (writing_file(earlier, (".tif",), replace=False), writing_dates(tmp_path)):
        with pytest.raises(PluginError, match="already"), guard:
            pass
    assert earlier.exists()


@pytest.mark.parametrize("mine", [[], ["notes.txt"]])
def test_an_unfinished_series_is_removed_but_not_the_users_files(tmp_path, mine):
    folder = tmp_path / "out"
    for name in mine:
        folder.mkdir()
        (folder / name).touch()
    with pytest.raises(Cancelled), writing_dates(folder):
        folder.mkdir(exist_ok=True)
        for name in ("filled_2020-03-01.tif", "filled_2020-03-01.qml", ".filled_2020-03-02.tif.0a.partial"):
            (folder / name).touch()
        raise Cancelled
    assert [path.name for path in tmp_path.rglob("*")] == ["out", *mine] * len(mine)


def test_what_the_user_saves_during_a_series_is_neither_a_date_nor_removed(tmp_path):
    with pytest.raises(Cancelled), writing_dates(tmp_path):
        (tmp_path / "filled_2020-03-01T103000.tif").touch()
        (tmp_path / "filled_2020-03-01_masked.tif").touch()
        (tmp_path / "filled_ndvi").mkdir()
        assert list(dates_in(tmp_path)) == ["2020-03-01T103000"]
        raise Cancelled
    assert names_in(tmp_path) == ["filled_2020-03-01_masked.tif", "filled_ndvi"]


def test_an_empty_date_does_not_stretch_the_colours_of_a_series(tmp_path):
    mw.write(on_map(field((12, 12)) * float("nan")), tmp_path / "empty.tif")
    write_style(tmp_path / "empty.tif", [1])
    ends = re.findall(r'classificationM..="(.+?)"', (tmp_path / "empty.qml").read_text())
    empty = tuple(map(float, ends))
    assert shared_range([(290, 300), empty, (295, 310)]) == (290, 310)
    assert shared_range([empty]) == shared_range([]) == empty


def test_the_program_is_sought_in_the_setting_then_the_path_then_the_usual_places(tmp_path, monkeypatch):
    monkeypatch.setattr("modis_warp.qgis_plugin.program._SHARED_FOLDERS", ())
    monkeypatch.chdir(tmp_path)
    environment = {"PATH": os.pathsep.join([".", str(tmp_path / "on path")])}

    def install(folder):
        (tmp_path / folder).mkdir(parents=True, exist_ok=True)
        (tmp_path / folder / NAME).touch(0o755)
        return tmp_path / folder / NAME

    in_working_folder = install(".")
    with pytest.raises(PluginError, match="pip install"):
        find_program("", environment, tmp_path)
    for folder in (".conda/envs/modis-warp/bin", ".local/bin", "on path"):
        assert install(folder) == find_program("", environment, tmp_path)
    assert find_program(f'"{in_working_folder}"', environment, tmp_path) == in_working_folder
    with pytest.raises(PluginError, match="is not a program"):
        find_program(str(tmp_path / "gone"), environment, tmp_path)
