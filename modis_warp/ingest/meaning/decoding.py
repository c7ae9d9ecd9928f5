"""Turn a stored array of any format into physical values, whole or window by window."""

import itertools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import dask.array as da
import numpy as np
import xarray as xr
from dask.base import tokenize

from modis_warp.core.cluster import THREADS
from modis_warp.core.conventions import STORED_PACKING, bounds_attributes
from modis_warp.core.limits import CHUNK_SIDE, LAZY_ABOVE_CELLS, check_grid
from modis_warp.core.wording import Message
from modis_warp.errors import InputError
from modis_warp.ingest.findings import Remark
from modis_warp.ingest.meaning import screening
from modis_warp.ingest.meaning.categories import look_like_codes
from modis_warp.ingest.meaning.fields import NOTES, Chunks, Field, Notes, Window
from modis_warp.ingest.meaning.fill_values import is_any_of
from modis_warp.ingest.meaning.interpretation import Meaning
from modis_warp.ingest.meaning.plausibility import reconcile, warn_if_impossible
from modis_warp.ingest.meaning.remembering import remembering

logger = logging.getLogger(__name__)

# How much of a lazily read file is searched for fill values when it is opened.
_SURVEYED_CELLS = 256_000_000
# Round a small window this much is searched, so that it is judged as the file would be.
_LEAST_SURVEYED_SIDE = 1024
_WINDOW_CHUNK_SIDE = 512
_MOST_LAYERS = 16  # in a chunk

# Makes something of each stored number, given what the numbers mean.
Conversion = Callable[[np.ma.MaskedArray, Meaning], np.ndarray]


def decode(
    stored: np.ma.MaskedArray,
    meaning: Meaning,
    fill_values: Sequence[float] = (),
    valid_range: Sequence[float] | None = None,
) -> np.ndarray:
    """Return physical values, NaN at gaps, in the smallest type that holds every stored value exactly."""
    with np.errstate(over="ignore"):
        values = meaning.physical(stored.data).astype(np.result_type(meaning.dtype, np.float32))
    gaps = np.ma.getmaskarray(stored) | ~np.isfinite(values) | meaning.missing(stored.data)
    gaps |= is_any_of(stored.data, fill_values) | screening.outside_range(
        values, meaning.physical_limits(valid_range)
    )
    values[gaps] = np.nan
    return values


@dataclass(frozen=True)
class View:
    """A converted field, as an array that reads from the file when it is sliced."""

    field: Field
    convert: Conversion
    dtype: np.dtype

    @property
    def shape(self) -> tuple[int, ...]:
        return self.field.shape

    @property
    def ndim(self) -> int:
        return len(self.field.shape)

    def __getitem__(self, window: Window) -> np.ndarray:
        return self.of(self.field.read(window), window)

    def of(self, stored: np.ma.MaskedArray, window: Window) -> np.ndarray:
        """Convert what was read from `window`."""
        if len(self.field.meanings) == 1:
            return self.convert(stored, self.field.meanings[0]).astype(self.dtype, copy=False)
        converted = np.empty(stored.shape, self.dtype)
        for at, layer in np.ndenumerate(_layer_numbers(self.field)[window[:-2]]):
            meaning = self.field.meanings[layer]
            converted[at] = self.convert(np.ma.asarray(stored[at], meaning.dtype), meaning)
        return converted


class Reading:
    """One opening of a field: a look at its values, then the values themselves.

    If only the rows and columns in `focus` will be used, a large field is left lazy and looked at only there.
    """

    def __init__(self, source: Field, chunks: Chunks = None, focus: Window | None = None) -> None:
        check_grid(source.shape, source.label)
        if source.dtype.kind not in "iufb":
            raise InputError(
                f"{source.label} holds {source.dtype} values, not real numbers. "
                "Convert it first, a complex image to its amplitude for example."
            )
        self.field = source
        self._whole = tuple(slice(0, size) for size in source.shape)
        self._focus = None
        if focus is not None and math.prod(source.shape[-2:]) > _LEAST_SURVEYED_SIDE**2:
            self._focus = surveyed_window(focus, source.shape[-2:])
            chunks = _WINDOW_CHUNK_SIDE if chunks in (None, "auto") else chunks
        lazy = not source.in_memory and (chunks is not None or math.prod(source.shape) > LAZY_ABOVE_CELLS)
        self._chunks = _chunk_sizes(chunks, source) if lazy else None
        self._stored = None if lazy else source.read(self._whole)
        self._samples: dict[int, np.ndarray] = {}  # of stored numbers, by the layer's flat index
        self._seen_all = True
        self._fill_values: Sequence[float] = ()
        self._valid_range: Sequence[float] | None = None

    def converted(self, convert: Conversion, dtype: Any) -> Any:
        """Return what `convert` makes of the stored numbers, as a NumPy or a Dask array."""
        view = View(self.field, convert, np.dtype(dtype))
        if self._stored is not None:
            return view.of(self._stored, self._whole)
        changed = self.field.path.stat().st_mtime_ns if self.field.path.exists() else None
        name = f"read-{tokenize(view, self._chunks, changed)}"
        # Given a getter that it does not know, Dask asks for whole chunks and never folds slices into them.
        return da.from_array(
            view, self._chunks, name=name, fancy=False, getitem=_get, meta=np.empty(0, dtype)
        )

    def values(self) -> Any:
        """Return the physical values."""
        dtype = np.result_type(
            np.float32, *{np.result_type(m.dtype, np.float32) for m in self.field.meanings}
        )
        return self.converted(
            partial(decode, fill_values=self._fill_values, valid_range=self._valid_range), dtype
        )

    def screen(self, nodata: float | None, valid_range: Sequence[float] | None) -> None:
        """Look at the values, and apply from now on the user's rules and any fill value found in them."""
        self._survey()
        self._valid_range, field = valid_range, self.field
        meanings = [
            reconcile(meaning, self._stored_sample(at), field.label)
            for at, meaning in enumerate(field.meanings)
        ]
        self.field = replace(field, meanings=tuple(meanings))
        pooled = np.concatenate(
            [np.where(np.isnan(self._values_of(at)), np.nan, line) for at, line in self._samples.items()]
        )
        declared = field.has_mask or valid_range is not None or any(m.declares_gaps for m in meanings)
        self._fill_values = screening.undeclared_fill_values(
            pooled,
            field.label,
            declared=declared or bool(field.dtype.kind == "f" and np.isnan(pooled).any()),
            bounded=all(meaning.screened or np.isfinite(meaning.valid).all() for meaning in meanings),
            nodata=nodata,
        )

    def gap_shares(self) -> list[float]:
        """Return the share of each layer that holds no value once screened: of a lazy field, in a sample."""
        if self._stored is not None:
            return np.isnan(self.values()).mean(axis=(-2, -1)).ravel().tolist()
        layers = range(math.prod(self.field.shape[:-2]))
        return [
            float(np.isnan(self._values_of(at)).mean()) if at in self._samples else np.nan for at in layers
        ]

    def why_categorical(self, at: int = 0) -> str | None:
        """Return the reason to take the layers of a meaning for codes. A valid range overrules it."""
        if self._valid_range is not None:
            return None
        meaning, sample = self.field.meanings[at], self._physical_sample(at)
        reason = screening.why_categorical(meaning, sample)
        if reason is None and meaning.dtype.kind == "f" and (doubt := look_like_codes(sample)):
            said = (
                f"{self.field.label} may hold class codes: {doubt}. They are stored as floating point, so "
                "they are taken for measurements; a value between two codes would mean nothing."
            )
            logger.warning(Remark("codes in floating point", said))
        return reason

    def narrow(self, field: Field, layers: Sequence[int]) -> None:
        """Go on with only some `layers`, which `field` holds, and with what has been learnt of them."""
        self.field = replace(field, meanings=tuple(self.field.meanings[layer] for layer in layers))
        self._samples = {
            at: self._samples[layer] for at, layer in enumerate(layers) if layer in self._samples
        }
        self._whole = tuple(slice(0, size) for size in field.shape)
        if self._stored is not None:
            self._stored = self._stored[list(layers)]
        elif self._chunks is not None:
            self._chunks = _chunk_sizes([sizes[0] for sizes in self._chunks], field)

    def image(self) -> xr.DataArray:
        """Return the screened values with their bounds and `Notes`, and warn of what is doubtful in them."""
        meanings, label = self.field.meanings, self.field.label
        for remark in dict.fromkeys(meaning.remark for meaning in meanings if meaning.remark):
            said = f"{label}: {remark}"
            logger.warning(Remark(remark, said))
        for product, scale, offset in {
            (m.family, m.scale, m.offset): None for m in meanings if m.scale_from_table
        }:
            said = f"{label}: read as {product}, whose values are the stored numbers x {scale:g}"
            logger.info(Remark((product, scale, offset), f"{said} {offset:+g}." if offset else f"{said}."))
        self._warn_of_ambiguous_code()
        for at in {meaning.name: at for at, meaning in enumerate(meanings)}.values():
            warn_if_impossible(meanings[at], self._physical_sample(at), label)
        values, notes = self.values(), Notes(meanings, outside=self._outside())
        if self._stored is not None:
            empty = np.isnan(values).all()
        else:
            empty = self._seen_all and all(np.isnan(self._values_of(at)).all() for at in self._samples)
        if empty:
            notes.why_empty = f"{label} has no observed cells: every one is missing. " + Message(
                "Choose another band or file, or loosen {--nodata} or {--valid-range} if you gave them."
            )
        attributes: dict[str, Any] = bounds_attributes(
            [meaning.bounds for meaning in meanings], meanings[0].physical_limits(self._valid_range)
        )
        if meanings[0].scale_from_table:
            attributes[STORED_PACKING] = [meanings[0].scale, meanings[0].offset]
        image = xr.DataArray(xr.Variable(self.field.dims, values, attributes))
        image.encoding[NOTES] = notes
        return image

    def _warn_of_ambiguous_code(self) -> None:
        for at, meaning in enumerate(self.field.meanings):
            code = meaning.row.also_cloud if meaning.row else None
            if code is not None and (self._stored_sample(at) == code).any():
                said = Message(
                    "{label}: the code {code} stands for cloud as well as for barren ground, so its cells "
                    "count as gaps. To leave deserts empty, give a {--region}.",
                    label=self.field.label,
                    code=code,
                )
                logger.warning(Remark(("also cloud", code), said))

    def _outside(self) -> dict[str, np.ndarray]:
        """Return the cells that the field's own legend puts outside, under the names of their codes."""
        codes = [(code, at) for at, meaning in enumerate(self.field.meanings) for code in meaning.outside]
        seen = {code: None for code, at in codes if (self._stored_sample(at) == code.value).any()}
        if not codes or (self._stored is None and not seen):
            return {}
        cells = self.converted(_is_outside, bool).any(axis=tuple(range(len(self.field.shape) - 2)))
        named = "; ".join(f"{code.value:g}, {code.text.replace('_', ' ')}" for code in seen)
        cells = cells if self._stored is not None else cells.compute(scheduler=THREADS)
        return {f"its legend has {named or 'them as another surface'}": cells}

    def _layers_of(self, at: int) -> list[int]:
        return [layer for layer in self._samples if layer == at or len(self.field.meanings) == 1]

    def _stored_sample(self, at: int) -> np.ndarray:
        lines = [self._samples[layer] for layer in self._layers_of(at)]
        return np.concatenate(lines) if lines else np.empty(0)

    def _physical_sample(self, at: int) -> np.ndarray:
        return np.concatenate([*map(self._values_of, self._layers_of(at)), [np.nan]])

    def _values_of(self, layer: int) -> np.ndarray:
        stored = np.ma.masked_array(self._samples[layer])
        return decode(stored, self.field.meaning_of(layer), self._fill_values, self._valid_range)

    def _survey(self) -> None:
        """Take a sample of each layer, or of as many as can be afforded, with NaN at declared fill values."""
        windows = [self._whole] if self._stored is not None else self._survey_windows()
        lines: dict[int, list[np.ndarray]] = {}
        for window in windows:
            stored = self.field.read(window) if self._stored is None else self._stored
            planes = stored.reshape(-1, *stored.shape[-2:])
            cells = screening.SAMPLE_CELLS // (len(windows) * len(planes))
            layers = np.ravel(_layer_numbers(self.field)[window[:-2]]).tolist()
            for layer, plane in zip(layers, planes, strict=True):
                meaning = self.field.meaning_of(layer)
                line = screening.sample_rows(screening.masking(plane, meaning.fills), cells)
                # Back in single precision, a value such as -9999.9 compares equal to the user's.
                lines.setdefault(layer, []).append(line.astype(np.result_type(meaning.dtype, np.float32)))
        self._samples = {layer: np.concatenate(parts) for layer, parts in lines.items()}

    def _survey_windows(self) -> list[Window]:
        """Return windows that cover the field, or an even spread of them if it is huge."""
        part = self._whole if self._focus is None else (*self._whole[:-2], *self._focus)
        shape = tuple(span.stop - span.start for span in part)
        chunks = _chunk_sizes(None, replace(self.field, shape=shape))
        edges = [np.cumsum([span.start, *sizes]).tolist() for span, sizes in zip(part, chunks, strict=True)]
        slices = [[slice(*ends) for ends in itertools.pairwise(axis)] for axis in edges]
        counts = [len(axis) for axis in slices]
        share = _SURVEYED_CELLS / math.prod(shape)
        self._seen_all = share >= 1
        if self._seen_all:
            self.field = remembering(self.field, edges)
        chosen = np.linspace(0, math.prod(counts) - 1, math.ceil(math.prod(counts) * min(share, 1)))
        positions = zip(*np.unravel_index(chosen.round().astype(int), counts), strict=True)
        return [tuple(axis[i] for axis, i in zip(slices, at, strict=True)) for at in positions]


def surveyed_window(focus: Window, shape: Sequence[int]) -> Window:
    """The rows and columns to look at, so that those in `focus` are judged as the whole image would be."""
    return tuple(map(_widened, focus, shape))


def _widened(span: slice, size: int) -> slice:
    if span.start < 0 or span.stop > size:  # it goes round the globe
        return slice(0, size)
    spare = max(_LEAST_SURVEYED_SIDE - (span.stop - span.start), 0) // 2
    return slice(max(span.start - spare, 0), min(span.stop + spare, size))


def _is_outside(stored: np.ma.MaskedArray, meaning: Meaning) -> np.ndarray:
    return is_any_of(stored.data, [code.value for code in meaning.outside])


def _layer_numbers(source: Field) -> np.ndarray:
    return np.arange(math.prod(source.shape[:-2])).reshape(source.shape[:-2])


def _get(view: View, window: Window) -> np.ndarray:
    return view[window]


def _chunk_sizes(chunks: Chunks, source: Field) -> tuple[tuple[int, ...], ...]:
    """Return Dask chunk sizes. A number or a pair sizes y and x; by default a chunk is one layer thick."""
    dims, shape = source.dims, source.shape
    sizes: dict[str, Any] = dict.fromkeys(dims[:-2], 1) | {"y": CHUNK_SIDE, "x": CHUNK_SIDE}
    if source.layers_together > 1 and len(dims) > 2:
        # Reading one layer decompresses them all, so take several at a time.
        together = min(source.layers_together, shape[-3])
        layers = math.ceil(together / math.ceil(together / _MOST_LAYERS))
        side = CHUNK_SIDE if layers <= 4 else CHUNK_SIDE // 2
        sizes |= {dims[-3]: layers, "y": side, "x": side}
    if isinstance(chunks, Mapping):
        sizes |= chunks
    elif isinstance(chunks, Sequence) and not isinstance(chunks, str):
        sizes |= dict(zip(reversed(dims), reversed(chunks), strict=False))
    elif chunks not in (None, "auto") and chunks is not True:
        sizes |= {"y": chunks, "x": chunks}
    try:
        return da.core.normalize_chunks(tuple(sizes[dim] for dim in dims), shape, dtype=float)
    except (ValueError, TypeError, ZeroDivisionError) as error:
        raise InputError(f"The chunks {chunks!r} cannot be used. Give a number of cells a side.") from error
