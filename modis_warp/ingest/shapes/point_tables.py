"""Read points from a table of text, as people and spreadsheets save one."""

import csv
import io
import math
import re
from itertools import islice
from pathlib import Path

import numpy as np
import pandas as pd
import pyproj

from modis_warp.core.limits import check_polygons
from modis_warp.core.options import parse_number
from modis_warp.errors import InputError
from modis_warp.ingest.typed_text import text_of

_SEPARATORS = ",;\t|"
_MOST_TITLE_ROWS = 50
# The headings of x and y. Each is matched by a whole word, as in "Latitude (deg N)" or "station_lat".
_DEGREES = (
    r"lon|long|lng|longitud[eo]?|longitudine|l(ä|ae)nge(ngrad)?|lengtegraad|経度|经度|долгота",
    r"lat|latitud[eo]?|latitudine|breite(ngrad)?|breedtegraad|緯度|纬度|широта",
)
_ON_A_MAP = (r"x|easting|xcoord", r"y|northing|ycoord")
_ANGLE = re.compile(
    r"(?P<before>[NSEW]?)\s*(?P<sign>[-+]?)(?P<degrees>[\d.]+)\s*[°º]?"
    r"(?:\s*(?P<minutes>[\d.]+)\s*['\u2032](?:\s*(?P<seconds>[\d.]+)\s*(?:\"|''|\u2033))?)?\s*(?P<after>[NSEW]?)"
)


def read_point_table(
    source: Path | pd.DataFrame,
) -> tuple[list[dict[str, str]], np.ndarray, pyproj.CRS | None]:
    """Each row's other fields, the points (rows, 2), and their CRS, which is None for columns x and y."""
    if isinstance(source, pd.DataFrame):
        path, text = (
            Path("The table"),
            source.to_csv(index=any(source.index.names) or source.index.dtype.kind == "M"),
        )
    else:
        check_polygons(source.stat().st_size, source)
        path, text = source, text_of(source)
    try:
        separator, skipped, columns, in_degrees = _find_header(text, path)
        reader = _rows(text, separator)
        header = [name.strip() for name in next(islice(reader, skipped, None))]
        rows, points = [], []
        for row in reader:
            cells = [cell.strip() for cell in row] + [""] * (len(header) - len(row))
            # Blank rows, notes below the table and a repeated header hold no point.
            if cells == header or not any(cells[column] for column in columns):
                continue
            where = f"{path}, line {reader.line_num}"
            if any(cells[len(header) :]):
                raise InputError(
                    f"{where} has more cells than the header. Quote any that hold {separator!r}, or save the "
                    "table with semicolons."
                )
            points.append(
                [_coordinate(cells[at], axis, in_degrees, where) for axis, at in enumerate(columns)]
            )
            rows.append({name: cells[at] for at, name in enumerate(header) if name and at not in columns})
    except csv.Error as error:
        raise InputError(f"{path} cannot be read as a table ({error}). Save it again as CSV.") from error
    return rows, np.reshape(points, (-1, 2)), pyproj.CRS("OGC:CRS84") if in_degrees else None


def _rows(text: str, separator: str) -> "csv._reader":  # type: ignore[name-defined]
    return csv.reader(io.StringIO(text, newline=None), delimiter=separator, skipinitialspace=True)


def _find_header(text: str, path: Path) -> tuple[str, int, list[int], bool]:
    """The separator, the rows above the header, the columns of x and y, and whether those are in degrees."""
    for headings in (_DEGREES, _ON_A_MAP):
        for separator in _SEPARATORS:
            for number, row in enumerate(islice(_rows(text, separator), _MOST_TITLE_ROWS)):
                xs, ys = (_columns_named(row, heading) for heading in headings)
                if xs and ys and xs[0] != ys[0]:
                    return separator, number, [xs[0], ys[0]], headings is _DEGREES
    raise InputError(
        f"{path} has no columns named latitude and longitude, or x and y. Give a CSV file with such a "
        "header, or a GeoPackage, shapefile, GeoJSON or KML."
    )


def _columns_named(row: list[str], heading: str) -> list[int]:
    """Those with the fewest other words come first, so that "long" beats "long name"."""
    words = [re.findall(r"[^\W\d_]+", re.sub(r"(?<=[a-z])(?=[A-Z])", " ", cell).lower()) for cell in row]
    named = [at for at, own in enumerate(words) if any(re.fullmatch(heading, word) for word in own)]
    return sorted(named, key=lambda at: len(words[at]))


def _coordinate(text: str, axis: int, in_degrees: bool, where: str) -> float:
    try:
        value = _degrees(text, "EW" if axis == 0 else "NS") if in_degrees else parse_number(text)
    except ValueError:
        value = math.nan
    if not abs(value) <= ((360, 90)[axis] if in_degrees else 1e9):
        name, example = (
            (("longitude", "latitude")[axis], "-12.34") if in_degrees else ("coordinate", "1234.5")
        )
        raise InputError(
            f"{where}: {text!r} is not clearly a {name}. Write it as {example}, or delete the row."
        )
    return value


def _degrees(text: str, hemispheres: str) -> float:
    """No angle reaches a thousand, so a comma in one marks its decimals."""
    text = text.upper().replace(",", ".").replace("\N{MINUS SIGN}", "-")
    if not (angle := _ANGLE.fullmatch(text)):
        return float(text)
    side = angle["before"] + angle["after"]
    if side not in ("", *hemispheres) or (side and angle["sign"]):
        raise ValueError(text)
    size = sum(
        float(angle[part] or 0) / 60**power for power, part in enumerate(("degrees", "minutes", "seconds"))
    )
    return -size if angle["sign"] == "-" or side in ("S", "W") else size
