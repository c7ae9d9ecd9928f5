"""The parts of the site that nobody writes: its navigation, and the reference of commands and functions.

A page asks for a reference with a comment, which is invisible where the Markdown is read as it is.
"""

import inspect
import re
import shutil
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING

import click

import modis_warp as mw
from modis_warp.cli.main import main

if TYPE_CHECKING:
    from sphinx.application import Sphinx

# The other members of public classes serve the engine.
CLASSES_WITH_METHODS = ("FittedModel", "WarpedProcess")


def prose(text: str) -> str:
    """Help text as Markdown: on one line, with its flags as code and nothing taken for markup."""
    escaped = re.sub(r"([*_<>\[\]$])", r"\\\1", " ".join(text.split()))
    return re.sub(r"(?<![\w-])--[a-z][a-z-]*", r"`\g<0>`", escaped)


class OptionLists(click.HelpFormatter):
    """Writes the groups of options that `--help` prints, as Markdown."""

    @contextmanager
    def section(self, name: str) -> Iterator[None]:
        self.write(f"```{{rubric}} {name}\n```\n\n")
        yield

    def write_dl(self, rows: Iterable[tuple[str, str]], col_max: int = 30, col_spacing: int = 2) -> None:
        for flags, meaning in rows:
            self.write(f"`{flags}`\n: {prose(meaning)}\n\n")


def describe_command(name: str) -> str:
    program = click.Context(main, info_name="modis-warp", **main.context_settings)
    command = main.get_command(program, name)
    context = click.Context(command, program, name)
    parts = [
        f"## {name}",
        f"```\n{context.command_path} {' '.join(command.collect_usage_pieces(context))}\n```",
    ]
    for paragraph in inspect.cleandoc(command.help).split("\n\n"):
        # Click leaves a paragraph unwrapped if it begins with \b, as the examples do.
        is_example = paragraph.startswith("\b")
        parts.append(f"```sh\n{inspect.cleandoc(paragraph[1:])}\n```" if is_example else prose(paragraph))
    options = OptionLists()
    command.format_options(context, options)
    return "\n\n".join([*parts, options.getvalue()])


def commands() -> str:
    return "\n".join(map(describe_command, main.list_commands(click.Context(main))))


def functions() -> str:
    sections: dict[str, list[str]] = {"Functions": [], "Classes": []}
    for name in (name for name in mw.__all__ if not name.startswith("_")):
        if inspect.isclass(getattr(mw, name)):
            members = "\n   :members:" if name in CLASSES_WITH_METHODS else ""
            sections["Classes"].append(f".. autoclass:: modis_warp.{name}{members}")
        else:
            sections["Functions"].append(f".. autofunction:: modis_warp.{name}")
    return "\n".join(
        f"## {title}\n\n```{{eval-rst}}\n" + "\n\n".join(entries) + "\n```\n"
        for title, entries in sections.items()
    )


def navigation(readme: str) -> str:
    """A group of the sidebar for each row of the README's table of pages, under the names that it uses."""
    groups = []
    for part, links in re.findall(
        r"^\| (.+?) \| (\[.+) \|$", readme.partition("\n## Manual\n")[2], re.MULTILINE
    ):
        pages = (
            f"{title[0].upper()}{title[1:]} <{page}>"
            for title, page in re.findall(r"\[(.+?)\]\((.+?)\.md\)", links)
        )
        groups.append("\n".join(["```{toctree}", ":hidden:", f":caption: {part}", "", *pages, "```"]))
    return "\n\n".join(["", *groups])


def complete_page(app: "Sphinx", page: str, source: list[str]) -> None:
    references = {"commands": commands, "functions": functions}
    source[0] = re.sub(r"<!-- generated: (\w+) -->", lambda marker: references[marker[1]](), source[0])
    if page == app.config.root_doc:
        source[0] += navigation(source[0])


def add_front_page(app: "Sphinx", failure: Exception | None) -> None:
    if failure is None:
        shutil.copy(Path(app.outdir, f"{app.config.root_doc}.html"), Path(app.outdir, "index.html"))


def setup(app: "Sphinx") -> None:
    app.connect("source-read", complete_page)
    app.connect("build-finished", add_front_page)
