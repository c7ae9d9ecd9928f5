"""Turn a stored array of any format into physical values, whole or window by window."""

import itertools
import logging
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np
from dask.base import tokenize

from modis_warp.core.limits import CHUNK_SIDE, LAZY_ABOVE_CELLS, check_grid
from modis_warp.errors import InputError
from modis_warp.ingest.meaning import screening
from modis_warp.ingest.meaning.categories import look_like_codes

logger = logging.getLogger(__name__)

# How much of a lazily read file is searched for fill values when it is opened.
_SURVEYED_CELLS = 256_000_000

Window = tuple[slice, ...]
Chunks = int | str | Sequence[int] | Mapping[str, int] | None


@dataclass(frozen=True)
class Field:
    """An array in a file, of shape (..., rows, columns). It holds no open file, so it can go to a worker."""

    path: Path
    label: str  # names the file, and the variable if need be, in messages
    dims: tuple[str, ...]
    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[Window], np.ma.MaskedArray]  # stored values, masked where the file says so
    declares_gaps: bool
    # value = stored * scale + offset; numbers, or arrays that broadcast against the field
    scale: Any = 1.0
    offset: Any = 0.0
    interleaved: bool = False  # the layers of a cell are stored side by side

    @property
    def scaled(self) -> bool:
        return bool(np.any(self.scale != 1) or np.any(self.offset != 0))


@dataclass(frozen=True)
class Decoder:
    """A field's physical values, NaN at gaps, as an array that reads from the file when it is sliced."""

    field: Field
    fill_values: Sequence[float] = ()
    valid_range: Sequence[float] | None = None
    quality: tuple[screening.QualityRule, Field] | None = None

    @property
    def shape(self) -> tuple[int, ...]:
        return self.field.shape

    @property
    def ndim(self) -> int:
        return len(self.field.shape)

    @property
    def dtype(self) -> np.dtype:
        """The smallest floating-point type that holds every stored value exactly."""
        return np.result_type(self.field.dtype, np.float32)

    def __getitem__(self, window: Window) -> np.ndarray:
        return self.decode(self.field.read(window), window)

    def decode(self, stored: np.ma.MaskedArray, window: Window) -> np.ndarray:
        """Return the physical values of what was read from `window`."""
        values = stored.data
        if self.field.scaled:
            scale, offset = (
                np.broadcast_to(v, self.shape)[window] for v in (self.field.scale, self.field.offset)
            )
            values = values * scale + offset
        with np.errstate(over="ignore"):
            values = values.astype(self.dtype)
        gaps = np.ma.getmaskarray(stored) | ~np.isfinite(values)
        gaps |= screening.is_any_of(stored.data, self.fill_values)
        gaps |= screening.outside_range(values, self.valid_range)
        if self.quality is not None:
            rule, flags = self.quality
            # Flags without the field's leading dimensions apply to every layer.
            part = [
                window[self.field.dims.index(d)] if d in self.field.dims else slice(0, 1) for d in flags.dims
            ]
            gaps |= rule.rejects(flags.read(tuple(part))).reshape(self._shape_of(flags, stored.shape))
        values[gaps] = np.nan
        return values

    def _shape_of(self, flags: Field, shape: tuple[int, ...]) -> list[int]:
        return [size if dim in flags.dims else 1 for dim, size in zip(self.field.dims, shape, strict=True)]


class Reading:
    """One opening of a field: a look at its values, then the values themselves."""

    def __init__(self, source: Field, chunks: Chunks = None) -> None:
        check_grid(source.shape, source.label)
        if source.dtype.kind not in "iufb":
            raise InputError(
                f"{source.label} holds {source.dtype} values, not real numbers. "
                "Convert it first, a complex image to its amplitude for example."
            )
        self.field = source
        self._whole = tuple(slice(0, size) for size in source.shape)
        lazy = chunks is not None or math.prod(source.shape) > LAZY_ABOVE_CELLS
        self._chunks = _chunk_sizes(chunks, source) if lazy else None
        self._stored = None if lazy else source.read(self._whole)
        self._samples: dict[int, np.ndarray] | None = None
        self._seen_all = True

    def values(self, decoder: Decoder | None = None) -> Any:
        """Return the physical values as a NumPy or a Dask array."""
        decoder = decoder or Decoder(self.field)
        if self._stored is not None:
            return decoder.decode(self._stored, self._whole)
        changed = self.field.path.stat().st_mtime_ns if self.field.path.exists() else None
        name = f"read-{tokenize(decoder, self._chunks, changed)}"
        # Given a getter that it does not know, Dask asks for whole chunks and never folds slices into them.
        return da.from_array(
            decoder, self._chunks, name=name, fancy=False, getitem=_get, meta=np.empty(0, decoder.dtype)
        )

    def screen(
        self,
        nodata: float | None,
        valid_range: Sequence[float] | None,
        quality: tuple[screening.QualityRule, Field] | None,
    ) -> Decoder:
        """Return a decoder that applies the user's rules and any fill value found in the data."""
        decoder = Decoder(self.field, (), valid_range, quality)
        if quality is not None:
            _check_flags(quality[1], self.field)
            quality[0].rejects(np.zeros(1, quality[1].dtype))
        pooled = np.concatenate([self._within(layer, valid_range) for layer in self._layers()])
        # Back in single precision, a value such as -9999.9 compares equal to the user's.
        pooled = pooled.astype(decoder.dtype)
        declared = self.field.declares_gaps or valid_range is not None
        declared |= bool(self.field.dtype.kind == "f" and np.isnan(pooled).any())
        fill_values = screening.undeclared_fill_values(
            pooled, self.field.label, declared=declared, nodata=nodata
        )
        decoder = replace(decoder, fill_values=fill_values)
        if self._seen_all and np.isnan(self._sample(decoder)).all():
            raise _all_missing(self.field)
        return decoder

    def checked_values(self, decoder: Decoder) -> Any:
        """Return `values`, refusing them if they are in memory and the user's rules have left nothing."""
        values = self.values(decoder)
        if isinstance(values, np.ndarray) and np.isnan(values).all():
            raise _all_missing(self.field)
        return values

    def why_categorical(
        self, decoder: Decoder, name: str, attributes: Mapping[str, Any], layer: int | None = None
    ) -> str | None:
        """Return the reason to take one layer, or all together, for codes. A valid range overrules it."""
        if decoder.valid_range is not None:
            return None
        sample = self._sample(decoder, layer)
        stored = np.ma.masked_array(np.nan_to_num(sample).astype(self.field.dtype), np.isnan(sample))
        reason = screening.why_categorical(stored, name=name, attributes=attributes, scaled=self.field.scaled)
        if reason is None and self.field.dtype.kind == "f" and (doubt := look_like_codes(sample)):
            logger.warning(
                f"{self.field.label} may hold class codes: {doubt}. They are stored as floating point, so "
                "they are taken for measurements; a value between two codes would mean nothing."
            )
        return reason

    def _sample(self, decoder: Decoder, layer: int | None = None) -> np.ndarray:
        """Return the sample of one layer or of all, NaN at fill values too."""
        lines = [line for index, line in self._layers().items() if layer in (None, index)]
        sample = np.concatenate([*lines, [np.nan]]).astype(decoder.dtype)
        return np.where(screening.is_any_of(sample, decoder.fill_values), np.nan, sample)

    def _within(self, layer: int, valid_range: Sequence[float] | None) -> np.ndarray:
        """Return a layer's sample without the values that `valid_range` removes anyway."""
        at = np.unravel_index(layer, self.field.shape[:-2])
        scale, offset = (
            np.broadcast_to(v, self.field.shape)[*at, 0, 0] for v in (self.field.scale, self.field.offset)
        )
        sample = self._layers()[layer]
        return np.where(screening.outside_range(sample * scale + offset, valid_range), np.nan, sample)

    def _layers(self) -> dict[int, np.ndarray]:
        """Return a sample of the stored values of each layer that was looked at, by its flat index."""
        if self._samples is None:
            windows = [self._whole] if self._stored is not None else self._survey_windows()
            indices = np.arange(math.prod(self.field.shape[:-2])).reshape(self.field.shape[:-2])
            lines: dict[int, list[np.ndarray]] = {}
            for window in windows:
                stored = self.field.read(window) if self._stored is None else self._stored
                planes = stored.reshape(-1, *stored.shape[-2:])
                cells = screening.SAMPLE_CELLS // (len(windows) * len(planes))
                for index, plane in zip(np.ravel(indices[window[:-2]]), planes, strict=True):
                    lines.setdefault(int(index), []).append(screening.sample_rows(plane, cells))
            self._samples = {index: np.concatenate(parts) for index, parts in lines.items()}
        return self._samples

    def _survey_windows(self) -> list[Window]:
        """Return windows that cover the field, or an even spread of them if it is huge."""
        edges = [np.cumsum([0, *sizes]).tolist() for sizes in _chunk_sizes(None, self.field)]
        slices = [[slice(*ends) for ends in itertools.pairwise(axis)] for axis in edges]
        counts = [len(axis) for axis in slices]
        share = _SURVEYED_CELLS / math.prod(self.field.shape)
        self._seen_all = share >= 1
        chosen = np.linspace(0, math.prod(counts) - 1, math.ceil(math.prod(counts) * min(share, 1)))
        positions = zip(*np.unravel_index(chosen.round().astype(int), counts), strict=True)
        return [tuple(axis[i] for axis, i in zip(slices, at, strict=True)) for at in positions]


def _get(decoder: Decoder, window: Window) -> np.ndarray:
    return decoder[window]


def _chunk_sizes(chunks: Chunks, source: Field) -> tuple[tuple[int, ...], ...]:
    """Return Dask chunk sizes. A number or a pair sizes y and x; by default a chunk is one layer thick."""
    dims, shape = source.dims, source.shape
    sizes: dict[str, Any] = dict.fromkeys(dims[:-2], 1) | {"y": CHUNK_SIDE, "x": CHUNK_SIDE}
    if source.interleaved and len(dims) > 2:
        # Reading one layer decompresses them all, so take several at a time.
        side = CHUNK_SIDE if shape[-3] <= 4 else CHUNK_SIDE // 2
        sizes |= {dims[-3]: 16, "y": side, "x": side}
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


def _check_flags(flags: Field, source: Field) -> None:
    sizes = dict(zip(source.dims, source.shape, strict=True))
    if any(sizes.get(dim, 1) != size for dim, size in zip(flags.dims, flags.shape, strict=True)):
        raise InputError(
            f"The quality field {flags.label} has the shape {flags.shape}, but {source.label} has "
            f"{source.shape}. Name a quality field on the same grid."
        )


def _all_missing(source: Field) -> InputError:
    return InputError(
        f"{source.label} has no observed cells: every one is missing. Choose another band or file, "
        "or loosen --nodata, --valid-range or --quality if you gave them."
    )
