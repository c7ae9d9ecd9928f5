"""The zip that `make plugin` builds."""

import ast
import configparser
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

import modis_warp as mw

ROOT = Path(__file__).parents[2]
BARE_PYTHON = [sys.executable, "-I", "-S"]  # it sees the standard library alone


@pytest.fixture(scope="module")
def archive(tmp_path_factory):
    folder = tmp_path_factory.mktemp("zip") / "dist"
    subprocess.run([*BARE_PYTHON, ROOT / "scripts/build_plugin.py", folder], check=True)
    (path,) = folder.iterdir()
    with zipfile.ZipFile(path) as opened:
        yield opened


def test_it_is_one_package_that_describes_itself(archive):
    sources = {path.name for path in (ROOT / "modis_warp/qgis_plugin").iterdir() if path.is_file()}
    assert set(archive.namelist()) == {f"modis_warp_qgis/{name}" for name in sources}
    metadata = configparser.ConfigParser()
    metadata.read_string(archive.read("modis_warp_qgis/metadata.txt").decode())
    assert metadata["general"]["version"] == mw.__version__
    assert metadata["general"].getboolean("hasProcessingProvider")


def test_it_needs_only_python_3_9_and_qgis(archive):
    imported = set()
    for name in (name for name in archive.namelist() if name.endswith(".py")):
        for node in ast.walk(ast.parse(archive.read(name), feature_version=(3, 9))):
            if isinstance(node, ast.Import):
                imported |= {alias.name for alias in node.names}
            elif isinstance(node, ast.ImportFrom) and not node.level:
                imported.add(node.module)
    assert {name.partition(".")[0] for name in imported} - sys.stdlib_module_names == {"qgis", "processing"}


def test_it_loads_under_its_own_name(archive):
    code = "import sys; sys.path.insert(0, sys.argv[1]); from modis_warp_qgis import classFactory, process"
    subprocess.run([*BARE_PYTHON, "-c", code, archive.filename], check=True)
