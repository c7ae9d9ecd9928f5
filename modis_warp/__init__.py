"""Fill gaps in satellite rasters, with honest standard errors.

The names in `__all__` are the public interface. They load on first use, which keeps `--help` quick.
"""

from importlib import import_module
from typing import Any

from modis_warp.errors import ModisWarpError
from modis_warp.version import __version__

_HOMES = {
    "open_scene": "ingest.scene",
    "open_result": "ingest.results",
    "fill": "gapfill.fill",
    "fit": "gapfill.fit",
    "FittedModel": "gapfill.model_file",
    "load_model": "gapfill.model_file",
    "write": "output.write",
    "evaluate": "evaluation.compare",
    "score": "evaluation.scoring",
    "write_evaluation_report": "jobs.report",
    "WarpedProcess": "engine.estimator",
    "Axial": "engine.warps",
    "RBF": "engine.warps",
    "SRRBF": "engine.warps",
    "Moebius": "engine.warps",
    "Bisquare": "engine.processes.bisquare",
    "Vecchia": "engine.processes.vecchia",
    "MaximumLikelihood": "engine.inference",
    "VariationalBayes": "engine.inference",
    "HamiltonianMonteCarlo": "engine.inference",
}

__all__ = ["ModisWarpError", "__version__"]
__all__ += list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
