"""The manual's commands use real options, its links lead somewhere, and its reference is whole."""

import re
import runpy

import click
import pytest

import modis_warp as mw
from modis_warp.cli.main import main
from tests.manual import PAGES, ROOT, commands

each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
COMMANDS = main.list_commands(click.Context(main))


def flags_of(name):
    options = (option for option in main.get_command(None, name).params if isinstance(option, click.Option))
    return {flag for option in options for flag in (*option.opts, *option.secondary_opts)}


@pytest.fixture(scope="module")
def generated():
    return runpy.run_path(str(ROOT / "docs/site/generated.py"))


@each_page
def test_options_and_links_exist(page):
    for name, *words in commands(page):
        assert {word for word in words if re.match(r"--?[a-z]", word)} <= flags_of(name)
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


@each_page
def test_the_options_that_the_text_names_exist(page):
    scripts = "".join(path.read_text() for path in ROOT.glob("scripts/*.py"))
    known = {"--help", "--host"}  # the second is Dask's
    known = known.union(*map(flags_of, COMMANDS), *(option.opts for option in main.params))
    if page.name in ("benchmarks.md", "series-model.md"):
        known |= set(re.findall(r'"(--[a-z-]+)"', scripts))
    assert set(re.findall(r"`(--[a-z-]+)", page.read_text())) <= known


@each_page
def test_the_scripts_that_the_text_names_exist(page):
    for name in re.findall(r"scripts/(\w+\.py)", page.read_text()):
        assert (ROOT / "scripts" / name).exists(), name


@pytest.mark.parametrize("name", COMMANDS)
def test_the_reference_has_every_option(generated, name):
    terms = re.findall(r"^`(-.*)`\n: \S", generated["describe_command"](name), re.MULTILINE)
    assert {flag for term in terms for flag in re.findall(r"--?[a-z-]+", term)} >= flags_of(name)
    assert f"`{name}`" in (ROOT / "docs/commands.md").read_text()


def test_the_navigation_has_every_page_once(generated):
    listed = re.findall(r"<(.+)>", generated["navigation"]((ROOT / "README.md").read_text()))
    assert sorted(ROOT / f"{page}.md" for page in ["README", *listed]) == sorted(PAGES)
