"""Windows, containers and installations that lack something."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest

import modis_warp as mw
from modis_warp.core import files
from modis_warp.sample.hdfeos import DataSet, write_hdf4
from tests.cli.running import names_in, run, write_scene
from tests.gapfill.simulated import gapped

PACKAGE = Path(mw.__file__).parent
NAME = "José 数据"


def python(code, *arguments, **environment):
    command = [sys.executable, "-c", code, *map(str, arguments)]
    settings = {name: value for name, value in os.environ.items() if name != "NUMBA_CACHE_DIR"}
    settings |= {"PYTHONPATH": str(PACKAGE.parent)} | {
        name: str(value) for name, value in environment.items()
    }
    return subprocess.run(
        command, capture_output=True, text=True, errors="replace", env=settings, cwd=sys.prefix
    )


def command(*arguments, before="", **environment):
    return python(f"{before}\nfrom modis_warp.cli.main import main; main()", *arguments, **environment)


def test_every_format_goes_by_any_name(tmp_path):
    (folder := tmp_path / NAME).mkdir()
    scene = gapped((12, 16), 0)[0]
    for suffix in ("tif", "nc"):
        for _ in range(2):
            mw.write(scene, folder / f"{NAME}.{suffix}", overwrite=True)
        np.testing.assert_array_equal(mw.open_scene(folder / f"{NAME}.{suffix}"), scene)
    write_hdf4(folder / f"{NAME}.hdf", {"heat": DataSet(scene.to_numpy(), ("y", "x"))}, {})
    assert "heat" in run("info", folder / f"{NAME}.hdf").stdout
    assert names_in(folder) == [f"{NAME}.{suffix}" for suffix in ("hdf", "nc", "tif")]


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows has code pages")
def test_netcdf_on_a_disk_that_keeps_no_short_names(tmp_path, monkeypatch):
    monkeypatch.setattr("modis_warp.core.windows._short_name", lambda _: "")
    write_scene(tmp_path / "José/a.nc")
    with pytest.raises(mw.ModisWarpError, match="Work from within that folder"):
        write_scene(tmp_path / NAME / "a.nc")
    monkeypatch.chdir(tmp_path / NAME)
    assert mw.open_scene(write_scene(tmp_path / NAME / "a.nc")).shape == (24, 30)


def test_a_pipe_that_lacks_a_names_letters_gets_escapes(tmp_path):
    done = command("info", write_scene(tmp_path / "数据.tif"), PYTHONIOENCODING="cp1252")
    assert done.returncode == 0 and "\\u6570\\u636e.tif" in done.stdout, done.stderr


def test_wildcards_that_no_shell_expanded(tmp_path):
    for name in ("a1.tif", "a2.tif", "b[1].tif"):
        write_scene(tmp_path / name)
    run("regrid", tmp_path / "a?.tif", "--like", tmp_path / "b*.tif", "-o", tmp_path / "mosaic.nc")
    assert mw.open_scene(tmp_path / "mosaic.nc").source == "mosaic.nc"
    assert "a1.tif" in run("info", tmp_path / "a1*").stdout
    assert "b[1].tif" in run("info", tmp_path / "b[1].tif").stdout


@pytest.mark.skipif(sys.platform != "win32", reason="only Windows locks a file that is open")
def test_an_open_file_is_refused_before_the_work(tmp_path):
    source, output = write_scene(tmp_path / "in.tif"), write_scene(tmp_path / "out.tif")
    with output.open("rb"):
        refusal = run("fill", source, "-o", output, "--overwrite", status=1).stderr
    assert "open in another program" in refusal and "Reading" not in refusal


def test_the_work_is_kept_if_a_file_is_opened_meanwhile(tmp_path, monkeypatch):
    (path := tmp_path / "a.tif").write_text("old")
    with pytest.raises(mw.ModisWarpError, match="is kept as"), files.replacing(path, overwrite=True) as new:
        new.write_text("new")
        monkeypatch.setattr(files, "is_locked", lambda _: True)
    assert sorted(each.read_text() for each in tmp_path.glob("a*.tif")) == ["new", "old"]


def test_a_working_folder_is_not_private(tmp_path):
    (tmp_path / "plain").mkdir()
    with files.working_folder(tmp_path / "a.tif") as folder:
        assert folder.stat().st_mode == (tmp_path / "plain").stat().st_mode


def test_ctrl_c_just_as_the_working_folder_appears_leaves_nothing(tmp_path):
    strike = (
        "import modis_warp.output.geotiff as writer\n"
        "def interrupted(path, make=writer.working_folder):\n"
        "    block = make(path); block.__enter__(); raise KeyboardInterrupt\n"
        "writer.working_folder = interrupted"
    )
    done = command("regrid", write_scene(tmp_path / "in.tif"), "-o", tmp_path / "out.tif", before=strike)
    assert (done.returncode, names_in(tmp_path)) == (130, ["in.tif"])


def test_without_pyhdf_only_hdf4_is_refused(tmp_path):
    hdf = write_hdf4(tmp_path / "a.hdf", {"heat": DataSet(np.ones((4, 4), "f4"), ("y", "x"))}, {})
    code = (
        "import sys; sys.modules['pyhdf'] = None\n"
        "import modis_warp as mw, modis_warp.jobs.batch, modis_warp.jobs.info, modis_warp.jobs.regrid\n"
        "[getattr(mw, name) for name in mw.__all__]\n"
        "mw.write(mw.open_scene(sys.argv[1]), sys.argv[2]); mw.open_scene(sys.argv[2])\n"
        "try: mw.open_scene(sys.argv[3])\n"
        "except mw.ModisWarpError as error: print(error)"
    )
    done = python(code, write_scene(tmp_path / "a.tif"), tmp_path / "a.nc", hdf)
    assert done.stdout.startswith("HDF4 files need the package pyhdf"), done.stderr


@pytest.fixture
def installation(tmp_path):
    """A copy of the package with one more kernel, which is quick to compile, and a way to run that."""
    copy = Path(
        shutil.copytree(PACKAGE, tmp_path / "modis_warp", ignore=shutil.ignore_patterns("__pycache__"))
    )
    (copy / "engine/kernels/cpu/probe.py").write_text(
        "from modis_warp.engine.kernels.cpu.lanes import kernel\n"
        "from modis_warp.engine.kernels.probed import NUMBER\n"
        "@kernel\ndef number():\n    return NUMBER\n"
    )

    def run_kernel(number, **environment):
        (copy / "engine/kernels/probed.py").write_text(f"NUMBER = {number}\n")
        code = (
            "from modis_warp.engine.kernels.cpu.probe import number as f; print(f(), len(f.stats.cache_hits))"
        )
        return python(code, PYTHONPATH=tmp_path, PYTHONDONTWRITEBYTECODE=1, **environment)

    return copy, run_kernel


def test_a_kernel_is_kept_until_what_it_imports_changes(installation):
    copy, run_kernel = installation
    assert [run_kernel(number).stdout.split() for number in (1, 1, 2)] == [["1", "0"], ["1", "1"], ["2", "0"]]
    assert len(list(copy.glob("__pycache__/kernels-*"))) == 1


@pytest.mark.skipif(sys.platform != "linux", reason="the user's cache is moved by XDG_CACHE_HOME")
def test_kernels_run_where_nothing_can_be_written(installation, tmp_path):
    copy, run_kernel = installation
    # A file in a folder's place stops root too.
    (copy / "__pycache__").touch()
    done = run_kernel(3, XDG_CACHE_HOME=copy / "__pycache__")
    assert done.stdout.split() == ["3", "0"] and "Set NUMBA_CACHE_DIR" in done.stderr
