"""Open any supported file as a scene."""

import os
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, TypeVar

import numpy as np
import xarray as xr

from modis_warp.core.conventions import BAND_BOUNDS, DOMAIN
from modis_warp.core.directions import as_components, direction_layers, from_components
from modis_warp.core.georeference import is_swath, transform_of
from modis_warp.core.messages import gathering
from modis_warp.core.wording import Message, Option
from modis_warp.errors import InputError, NoOverlapError
from modis_warp.grids.area import Area, WindowOf
from modis_warp.grids.mosaic import regrid_rasters
from modis_warp.grids.swath import Swath, regrid_swaths
from modis_warp.grids.target_grid import Grid, cells_on_earth, parse_crs, parse_length, parse_resolution
from modis_warp.ingest.bands import band_names_in
from modis_warp.ingest.cropping import Cropping
from modis_warp.ingest.findings import say_first
from modis_warp.ingest.formats import describe, format_of, split_source
from modis_warp.ingest.gdal.reader import read_raster
from modis_warp.ingest.layers import open_layer
from modis_warp.ingest.meaning.fields import NOTES, Chunks
from modis_warp.ingest.options import PathLike, ReadOptions
from modis_warp.ingest.provenance import InputFile, Provenance
from modis_warp.ingest.quality.cloud_masks import automatic_rules, fields_known_by_name, mention_cloud_mask
from modis_warp.ingest.quality.flags import apply_flags
from modis_warp.ingest.spectral.composing import compose
from modis_warp.ingest.spectral.finding import files_to_open, find_wanted
from modis_warp.ingest.spectral.labels import with_quantity

__all__ = ["describe", "read_scene"]

Part = TypeVar("Part")  # of a mosaic: a file, or what stands for one
_MOST_DEGREES = 10  # that anyone would ask of a cell


def read_scene(
    path_or_paths: PathLike | Iterable[PathLike], options: ReadOptions, *, keep_empty: bool = False
) -> xr.DataArray:
    """Read one file, or a mosaic of several. `open_scene` describes the result.

    With `keep_empty`, a scene with no observed cell is returned, and not refused.
    """
    paths = tuple(files_to_open(_as_paths(path_or_paths), options.band))
    if not paths:
        raise InputError("No input was given. Name at least one file.")

    def read(path: Path, regrid: bool, cropping: Cropping | None) -> Swath | xr.DataArray:
        return _read_wanted(path, options, regrid, keep_empty, cropping)

    scene, used = join_parts(paths, read, options, keep_empty=keep_empty)
    files = tuple(InputFile(path, _as_paths(options.geolocation)) for path in used)
    scene.attrs |= Provenance(files).as_attribute()
    return scene


def join_parts(
    parts: Sequence[Part],
    read: Callable[[Part, bool, Cropping | None], Swath | xr.DataArray],
    options: ReadOptions,
    *,
    keep_empty: bool,
) -> tuple[xr.DataArray, Sequence[Part]]:
    """Return the parts of a scene on the grid that the options ask for, and which of them lie on it.

    `read` is given a part, whether it will be regridded, and what of it is needed.
    """
    _check_grid_choices(options)
    like = None if options.like is None else _grid_of(options.like)
    area = options.area()
    if area and like:
        if (window := area.window(like)) is None:
            raise area.missed(Message("The grid of {--like}"), like)
        like = like.window(*window)
    target = {"resolution": options.resolution, "crs": options.crs, "like": like}
    regrid = len(parts) > 1 or any(choice is not None for choice in target.values())
    cropping = Cropping.of(area, options, like) if area else None
    pieces, misses = [], {}
    for part in parts:
        try:
            pieces.append(read(part, regrid, cropping))
        except NoOverlapError as error:  # of a mosaic's tiles, some may lie outside the area
            misses[part] = error
    if not pieces:
        raise misses[parts[0]]
    parts = tuple(part for part in parts if part not in misses)

    swaths = [piece for piece in pieces if isinstance(piece, Swath)]
    images = [piece.image if isinstance(piece, Swath) else piece for piece in pieces]
    # One empty layer, or one empty granule of a mosaic, does not stop the rest; nothing at all does.
    reasons = [image.encoding.pop(NOTES).why_empty for image in images]
    if all(reasons) and not keep_empty:
        raise InputError(reasons[0])
    if 0 < len(swaths) < len(pieces):
        raise InputError(
            f"{', '.join(map(str, parts))}: swaths and gridded rasters cannot form one mosaic. Regrid the "
            "swaths first, or open the files one at a time."
        )
    if not swaths and options.swath_blocks and not is_swath(images[0]):
        raise InputError(
            Message(
                "{path} is on a map grid, so {--swath-blocks} does not apply. Leave it out.", path=parts[0]
            )
        )
    _check_unit(options, swaths[0] if swaths else images[0])
    scene = _regrid(images, swaths, options.swath_blocks, target, area) if swaths or regrid else images[0]
    if area and like is None and (options.swath_blocks if swaths else regrid):
        scene = area.crop(scene)[0]
    return scene if options.chunks is None or scene.chunks else chunked(scene, options.chunks), parts


def _regrid(
    images: Sequence[xr.DataArray],
    swaths: Sequence[Swath],
    swath_blocks: bool,
    target: dict[str, Any],
    area: Area | None,
) -> xr.DataArray:
    angles = bool(direction_layers(images[0]).any())
    plain = [as_components(image) for image in images] if angles else images
    if swaths:
        swaths = [replace(swath, image=image) for swath, image in zip(swaths, plain, strict=True)]
        scene = regrid_swaths(swaths, swath_blocks=swath_blocks, area=area, **target)
    else:
        scene = regrid_rasters(plain, **target)
    return from_components(scene, images[0]) if angles else scene


def _read_wanted(
    path: Path, options: ReadOptions, regrid: bool, keep_empty: bool, cropping: Cropping | None
) -> Swath | xr.DataArray:
    """Read the bands that the options ask for, from this file or from those of its other bands."""
    request = find_wanted(path, options.band)
    if not request.wanted:
        return _read(path, replace(options, band=request.band), regrid, keep_empty, cropping)
    shown = {band.parts[0] for band in request.wanted if band.index is None}
    quantity = options.quantity or ("reflectance" if request.needs_calibration else None)
    parts = {}
    with gathering() as notes:
        for stored in dict.fromkeys(part for band in request.wanted for part in band.parts):
            # The user's range is that of the index, and not of the bands that it is made of.
            limits = options.valid_range if stored in shown else None
            own = replace(options, band=stored.selector, quantity=quantity, valid_range=limits)
            parts[stored] = _read(stored.path, own, regrid, keep_empty, cropping)
    say_first(notes)
    images = {stored: part.image if isinstance(part, Swath) else part for stored, part in parts.items()}
    image, first = compose(request.wanted, images, options.valid_range), next(iter(parts.values()))
    return replace(first, image=image) if isinstance(first, Swath) else image


def _read(
    path: Path, options: ReadOptions, regrid: bool, keep_empty: bool, cropping: Cropping | None
) -> Swath | xr.DataArray:
    rules, kind = options.rules(), format_of(path)
    wanted = cropping.wanted_of(path) if cropping else None

    def finished(image: xr.DataArray, *, on_map: bool = True) -> xr.DataArray:
        if cropping and on_map:
            image = cropping.apply(image, path)
        meanings = image.encoding[NOTES].meanings
        automatic = automatic_rules(path, meanings) if options.automatic_quality else []
        if not options.quality:
            mention_cloud_mask(path, meanings)
        image = with_quantity(_with_band_bounds(_on_earth(image)), path)
        return apply_flags(image, path, [*automatic, *rules], wanted)

    if kind == "hdf4":
        part = _read_hdf4(path, options, keep_empty, wanted)
        return (
            replace(part, image=finished(part.image, on_map=False))
            if isinstance(part, Swath)
            else finished(part)
        )

    for option, given in (("quantity", options.quantity), ("geolocation", options.geolocation)):
        if given:
            raise InputError(
                Message(
                    "{path} is not a MODIS HDF4 granule, so {option} does not apply. Leave it out.",
                    path=path,
                    option=Option(option),
                )
            )
    read = read_raster
    if kind == "netcdf":
        from modis_warp.ingest.netcdf.reader import read_netcdf

        read = read_netcdf
    image = read(
        path,
        band=options.band,
        nodata=options.nodata,
        valid_range=options.valid_range,
        spent=[rule.field for rule in rules] + fields_known_by_name() * options.automatic_quality,
        chunks=options.chunks,
        focus=cropping.focus if cropping else None,
    )
    # Blocks that this package wrote have been averaged already.
    if is_swath(image) and (regrid or not image.encoding.get("swath_blocks")):
        return Swath.from_coordinates(finished(image, on_map=False))
    return finished(image)


def _read_hdf4(
    path: Path, options: ReadOptions, keep_empty: bool, wanted: WindowOf | None
) -> Swath | xr.DataArray:
    from modis_warp.ingest.hdf4.reader import read_hdf
    from modis_warp.ingest.hdf4.selection import Selection

    selection = Selection(
        band_names_in(options.band),
        options.quantity and options.quantity.lower(),
        _as_paths(options.geolocation),
        options.nodata,
        options.valid_range,
        options.keep_uncertain,
        keep_empty,
        wanted,
    )
    return read_hdf(path, selection)


def _with_band_bounds(image: xr.DataArray) -> xr.DataArray:
    bounds = [meaning.bounds for meaning in image.encoding[NOTES].meanings]
    if len(set(bounds)) < 2 or len(bounds) != image.sizes.get("band"):
        return image
    return image.assign_coords(
        {name: ("band", ends) for name, ends in zip(BAND_BOUNDS, np.transpose(bounds), strict=True)}
    )


def _on_earth(image: xr.DataArray) -> xr.DataArray:
    """Take out of the domain the part of a sinusoidal tile that overhangs the edge of the globe."""
    mapping = image.coords.get("spatial_ref")
    if DOMAIN in image.coords or mapping is None or "Sinusoidal" not in mapping.attrs.get("crs_wkt", ""):
        return image
    on_earth = cells_on_earth(mapping.attrs, transform_of(image), image.shape[-2:])
    return image if on_earth is None else image.assign_coords({DOMAIN: (("y", "x"), on_earth)})


def _as_paths(given: PathLike | Iterable[PathLike] | None) -> tuple[Path, ...]:
    if isinstance(given, str | os.PathLike):
        return (Path(given),)
    return tuple(Path(path) for path in given or ())


def _check_grid_choices(options: ReadOptions) -> None:
    resolution, crs, like, swath_blocks = options.resolution, options.crs, options.like, options.swath_blocks
    if like is not None and (resolution is not None or crs is not None or swath_blocks):
        raise InputError(
            Message("{--like} fixes the whole grid. Leave out {--resolution}, {--crs} and {--swath-blocks}.")
        )
    if swath_blocks and crs is not None:
        raise InputError(
            Message("{--swath-blocks} keeps the swath's own rows and columns. Leave out {--crs}.")
        )
    if resolution is not None:
        parse_resolution(resolution)
    if crs is not None:
        parse_crs(crs)


def _check_unit(options: ReadOptions, first: Swath | xr.DataArray) -> None:
    """A bare resolution is in metres. One that is tiny beside the input's cells was meant otherwise."""
    metres, has_unit = parse_length(options.resolution)
    if has_unit or not metres <= _MOST_DEGREES:
        return
    if not isinstance(first, Swath):
        grid = Grid.of(first)
        crs = grid.crs if options.crs is None else parse_crs(options.crs)
        if grid.cell_metres() <= metres * (2 if crs.is_geographic else 20):
            return
    raise InputError(
        f"A resolution of {metres:g}, with no unit, is {metres:g} m: far finer than the input. "
        f"Write {metres:g}deg for degrees or {metres:g}km for kilometres, or {metres:g}m if you mean it."
    )


def _grid_of(like: PathLike | xr.DataArray | xr.Dataset) -> Grid:
    if isinstance(like, xr.DataArray | xr.Dataset):
        return Grid.of(like)
    path, name = split_source(str(like))
    kind = format_of(path)
    if name is None and kind == "hdf4":
        from modis_warp.ingest.hdf4.reader import read_hdf_grid

        return read_hdf_grid(path) or Grid.of(read_scene(path, ReadOptions()))
    if name is None and kind == "netcdf":
        from modis_warp.ingest.netcdf.header import read_header
        from modis_warp.ingest.netcdf.reader import choose_variables

        name = choose_variables(read_header(path), "all")[0][0].name
    layer = open_layer(path, name)
    # Only the place is wanted, so no value is read.
    image = layer.place(xr.DataArray(np.broadcast_to(np.uint8(0), layer.field.shape), dims=layer.field.dims))
    return Grid.of(read_scene(path, ReadOptions(band=name)) if is_swath(image) else image)


def chunked(scene: xr.DataArray, chunks: Chunks) -> xr.DataArray:
    """Return the scene backed by Dask, in the `chunks` that `open_scene` takes."""
    sizes: Any = "auto" if chunks is True else chunks
    if isinstance(sizes, int | str):
        sizes = {"y": sizes, "x": sizes}
    elif not isinstance(sizes, Mapping):
        sizes = dict(zip(scene.dims[::-1], sizes[::-1], strict=False))
    sizes = dict.fromkeys(scene.dims[:-2], 1) | {dim: sizes[dim] for dim in scene.dims if dim in sizes}
    return scene.copy(data=scene.variable.chunk(sizes).data)
