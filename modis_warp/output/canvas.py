"""What all figures share: their look, the handling of users' text, and their rendering."""

import io
import textwrap
import warnings
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure

# In inches. Every figure can be drawn `narrow`, with its panels one below another, to be read on a phone.
WIDTH, NARROW_WIDTH = 11.0, 3.8
INK = "#22303f"
GAP = "#d9dde2"
_DOTS_PER_INCH, _NARROW_DOTS_PER_INCH = 140, 180
# Properties of any text that comes from a file: it is never read as mathtext or TeX.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}


def new_figure(height: float, narrow: bool) -> Figure:
    """An empty figure of one of the two widths."""
    width, dots = (NARROW_WIDTH, _NARROW_DOTS_PER_INCH) if narrow else (WIDTH, _DOTS_PER_INCH)
    return Figure(figsize=(width, height), dpi=dots, layout="constrained", facecolor="white")


def plain(text: str, limit: int) -> str:
    """One printable line of at most `limit` characters."""
    line = "".join(character if character.isprintable() else " " for character in text[: limit + 1])
    return line if len(line) <= limit else line[: limit - 1] + "…"


def two_lines(text: str, letters: int) -> str:
    """A label that fits so many `letters` a line. If it must be broken, units in brackets stay together."""
    line = plain(text, min(2 * letters, 90))
    name, _, units = line.rpartition(" (")
    if name and max(len(name), len(units) + 1) <= letters < len(line):
        return f"{name}\n({units}"
    return textwrap.fill(line, letters, break_on_hyphens=False)


def set_title(axes: Axes, title: str) -> None:
    """Title a panel. Dollar signs and backslashes are drawn as they are."""
    axes.set_title(plain(title, 60), loc="left", fontsize=11, fontweight="bold", color=INK, **LITERAL)


def png_bytes(figure: Figure) -> bytes:
    """The figure as a PNG image."""
    image = io.BytesIO()
    with warnings.catch_warnings():
        # A label in a script that the font lacks is drawn as boxes; the user can do nothing about it.
        warnings.filterwarnings("ignore", "Glyph .* missing from|Matplotlib currently does not support")
        figure.savefig(image, format="png", dpi="figure", metadata={"Software": None})
    return image.getvalue()
