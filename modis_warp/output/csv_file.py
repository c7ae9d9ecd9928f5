"""Write a table as CSV that both programs and spreadsheets read rightly."""

from pathlib import Path

import pandas as pd

from modis_warp.core.files import replacing

# A spreadsheet takes a cell that starts with one of these for a formula, unless it is a plain number.
_FORMULA = r"^(?=\s*[=+\-@]|[\t\r])(?!-?\d+(?:\.\d+)?\Z)"


def as_csv(table: pd.DataFrame) -> str:
    """Commas, decimal points and ISO dates. A name that looks like a formula gets an apostrophe before it."""
    table = table.copy()
    for name, column in table.items():
        if column.dtype.kind == "O":
            table[name] = column.map(str).astype(object).str.replace(_FORMULA, "'", regex=True)
        elif column.dtype == float:
            table[name] = column.map("{:.8g}".format, na_action="ignore")
    return table.to_csv(index=False, lineterminator="\n")


def write_csv(table: pd.DataFrame, path: Path, *, overwrite: bool) -> None:
    text = as_csv(table)
    with replacing(path, overwrite=overwrite) as temporary:
        # Excel reads UTF-8 only after a byte-order mark, which plain ASCII can do without.
        temporary.write_text(text, "utf-8" if text.isascii() else "utf-8-sig", errors="replace", newline="")
