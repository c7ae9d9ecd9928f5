"""Open any supported file as a scene. Files are told apart by their contents, never by their names."""

import os
from collections.abc import Iterable, Mapping, Sequence
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from modis_warp.core.georeference import is_swath
from modis_warp.errors import InputError
from modis_warp.grids.mosaic import regrid_rasters
from modis_warp.grids.swath import Swath, regrid_swaths
from modis_warp.grids.target_grid import Grid, parse_crs, parse_resolution
from modis_warp.ingest.gdal.reader import describe_raster, read_raster
from modis_warp.ingest.hdf4.file import HDF4_SIGNATURE
from modis_warp.ingest.hdf4.layers import WHY_EMPTY, Selection
from modis_warp.ingest.hdf4.reader import describe_hdf, read_hdf, read_hdf_grid
from modis_warp.ingest.meaning.fields import Chunks
from modis_warp.ingest.netcdf.reader import describe_netcdf, is_netcdf, read_netcdf
from modis_warp.ingest.options import PathLike, ReadOptions
from modis_warp.ingest.unscreened import read_unscreened


def read_scene(path_or_paths: PathLike | Iterable[PathLike], options: ReadOptions) -> xr.DataArray:
    """Read one file, or a mosaic of several. `open_scene` describes the result."""
    paths = _as_paths(path_or_paths)
    if not paths:
        raise InputError("No input was given. Name at least one file.")
    _check_grid_choices(options)
    like = None if options.like is None else _grid_of(options.like)
    target = {"resolution": options.resolution, "crs": options.crs, "like": like}
    regrid = len(paths) > 1 or any(choice is not None for choice in target.values())
    parts = [_read(path, options, regrid) for path in paths]

    swaths = [part for part in parts if isinstance(part, Swath)]
    rasters = [part for part in parts if isinstance(part, xr.DataArray)]
    _refuse_empty([swath.image for swath in swaths] + rasters)
    if swaths and rasters:
        raise InputError(
            f"{', '.join(map(str, paths))}: swaths and gridded rasters cannot form one mosaic. Regrid the "
            "swaths first, or open the files one at a time."
        )
    if swaths:
        scene = regrid_swaths(swaths, swath_blocks=options.swath_blocks, **target)
    elif options.swath_blocks and not is_swath(rasters[0]):
        raise InputError(f"{paths[0]} is on a map grid, so --swath-blocks does not apply. Leave it out.")
    else:
        scene = regrid_rasters(rasters, **target) if regrid else rasters[0]
    scene.encoding.pop(WHY_EMPTY, None)
    return scene if options.chunks is None or scene.chunks else _chunked(scene, options.chunks)


def describe(path: PathLike) -> dict[str, Any]:
    """Return what a file is and what it holds, in types that JSON takes."""
    path = Path(path)
    if _is_hdf4(path):
        return describe_hdf(path)
    return describe_netcdf(path) if is_netcdf(path) else describe_raster(path)


def _read(path: Path, options: ReadOptions, regrid: bool) -> Swath | xr.DataArray:
    selection = Selection(
        _band_names(options.band),
        options.quantity,
        _as_paths(options.geolocation),
        options.nodata,
        options.valid_range,
        options.quality,
        options.keep_uncertain,
    )
    if _is_hdf4(path):
        return read_hdf(path, selection)
    for option, given in (("--quantity", selection.quantity), ("--geolocation", selection.geolocation)):
        if given:
            raise InputError(f"{path} is not a MODIS HDF4 granule, so {option} does not apply. Leave it out.")
    image = (read_netcdf if is_netcdf(path) else read_raster)(
        path,
        band=options.band,
        nodata=selection.nodata,
        valid_range=selection.valid_range,
        quality=selection.quality,
        chunks=options.chunks,
    )
    # Blocks that this package wrote have been averaged already.
    if is_swath(image) and (regrid or not image.encoding.get("swath_blocks")):
        return Swath.from_coordinates(image)
    return image


def _is_hdf4(path: Path) -> bool:
    """Look at a file's first bytes, refusing what a failed download leaves behind."""
    if not path.is_file():
        return False  # rasterio opens some folders and names of its own, and reports the rest
    try:
        with path.open("rb") as stream:
            start = stream.read(1024)
    except OSError as error:
        raise InputError(f"{path} cannot be read: {error.strerror}. Check its permissions.") from error
    if not start:
        raise InputError(f"{path} is empty. Download or copy it again.")
    text = start.lower().removeprefix(b"\xef\xbb\xbf").lstrip()
    if text.startswith(b"<") and any(
        tag in text for tag in (b"<!doctype html", b"<html", b"<head", b"<body")
    ):
        raise InputError(
            f"{path} is a web page, not data: most likely a login page, saved by a download that was not "
            "signed in. Download it again with your Earthdata login or token."
        )
    return start.startswith(HDF4_SIGNATURE)


def _as_paths(given: PathLike | Iterable[PathLike] | None) -> tuple[Path, ...]:
    if isinstance(given, str | os.PathLike):
        return (Path(given),)
    return tuple(Path(path) for path in given or ())


def _band_names(band: Any) -> tuple[str, ...]:
    if band is None:
        return ()
    names = (name.strip() for item in np.atleast_1d(band) for name in str(item).split(","))
    return tuple(name for name in names if name)


def _check_grid_choices(options: ReadOptions) -> None:
    resolution, crs, like, swath_blocks = options.resolution, options.crs, options.like, options.swath_blocks
    if like is not None and (resolution is not None or crs is not None or swath_blocks):
        raise InputError("--like fixes the whole grid. Leave out --resolution, --crs and --swath-blocks.")
    if swath_blocks and crs is not None:
        raise InputError("--swath-blocks keeps the swath's own rows and columns. Leave out --crs.")
    if resolution is not None:
        parse_resolution(resolution)
    if crs is not None:
        parse_crs(crs)


def _grid_of(like: PathLike | xr.DataArray | xr.Dataset) -> Grid:
    if isinstance(like, xr.DataArray | xr.Dataset):
        return Grid.of(like)
    path = Path(like)
    if _is_hdf4(path):
        return read_hdf_grid(path) or Grid.of(read_scene(path, ReadOptions()))
    image = read_unscreened(path)
    return Grid.of(read_scene(path, ReadOptions()) if is_swath(image) else image)


def _refuse_empty(images: Sequence[xr.DataArray]) -> None:
    """One empty layer, or one empty granule of a mosaic, does not stop the rest; nothing at all does."""
    if all(WHY_EMPTY in image.encoding for image in images):
        raise InputError(images[0].encoding[WHY_EMPTY])


def _chunked(scene: xr.DataArray, chunks: Chunks) -> xr.DataArray:
    sizes: Any = "auto" if chunks is True else chunks
    if isinstance(sizes, int | str):
        sizes = {"y": sizes, "x": sizes}
    elif not isinstance(sizes, Mapping):
        sizes = dict(zip(scene.dims[::-1], sizes[::-1], strict=False))
    sizes = dict.fromkeys(scene.dims[:-2], 1) | {dim: sizes[dim] for dim in scene.dims if dim in sizes}
    return scene.copy(data=scene.variable.chunk(sizes).data)
