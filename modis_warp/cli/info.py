"""`modis-warp info`"""

import json
import sys
from pathlib import Path
from typing import Any

import click

from modis_warp.cli import input_options, options
from modis_warp.cli.console import printable, progress_bar, width_of, wrapped
from modis_warp.core.files import is_store
from modis_warp.core.options import from_keywords


@click.command(cls=options.Command)
@click.argument("path", metavar="INPUT", type=options.INPUT)
@options.together(options.as_json, options.stacking, input_options.reading, options.quiet)
def info(path: Path, as_json: bool, **choices: Any) -> None:
    """Say what a file or a folder holds, and how much of it is gaps.

    A folder is previewed as a series: its layers, its dates, and the clear share of each date. The options
    for reading apply only to a folder.
    """
    if path.is_dir() and not is_store(path):
        description = _of_folder(path, choices)
    elif any(value is not False and value not in (None, ()) for value in choices.values()):
        raise click.UsageError("A file is described as it is. The options for reading are for a folder.")
    else:
        from modis_warp.jobs.info import describe_with_gaps

        description = describe_with_gaps(path)
    if as_json:
        click.echo(json.dumps(description, indent=2))
    else:
        _print(description)


def _of_folder(folder: Path, choices: dict[str, Any]) -> dict[str, Any]:
    from modis_warp.ingest.options import ReadOptions
    from modis_warp.ingest.series.options import SeriesOptions
    from modis_warp.jobs.series_info import describe_series

    reading, stacking = from_keywords(ReadOptions, choices), from_keywords(SeriesOptions, choices)
    with progress_bar() as progress:
        return describe_series(folder, reading, stacking, progress)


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
    if "clear_share" in row:
        return row | {"clear_share": f"{row['clear_share']:.1%}"}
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
