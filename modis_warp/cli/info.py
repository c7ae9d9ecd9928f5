"""`modis-warp info`"""

import json
from pathlib import Path
from typing import Any

import click

from modis_warp.cli import options
from modis_warp.cli.console import printable, results


@click.command()
@click.argument("path", metavar="INPUT", type=options.INPUT)
@options.as_json
def info(path: Path, as_json: bool) -> None:
    """Say what a file is, and which bands or fields it holds."""
    from modis_warp.ingest.formats import describe

    description = describe(path)
    if as_json:
        click.echo(json.dumps(description, indent=2))
    else:
        _print(description)


def _print(description: dict[str, Any]) -> None:
    """Plain facts first, and then a table for each list of records."""
    from rich import box
    from rich.table import Column, Table

    lists = {key: rows for key, rows in description.items() if _is_table(rows)}
    facts = Table.grid(Column(style="bold"), Column(overflow="fold"), padding=(0, 2))
    for key, value in description.items():
        if key not in lists and (text := _text(value)):
            facts.add_row(_heading(key), text)
    console = results()
    console.print(facts)
    for rows in lists.values():
        keys = dict.fromkeys(key for row in rows for key, value in row.items() if _text(value))
        table = Table(*(Column(_heading(key), overflow="fold") for key in keys), box=box.SIMPLE_HEAD)
        for row in rows:
            table.add_row(*(_text(row.get(key)) for key in keys))
        console.print(table)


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
