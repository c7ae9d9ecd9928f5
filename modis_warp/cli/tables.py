"""Print scores on standard output."""

import json
import sys
from collections.abc import Mapping
from typing import Any

import click

from modis_warp.cli.console import printable, wrapped
from modis_warp.output import tables, verdict


def print_json(scores: Mapping[str, Any]) -> None:
    """Strict JSON: a score that is undefined is null, never NaN."""
    click.echo(json.dumps(scores, indent=2, allow_nan=False))


def print_score_line(scores: Mapping[str, Any]) -> None:
    """The scores over all cells."""
    _print(tables.score_table({f"{scores['cells']:,} cells": scores}, "Scored"))


def print_scores(scores: Mapping[str, Any]) -> None:
    """What `score` returned."""
    print_score_line(scores)
    if "layers" in scores:
        _print(tables.layer_table(scores))
    if "stations" in scores:
        _print(tables.score_table({row["station"]: row for row in scores["stations"]}, "Station"))
        _say(tables.describe_stations(scores))
    else:
        _print(tables.distance_table(scores))
    _say(tables.LEGEND)
    if "threat" in scores:
        _say(tables.describe_event(scores["threat"]))


def print_ranking(summary: Mapping[str, Any], units: str) -> None:
    """The summary of an evaluation."""
    if real_clouds := tables.real_clouds_table(summary):
        _say(tables.describe_real_clouds(summary) + "\n")
        _print(real_clouds)
    _say(tables.describe_holdout(summary) + "\n")
    _print(tables.ranking_table(summary))
    best = summary["models"][0]
    if whole_dates := tables.whole_dates_table(summary):
        click.echo("On the dates hidden whole:")
        _print(whole_dates)
    # A series has too many dates to list here. They are in the report, and in the JSON.
    if "layers" in best and "whole_dates" not in best:
        click.echo(f"By layer, for {best['model']}:")
        _print(tables.layer_table(best))
    _say(" ".join(verdict.sentences(summary, units)))
    _say(tables.LEGEND)
    _say(tables.describe_event(best["threat"]))


def _say(text: str) -> None:
    click.echo(wrapped(text, sys.stdout))


def _print(table: tables.Table) -> None:
    click.echo("\n".join(map(printable, table.as_text().split("\n"))) + "\n")
