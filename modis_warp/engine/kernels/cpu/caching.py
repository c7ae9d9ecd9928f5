"""Keep compiled kernels on disk, in a folder that is named for all of their source.

Numba notices a change only to a kernel's own file. Left to itself, it would run an earlier release's code
after an upgrade that changed a constant or a function which the kernel imports.
"""

import hashlib
import logging
import shutil
import tempfile
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any

from numba import config

from modis_warp import version

logger = logging.getLogger(__name__)

_KERNELS = Path(__file__).parents[1]
# It is near the top of the package, since Windows limits the length of a path.
_IN_PACKAGE = Path(version.__file__).with_name("__pycache__")


def cached(compile_: Callable[..., Any]) -> Callable[[Callable[..., Any]], Any]:
    """Return a decorator that compiles as `compile_` does, and keeps the code on disk where it can."""

    def decorate(function: Callable[..., Any]) -> Any:
        if (folder := cache_folder()) is None:
            return compile_(function)
        # Numba settles a function's folder as it is decorated. Other packages' functions keep their own.
        before, config.CACHE_DIR = config.CACHE_DIR, str(folder)  # type: ignore[attr-defined]
        try:
            return compile_(function, cache=True)
        finally:
            config.CACHE_DIR = before  # type: ignore[attr-defined]

    return decorate


@cache
def cache_folder() -> Path | None:
    """The first that can be written of NUMBA_CACHE_DIR, the package's own folder and the user's cache."""
    from platformdirs import user_cache_path

    name = f"kernels-{_source_digest()}"
    homes = [Path(config.CACHE_DIR)] if config.CACHE_DIR else []  # type: ignore[attr-defined]
    for home in (*homes, _IN_PACKAGE, user_cache_path("modis-warp", appauthor=False)):
        with suppress(OSError):
            (home / name).mkdir(parents=True, exist_ok=True)
            tempfile.TemporaryFile(dir=home / name).close()
            # The other folders may serve several installations, so only this one is tidied.
            for outdated in set(home.glob("kernels-*")) - {home / name} if home == _IN_PACKAGE else ():
                shutil.rmtree(outdated, ignore_errors=True)
            return home / name
    logger.warning(
        "There is no folder in which to keep the compiled kernels, so every run compiles them again. "
        "Set NUMBA_CACHE_DIR to a folder that can be written."
    )
    return None


def _source_digest() -> str:
    digest = hashlib.sha256(version.__version__.encode())
    for source in sorted([*_KERNELS.glob("*.py"), *_KERNELS.glob("cpu/**/*.py")]):
        digest.update(source.read_bytes())
    return digest.hexdigest()[:10]
