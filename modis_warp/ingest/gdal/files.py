"""Open files through rasterio, with plain messages when they cannot be read."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from functools import partial
from pathlib import Path

import numpy as np
import rasterio
from rasterio import windows
from rasterio.enums import Interleaving, MaskFlags
from rasterio.errors import NotGeoreferencedWarning, RasterioError
from rasterio.io import DatasetReader

from modis_warp.core.limits import check_grid, check_metadata
from modis_warp.core.manifest import MANIFEST_TAG, Manifest
from modis_warp.errors import InputError
from modis_warp.ingest.gdal.ascii_grid import tidied
from modis_warp.ingest.gdal.signatures import is_tiff, unreadable
from modis_warp.ingest.gdal.tags import band_meanings, middle
from modis_warp.ingest.meaning.fields import Field, Window
from modis_warp.ingest.meaning.fill_values import is_any_of
from modis_warp.ingest.meaning.interpretation import Meaning

# A raster without a place is ordinary input here. Filters are not thread-safe, so this one is set once.
warnings.filterwarnings("ignore", category=NotGeoreferencedWarning)

# An alpha band is judged apart, by `alpha_bands`.
_NO_MASK = {MaskFlags.all_valid, MaskFlags.alpha}


@contextmanager
def opened(path: Path, *, placed: bool = True) -> Iterator[DatasetReader]:
    """Open a raster, and turn any failure to read it into an `InputError`.

    Most of the time of opening a GeoTIFF goes on its CRS, which is skipped unless it is to be `placed`.
    """
    options = {"GEOREF_SOURCES": "PAM"} if not placed and is_tiff(path) else {}
    was_opened = False
    try:
        with tidied(path) as copy, rasterio.open(copy or located(path), **options) as source:
            was_opened = True
            yield source
    except (RasterioError, UnicodeError) as error:
        raise unreadable(path, error.__cause__ or error, was_opened=was_opened) from error


def located(path: Path) -> Path:
    """Return a path that holds in any working directory. GDAL's names for datasets are left alone."""
    return path.absolute() if path.exists() else path


def check_header(source: DatasetReader, path: Path) -> None:
    """Refuse a raster that has no bands, is too large, or is visibly cut short."""
    if source.count == 0:
        names = ", ".join(source.subdatasets[:20]) or "none"
        raise InputError(f"{path} has no bands of its own. Extract one of its datasets first: {names}.")
    check_grid((source.count, *source.shape), path)
    check_metadata(sum(len(key) + len(text) for key, text in source.tags().items()), path)
    if source.transform.is_degenerate or not np.isfinite(source.transform[:6]).all():
        raise InputError(f"{path} has cells of no size. Repair its geotransform, with gdal_edit for example.")
    # GDAL reads the missing end of an ENVI file as zeros.
    if source.driver == "ENVI" and path.is_file() and source.tags(ns="ENVI").get("file_compression") != "1":
        expected = source.count * source.height * source.width * np.dtype(source.dtypes[0]).itemsize
        if path.stat().st_size < expected:
            raise unreadable(path, f"its header promises {expected:,} bytes", was_opened=True)


def read_manifest(source: DatasetReader, path: Path) -> Manifest | None:
    """Return the file's manifest, or None if it has none or another program has since changed its shape."""
    text = source.tags().get(MANIFEST_TAG)
    if text is None:
        return None
    check_metadata(len(text), path)
    manifest = Manifest.from_text(text, path)
    bands = sum(
        np.prod([manifest.sizes[dim] for dim in entry["dims"]]) for entry in manifest.variables.values()
    )
    intact = (bands, manifest.sizes["y"], manifest.sizes["x"]) == (source.count, *source.shape)
    return manifest if intact else None


def band_field(
    source: DatasetReader, path: Path, numbers: np.ndarray, dims: tuple[str, ...], *, decoded: bool = False
) -> Field:
    """Return bands as a field. Their `numbers`, from 1, come in an array with one axis for each of `dims`.

    Bands that are `decoded`, as those that this package writes, mean just what they hold.
    """
    positions = numbers.ravel() - 1
    dtypes, flags = source.dtypes, source.mask_flag_enums
    dtype = np.result_type(*{dtypes[i].replace("complex_int16", "complex64") for i in positions})
    alphas = alpha_bands(source)
    return Field(
        path=path,
        label=str(path),
        dims=(*dims, "y", "x"),
        shape=(*numbers.shape, *source.shape),
        dtype=dtype,
        read=partial(_read_window, located(path), numbers, dtype, alphas),
        meanings=(Meaning("", dtype, screened=True),)
        if decoded
        else band_meanings(source, path, numbers.ravel().tolist()),
        has_mask=bool(alphas) or any(not _NO_MASK & set(flags[i]) for i in positions),
        layers_together=source.count if source.interleaving == Interleaving.pixel else 1,
    )


def _read_window(
    path: Path, numbers: np.ndarray, dtype: np.dtype, alphas: list[int], window: Window
) -> np.ma.MaskedArray:
    chosen = np.asarray(numbers[window[:-2]])
    bands = chosen.ravel().tolist()
    with opened(path, placed=False) as source:
        area = windows.Window.from_slices(*window[-2:], height=source.height, width=source.width)
        if len(set(source.dtypes)) == 1:
            stored = source.read(bands, window=area)
        else:
            stored = np.stack([source.read(band, window=area, out_dtype=dtype) for band in bands])
        gaps = _declared_gaps(source, bands, alphas, stored, area)
    return np.ma.masked_array(stored, gaps).reshape(*chosen.shape, *stored.shape[-2:])


def _declared_gaps(
    source: DatasetReader, bands: list[int], alphas: list[int], stored: np.ndarray, area: windows.Window
) -> np.ndarray:
    """Join the nodata value, the mask and the alpha band, of which GDAL itself heeds only one."""
    gaps = np.zeros(stored.shape, bool)
    nodata, flags = source.nodatavals, source.mask_flag_enums
    for layer, band in enumerate(bands):
        if nodata[band - 1] is not None:
            gaps[layer] = is_any_of(stored[layer], [nodata[band - 1]])
        if not _NO_MASK & set(flags[band - 1]) and flags[band - 1] != [MaskFlags.nodata]:
            gaps[layer] |= source.read_masks(band, window=area) == 0
    for alpha in alphas:
        if alpha not in bands:
            gaps |= source.read(alpha, window=area) == 0
    return gaps


def alpha_bands(source: DatasetReader) -> list[int]:
    """Return the numbers of the bands that hold transparency."""
    numbers = [number for number, kind in enumerate(source.colorinterp, 1) if kind.name == "alpha"]
    return [n for n in numbers if len(numbers) < source.count and not _holds_an_image(source, n)]


def _holds_an_image(source: DatasetReader, number: int) -> bool:
    """GDAL calls the fourth of four 8-bit bands alpha unless told otherwise, though it is often infrared."""
    counts = np.unique(middle(source, number), return_counts=True)[1]
    return counts.size > 16 and counts[0] + counts[-1] < counts.sum() / 2
