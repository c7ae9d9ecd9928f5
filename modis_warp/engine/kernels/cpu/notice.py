"""Tell the user why the first run is slower."""

import logging
from typing import Any

from numba.core import event

_log = logging.getLogger(__name__)


class _FirstCompilation(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        # Numba raises this event only when its cache on disk has no answer.
        module = started.data["dispatcher"].py_func.__module__
        if not self.announced and module.startswith("modis_warp"):
            self.announced = True
            _log.info(
                "Compiling the numerical kernels for this computer. This happens once, and adds about 30 s."
            )

    def on_end(self, ended: Any) -> None:
        pass


def announce_compilation() -> None:
    """Log one note when this process first has to compile a kernel."""
    event.register("numba:compile", _FirstCompilation())
