"""Match to the dates of a series those masks, regions and covariates that have dates of their own."""

import logging
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr

from modis_warp.core.axes import is_series, to_yx
from modis_warp.core.conventions import DOMAIN, SOURCE_FILES
from modis_warp.core.dates import TIME, as_datetime64
from modis_warp.core.messages import gathering
from modis_warp.core.wording import Message
from modis_warp.errors import InputError, NoOverlapError
from modis_warp.ingest.findings import say_once
from modis_warp.ingest.formats import describe, exists, split_source
from modis_warp.ingest.layers import open_layer
from modis_warp.ingest.meaning.quality import QualityRule
from modis_warp.ingest.naming.dates import spell
from modis_warp.ingest.naming.layers import date_text, layer_of
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.overlays.covariates import read_covariate
from modis_warp.ingest.overlays.masks import as_rule, as_word, read_mask
from modis_warp.ingest.overlays.options import RASTER_OPTIONS, Overlays
from modis_warp.ingest.provenance import Provenance
from modis_warp.ingest.quality.fields import find_field
from modis_warp.ingest.series.matching import dates_of, expand, match_dates, warn_if_of_one_date
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.planes import by_date
from modis_warp.ingest.series.stack import stack_inputs
from modis_warp.ingest.series.times import dated_by_first_days, own_dates

logger = logging.getLogger(__name__)

_MOST_FIXED_LAYERS = 12
_FLAGS = {
    "mask": Message("{--mask}"),
    "region": Message("{--region}"),
    "covariates": Message("{--covariate}"),
}


@dataclass(frozen=True)
class _Piece:
    """One date of an overlay: a file, or a layer of a cube."""

    time: np.datetime64
    source: str | xr.DataArray
    index: int = 0

    def opened(self) -> str | xr.DataArray:
        return (
            self.source if isinstance(self.source, str) else self.source[self.index].compute(scheduler="sync")
        )


@dataclass(frozen=True)
class DateMatcher:
    """A scene's dates, and how the names of files spell them."""

    stack: xr.DataArray  # (time, ..., y, x)
    time_axis: int  # in the scene itself
    date_format: str | None

    @classmethod
    def of(cls, scene: xr.DataArray, date_format: str | None) -> "DateMatcher | None":
        """Return None for a scene that has no dates."""
        if not is_series(scene):
            return None
        date_format = date_format or Provenance.of(scene).date_format
        return cls(scene.transpose("time", ...), scene.dims.index("time"), date_format)

    def part(self, given: Sequence[Any], option: str) -> tuple[list[Any], list[tuple[str, Any]]]:
        """Return the overlays that serve all dates, and each other one's name and array.

        The arrays have the scene's shape.
        """
        pieces_of = _covariate_pieces if option == "covariates" else _mask_pieces
        fixed, dated = [], []
        for each in _grouped(given, self.date_format):
            if (pieces := pieces_of(each, self.stack, self.date_format)) is not None:
                array = _by_date(pieces, self.stack, option, _name_of(each))
                dated.append((_name_of(each), np.moveaxis(array, 0, self.time_axis)))
                continue
            fixed.append(each)
            if isinstance(each, str | Path):
                warn_if_of_one_date(each, _times_of(self.stack), _FLAGS[option], self.date_format)
        return fixed, dated


def spelt_out(overlays: Overlays) -> Overlays:
    """The same with each folder and wildcard replaced by its files, for checks of what a job reads."""

    def files(given: Any) -> list[Any]:
        listed = _listed(given)
        return [given] if listed is None else [text if as_rule(text) else Path(text) for text in listed]

    spelt: dict[str, Any] = {
        o: tuple(f for each in overlays.each(o) for f in files(each)) for o in RASTER_OPTIONS
    }
    return replace(overlays, **spelt)


def _listed(given: Any) -> list[str] | None:
    """The files of a group, a folder or a wildcard, each with the variable or rule that goes with it."""
    if not isinstance(given, str | Path):
        return given if isinstance(given, list) else None
    if rule := as_rule(given):
        sources = expand(rule.field) if any(sign in rule.field for sign in "/\\*?") else None
        return sources and [rule.naming(source) for source in sources]
    return None if as_word(given) else expand(given)


def _file_of(text: str) -> Path:
    rule = as_rule(text)
    return split_source(rule.field if rule else text)[0]


def _grouped(given: Sequence[Any], date_format: str | None) -> list[Any]:
    """Gather into lists the files whose names differ only in their dates."""
    groups: dict[object, list[Any]] = {}
    for index, each in enumerate(given):
        key: object = index
        path = _file_of(str(each)) if isinstance(each, str | os.PathLike) else None
        if path and exists(path) and path.is_file() and len(date_text(path, date_format)) > len("2020"):
            key = layer_of(path, date_format), str(each).removeprefix(str(path))
        groups.setdefault(key, []).append(each)
    items: list[Any] = []
    for group in groups.values():
        several = len(group) > 1 and len({date_text(_file_of(str(each)), date_format) for each in group}) > 1
        items += [[str(Path(each).absolute()) for each in group]] if several else group
    return items


def _mask_pieces(given: Any, stack: xr.DataArray, date_format: str | None) -> list[_Piece] | None:
    """Return None for a mask that is the same on all dates, or whose layers are to be taken in order."""
    if (texts := _listed(given)) is not None:
        pieces = []
        for text, time in zip(texts, dates_of([*map(_file_of, texts)], date_format), strict=True):
            # Only NetCDF and Zarr are opened to look for a cube, which spares a folder of GeoTIFFs.
            if (time is None or _file_of(text).suffix.startswith((".nc", ".zarr"))) and (
                cube := _cube_of_marks(text)
            ):
                pieces += cube
            elif time is None:
                raise InputError(f"{_file_of(text)} has no date. Give it alone, if it is for all dates.")
            else:
                pieces.append(_Piece(time, text))
        return pieces
    if isinstance(given, xr.DataArray):
        return _if_related(_layers_of(given), stack)
    if not isinstance(given, str | Path):
        return None
    if exists(_file_of(str(given))):
        return _if_related(_cube_of_marks(str(given)), stack)
    rule, provenance = as_rule(given), Provenance.of(stack)
    return _own_marks(rule, provenance) if rule and provenance.is_dated else None


def _own_marks(rule: QualityRule, provenance: Provenance) -> list[_Piece]:
    """A rule on a field that each file of the series has, or has beside it."""
    pieces = []
    for own in provenance.files:
        file, variable = find_field(own.path, rule.field, own.geolocation)
        plane = rule.field[rule.field.rindex("[") :] if rule.field.endswith("]") else ""
        text = rule.naming(f"{file}:{variable}{plane}" if variable else f"{file}{plane}")
        pieces += (len(own.times) > 1 and _cube_of_marks(text)) or [_Piece(time, text) for time in own.times]
    return pieces


def _cube_of_marks(text: str) -> list[_Piece] | None:
    rule = as_rule(text)
    with suppress(InputError):  # polygons are no raster, and any other fault is for `read_mask` to name
        layer = open_layer(*split_source(rule.field if rule else text))
        if len(layer.field.shape) > 2:
            cube = layer.place(layer.converted(rule.passes if rule else _is_marked, "auto"))
            return _layers_of(dated_by_first_days(cube, layer.field.path))
    return None


def _is_marked(stored: np.ndarray, meaning: Any) -> np.ndarray:
    return np.ma.filled((stored != 0) & np.isfinite(stored), False)


def _layers_of(cube: xr.DataArray) -> list[_Piece] | None:
    """A piece for each date, if `cube` has several, and one layer for each."""
    cube = to_yx(cube)
    dim, times = own_dates(cube, None)
    if dim is None or times is None or times.size < 2 or cube.ndim != 3:
        return None
    return [_Piece(time, cube, index) for index, time in enumerate(as_datetime64(times))]


def _covariate_pieces(given: Any, stack: xr.DataArray, date_format: str | None) -> list[_Piece] | None:
    if isinstance(given, xr.DataArray):
        return _if_related(_layers_of(given), stack)
    texts = _listed(given)
    if texts is not None:
        return _stacked(texts, stack, date_format)
    with suppress(InputError):  # what is no plain cube of dates is for `read_covariate` to take or refuse
        if isinstance(given, str | Path) and describe(_file_of(str(given))).get("time_steps", 1) > 1:
            return _if_related(_stacked([str(given)], stack, date_format), stack)
    return None


def _stacked(texts: Sequence[str], stack: xr.DataArray, date_format: str | None) -> list[_Piece]:
    """Read a covariate as a series of its own."""
    paths, band = [*map(_file_of, texts)], split_source(texts[0])[1]
    if date_format and not date_text(paths[0], date_format):
        date_format = None
    # Left to itself a swath opens in cells of 10 km.
    like = _frame_of(stack) if describe(paths[0])["kind"].endswith("swath") else None
    options = ReadOptions(band=band, like=like, chunks="auto" if stack.chunks else None)
    cube = stack_inputs(paths, options, SeriesOptions(date_format)).stack
    if cube.ndim > 3:
        raise InputError(f"The covariate {paths[0]} has several bands. Choose one, as FILE:BAND.")
    return [_Piece(time, cube, index) for index, time in enumerate(_times_of(cube))]


def _if_related(pieces: list[_Piece] | None, stack: xr.DataArray) -> list[_Piece] | None:
    """A cube that shares no day with the series, such as another year's, is a plain stack of layers."""
    if pieces is None or (len(pieces) != len(stack) and len(pieces) > _MOST_FIXED_LAYERS):
        return pieces
    times = _times_of(stack)
    if any(match_dates(times, times, np.array([piece.time for piece in pieces], TIME), strict=False)):
        return pieces
    how = "are paired with its dates in order" if len(pieces) == len(stack) else "apply to all of them"
    logger.warning(f"A mask or covariate has none of the series' dates, so its layers {how}.")
    return None


def _by_date(pieces: Sequence[_Piece], stack: xr.DataArray, option: str, name: str) -> Any:
    """Return an array of the stack's shape, lazy if the stack is."""
    times, marks = _times_of(stack), option != "covariates"
    ends = Provenance.of(stack).ends
    lasts = np.array([ends.get(time, time) for time in times])
    offered = np.array([piece.time for piece in pieces], TIME)
    # Twins may share a time, and each then keeps its own layer.
    paired = np.array_equal(times, offered)
    matches = (
        [[at] for at in range(len(times))] if paired else match_dates(times, lasts, offered, strict=marks)
    )
    label = _FLAGS[option] + f" {name}"
    if not any(matches):
        raise InputError(
            label + f" has none of the series' dates: it starts on {spell(min(p.time for p in pieces))}, "
            f"and the series on {spell(times[0])}. Give files of the same dates."
        )
    if lacking := [time for time, match in zip(times, matches, strict=True) if not match]:
        others = f" and {len(lacking) - 1:,} more dates" if len(lacking) > 1 else ""
        logger.warning(label + f" has nothing for {spell(lacking[0])}{others}, and is not applied there.")

    frame = _frame_of(stack)
    read = _read_marks if marks else _read_values
    readers = [partial(read, [pieces[at] for at in match], frame) for match in matches]
    if stack.chunks is None:
        with gathering() as notes:
            planes: Any = np.stack([reader() for reader in readers])
        say_once(notes)
    else:
        # A bad file should stop the work now, and not hours into it. A covariate's have been surveyed.
        with gathering():
            for reader in readers if marks else readers[:1]:
                reader()
        planes = by_date(readers, frame.shape, np.dtype(bool if marks else np.float32))
    if not marks and isinstance(planes, np.ndarray) and np.isnan(planes).all():
        raise InputError(label + " has no values over the series. Give a covariate that overlaps it.")
    broadcast: Any = np.broadcast_to if isinstance(planes, np.ndarray) else da.broadcast_to
    return broadcast(planes[:, *[None] * (stack.ndim - 3)], stack.shape)


def _times_of(stack: xr.DataArray) -> np.ndarray:
    return as_datetime64(stack["time"].to_numpy())


def _frame_of(stack: xr.DataArray) -> xr.DataArray:
    """The grid of a stack, (y, x), small enough to go with every task."""
    layer = stack.isel(dict.fromkeys(stack.dims[:-2], 0), drop=True).drop_vars(DOMAIN, errors="ignore")
    frame = layer.copy(deep=False, data=da.empty(layer.shape, dtype=np.float32, chunks=-1))
    frame.attrs = {key: value for key, value in frame.attrs.items() if key != SOURCE_FILES}
    return frame


def _read_marks(pieces: Sequence[_Piece], frame: xr.DataArray) -> np.ndarray:
    marked, misses = np.zeros(frame.shape, bool), []
    for piece in pieces:
        try:
            marked |= read_mask(piece.opened(), frame).to_numpy()
        except NoOverlapError as error:
            misses.append(error)
    # Of a date's tiles some may lie elsewhere, but not all.
    if pieces and len(misses) == len(pieces):
        raise misses[0]
    return marked


def _read_values(pieces: Sequence[_Piece], frame: xr.DataArray) -> np.ndarray:
    try:
        return (
            np.asarray(read_covariate(pieces[0].opened(), frame)[0], np.float32)
            if pieces
            else _nothing(frame)
        )
    except NoOverlapError:
        return _nothing(frame)


def _nothing(frame: xr.DataArray) -> np.ndarray:
    return np.full(frame.shape, np.nan, np.float32)


def _name_of(given: Any) -> str:
    if isinstance(given, list):
        return f"{Path(given[0]).name} and {len(given) - 1:,} more"
    return Path(given).name if isinstance(given, str | os.PathLike) else "array"
