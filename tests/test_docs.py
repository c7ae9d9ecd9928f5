"""The manual's examples run, its commands use real options, and its links lead somewhere."""

import re
import shlex
from pathlib import Path

import pytest
from click.testing import CliRunner

import modis_warp as mw
from modis_warp.cli.main import main
from modis_warp.sample.granule import write_demo_granule
from tests.evaluation.scenes import wavy_scene

ROOT = Path(__file__).parent.parent
PAGES = [ROOT / "README.md", ROOT / "data/README.md", *sorted(ROOT.glob("docs/*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(), re.DOTALL | re.MULTILINE)


def commands(page):
    lines = (line for block in blocks(page, "sh") for line in block.splitlines())
    return [shlex.split(line, comments=True)[1:] for line in lines if line.startswith("modis-warp ")]


def run_python(page):
    names = {"mw": mw}
    for block in blocks(ROOT / "docs" / page, "python"):
        exec(block, names)
    return names


@pytest.fixture(scope="module")
def demo(tmp_path_factory):
    folder = tmp_path_factory.mktemp("manual") / "demo"
    folder.mkdir()
    write_demo_granule(folder)
    return folder


def test_the_tutorial(demo, monkeypatch):
    monkeypatch.chdir(demo.parent)
    for words in commands(ROOT / "docs/tutorial.md"):
        expanded = [str(next(Path().glob(word))) if "*" in word else word for word in words]
        outcome = CliRunner().invoke(main, expanded)
        assert outcome.exit_code == 0, outcome.output
    assert Path("check.html").exists()
    assert (mw.open_result("band3.tif").status == 1).any()


def test_the_python_page(demo, monkeypatch):
    monkeypatch.chdir(demo.parent)
    names = run_python("python.md")
    assert names["again"].prediction.equals(names["result"].prediction)
    assert names["prediction"].mean[50] == pytest.approx(1, abs=0.1)


def test_the_examples_of_the_other_pages(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    scene = wavy_scene(30, 40)
    mw.write(scene, "scene.tif")
    mw.write(scene.where(scene < scene.max() - 1), "large.tif")
    assert set(run_python("evaluation.md")["evaluation"].scores) >= {"auto", "gp"}
    assert run_python("scaling.md")["result"].prediction.chunks
    assert run_python("paper.md")["sampled"].predict([0.9]).mean == pytest.approx(1, abs=0.2)
    assert run_python("outputs.md")["scene"].notnull().all()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_options_and_links_exist(page):
    for name, *words in commands(page):
        known = {
            flag
            for option in main.get_command(None, name).params
            for flag in (*option.opts, *option.secondary_opts)
        }
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= known
    for target, anchor in re.findall(r"\]\((?!http)([^)#]*)#?([^)]*)\)", page.read_text()):
        linked = page.parent / target if target else page
        assert linked.exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", linked.read_text(), re.MULTILINE)
            assert anchor in {
                re.sub(r"[^\w -]", "", heading).lower().replace(" ", "-") for heading in headings
            }


def test_every_public_name_loads_and_is_in_the_manual():
    manual = (ROOT / "docs/python.md").read_text()
    for name in set(mw.__all__) - {"__version__"}:
        assert getattr(mw, name).__name__ == name
        assert name in manual
