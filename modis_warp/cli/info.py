"""`modis-warp info`"""

import json
import sys
from pathlib import Path
from typing import Any

import click

from modis_warp.cli import options
from modis_warp.cli.console import printable, width_of, wrapped


@click.command(cls=options.Command)
@click.argument("path", metavar="INPUT", type=options.INPUT)
@options.as_json
def info(path: Path, as_json: bool) -> None:
    """Say what a file is, which bands or fields it holds, and how much of each is gaps."""
    from modis_warp.jobs.info import describe_with_gaps

    description = describe_with_gaps(path)
    if as_json:
        click.echo(json.dumps(description, indent=2))
    else:
        _print(description)


def _print(description: dict[str, Any]) -> None:
    """Plain facts first, and then a table for each list of records."""
    lists = {key: rows for key, rows in description.items() if _is_table(rows)}
    facts = {_heading(key): _text(value) for key, value in description.items() if key not in lists}
    margin = max(map(len, facts)) + 2
    for heading, text in facts.items():
        if text:
            click.echo(wrapped(text, sys.stdout, heading.ljust(margin), " " * margin))
    for rows in lists.values():
        click.echo()
        _print_records([_with_gaps(row) for row in rows])


def _with_gaps(row: dict[str, Any]) -> dict[str, Any]:
    if (share := row.get("valid_share")) is None:
        return row
    gaps = "under 0.1%" if 0.999 < share < 1 else "over 99.9%" if 0 < share < 0.001 else f"{1 - share:.1%}"
    return dict(("gaps", gaps) if key == "valid_share" else (key, value) for key, value in row.items())


def _print_records(rows: list[dict[str, Any]]) -> None:
    """A table if it fits the terminal, and otherwise a paragraph for each row."""
    keys = dict.fromkeys(key for row in rows for key, value in row.items() if _text(value))
    cells = [[*map(_heading, keys)], *([_text(row.get(key)) for key in keys] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    lines = ["  ".join(map(str.ljust, line, widths)).rstrip() for line in cells]
    if max(map(len, lines)) <= width_of(sys.stdout):
        click.echo("\n".join(lines))
        return
    for name, *others in cells[1:]:
        details = "; ".join(f"{key}: {text}" for key, text in zip(cells[0][1:], others, strict=True) if text)
        click.echo(f"{name}\n{wrapped(details, sys.stdout, '    ', '    ')}")


def _is_table(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and all(isinstance(row, dict) for row in value)


def _heading(key: str) -> str:
    return printable(key.replace("_", " "))


def _text(value: Any) -> str:
    if isinstance(value, dict):
        return ", ".join(f"{_heading(key)}: {text}" for key, item in value.items() if (text := _text(item)))
    if isinstance(value, list | tuple):
        return ", ".join(_text(item) for item in value)
    if isinstance(value, bool):
        return "yes" if value else "no"
    if isinstance(value, float):
        return f"{value:.8g}"
    return "" if value is None else printable(str(value))
