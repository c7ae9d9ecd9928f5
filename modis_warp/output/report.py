"""One self-contained HTML page: headings, text, tables and embedded figures. No script, no network."""

import base64
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from importlib import resources
from pathlib import Path

from jinja2 import Environment, StrictUndefined
from matplotlib.figure import Figure

from modis_warp.core.files import replacing
from modis_warp.output.canvas import png_bytes
from modis_warp.output.tables import Table
from modis_warp.version import __version__


@dataclass(frozen=True)
class Section:
    """A part of the page. Every string is shown as text, whatever markup it holds."""

    heading: str
    text: str
    table: Table | None = None
    figures: Sequence[Callable[..., Figure]] = ()  # each is called twice, with `narrow` false and true


def write_report(
    path: Path,
    *,
    title: str,
    subject: str,
    verdict: Sequence[str],
    basis: str,
    warnings: Sequence[str],
    sections: Sequence[Section],
    record: Mapping[str, object],
    condemned: bool = False,
    overwrite: bool = False,
) -> None:
    """Write a page about `subject` from the `verdict` and its `basis` to the `record` of its making."""
    environment = Environment(
        autoescape=True, undefined=StrictUndefined, trim_blocks=True, lstrip_blocks=True
    )
    environment.filters["png_base64"] = lambda figure: base64.b64encode(png_bytes(figure)).decode()
    template = resources.files("modis_warp.output").joinpath("report.html").read_text(encoding="utf-8")
    page = environment.from_string(template).render(
        title=title,
        subject=subject,
        verdict=verdict,
        condemned=condemned,
        basis=basis,
        warnings=warnings,
        sections=sections,
        record=record,
        version=__version__,
    )
    with replacing(path, overwrite=overwrite) as temporary:
        # A file name need not be valid Unicode.
        temporary.write_text(page, encoding="utf-8", errors="replace")
