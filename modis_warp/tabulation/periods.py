"""Means of a table's rows over months, seasons or years."""

from typing import Any

import numpy as np
import pandas as pd

_SEASONS = ("DJF", "MAM", "JJA", "SON")


def period_of(date: Any, over: str) -> str:
    """The name of a date's period. A December counts to the winter of the next year."""
    return {
        "month": f"{date.year:04}-{date.month:02}",
        "season": f"{date.year + date.month // 12:04}-{_SEASONS[date.month % 12 // 3]}",
        "year": f"{date.year:04}",
        "all": "all",
    }[over]


def means_over(rows: pd.DataFrame, keys: list[str], samples: np.ndarray | None, over: str) -> pd.DataFrame:
    """Average the `rows` that have a ``mean`` and share a period and their `keys`. They are in time's order.

    `samples` is (rows, samples), of each row's mean. Without them the errors are averaged too, which is the
    error of the mean if all dates erred together, and so an upper bound.
    """
    known = rows["mean"].notna()
    periods = rows["time"].map({time: period_of(time, over) for time in rows["time"].unique()})
    groups = [periods.rename("period"), *(rows[key] for key in keys)]
    columns = rows[["mean", "standard_error", "observed_share"]].where(known)
    means = columns.groupby(groups, sort=False).mean()
    if samples is not None:
        # The samples of a place that was always observed are equal, which rounding would hide.
        spread = pd.DataFrame(samples - samples[:, :1], rows.index).where(known)
        means["standard_error"] = spread.groupby(groups, sort=False).mean().std(axis=1)
    return means.assign(dates=known.groupby(groups, sort=False).sum()).reset_index()
