"""Markdown tables of scores over seeds, beside the paper's."""

from collections.abc import Iterable, Sequence

import numpy as np

Scores = dict[str, float]

# The paper's four scores, in its order.
HEADINGS = {"mape": "MAPE", "rmspe": "RMSPE", "crps": "CRPS", "interval_score": "IS"}


def print_table(title: str, header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    lines = ["| " + " | ".join(map(str, row)) + " |" for row in (header, ["---"] * len(header), *rows)]
    print(f"### {title}", "", *lines, "", sep="\n", flush=True)


def summary(numbers: Sequence[float], digits: int = 4) -> str:
    """The median, and the range if there are several."""
    median = f"{np.median(numbers):.{digits}f}"
    return (
        median if len(numbers) == 1 else f"{median} ({min(numbers):.{digits}f} to {max(numbers):.{digits}f})"
    )


def column(runs: Sequence[Scores], key: str) -> list[float]:
    return [run[key] for run in runs]


def score_cells(runs: Sequence[Scores], digits: int = 4) -> list[str]:
    """One cell for each of `HEADINGS`."""
    return [summary(column(runs, key), digits) for key in HEADINGS]


def wins(runs: Sequence[Scores], rivals: Sequence[Scores]) -> str:
    """On how many of the seeds that both saw the CRPS is below the rival's."""
    lower = [run["crps"] < rival["crps"] for run, rival in zip(runs, rivals, strict=False)]
    return f"{sum(lower)} of {len(lower)}"
