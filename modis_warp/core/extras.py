"""Libraries that only some users need, and so are installed as extras."""

from importlib import import_module
from typing import Any

from modis_warp.errors import InputError


def library(module: str, extra: str, purpose: str) -> Any:
    """Import a module of an `extra`, or say how to install it."""
    try:
        return import_module(module)
    except ImportError as error:
        raise InputError(
            f"{purpose} needs the package {module.replace('_', '-')}. Install it with "
            f'pip install "modis-warp[{extra}]".'
        ) from error


def zarr_library() -> Any:
    """Return the package ``zarr``, whose version 2 has another interface."""
    zarr = library("zarr", "zarr", "Zarr")
    if not hasattr(zarr, "create_array"):
        raise InputError(
            f'zarr {zarr.__version__} is too old. Update it with pip install "modis-warp[zarr]".'
        )
    return zarr
