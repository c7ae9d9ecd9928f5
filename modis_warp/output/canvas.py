"""What all figures share: their look, the handling of users' text, and their rendering."""

import io
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

WIDTH = 11.0  # inches
INK = "#22303f"
GAP = "#d9dde2"
_DOTS_PER_INCH = 140
# Properties of any text that comes from a file: it is never read as mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(height: float) -> Figure:
    """An empty figure of the common width."""
    return Figure(figsize=(WIDTH, height), dpi=_DOTS_PER_INCH, layout="constrained", facecolor="white")


def plain(text: str, limit: int) -> str:
    """One printable line of at most `limit` characters."""
    line = "".join(character if character.isprintable() else " " for character in text[: limit + 1])
    return line if len(line) <= limit else line[: limit - 1] + "…"


def set_title(axes: Axes, title: str) -> None:
    """Title a panel. Dollar signs and backslashes are drawn as they are."""
    axes.set_title(plain(title, 60), loc="left", fontsize=11, fontweight="bold", color=INK, **LITERAL)


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG image."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes; the user can do nothing about it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi=_DOTS_PER_INCH, metadata={"Software": None})
    return image.getvalue()
