"""Fill gaps in satellite rasters, with honest standard errors.

The names in `__all__` are the public interface. They load on first use, which keeps `--help` quick.
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from modis_warp.errors import ModisWarpError
from modis_warp.version import __version__

__all__ = [
    "RBF",
    "SRRBF",
    "Axial",
    "Bisquare",
    "FittedModel",
    "HamiltonianMonteCarlo",
    "MaximumLikelihood",
    "ModisWarpError",
    "Moebius",
    "VariationalBayes",
    "Vecchia",
    "WarpedProcess",
    "__version__",
    "evaluate",
    "fill",
    "fit",
    "load_model",
    "open_result",
    "open_scene",
    "open_series",
    "score",
    "table",
    "write",
    "write_evaluation_report",
]

_HOMES = {
    "open_scene": "api.reading",
    "open_series": "api.series",
    "open_result": "ingest.results",
    "fill": "api.filling",
    "fit": "api.filling",
    "FittedModel": "gapfill.models.model_file",
    "load_model": "gapfill.models.model_file",
    "write": "output.write",
    "evaluate": "api.evaluating",
    "score": "api.evaluating",
    "table": "api.tables",
    "write_evaluation_report": "api.report",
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

# Editors and type checkers read the imports, and never see the loader.
if TYPE_CHECKING:
    from modis_warp.api.evaluating import evaluate, score
    from modis_warp.api.filling import fill, fit
    from modis_warp.api.reading import open_scene
    from modis_warp.api.report import write_evaluation_report
    from modis_warp.api.series import open_series
    from modis_warp.api.tables import table
    from modis_warp.engine.estimator import WarpedProcess
    from modis_warp.engine.inference import HamiltonianMonteCarlo, MaximumLikelihood, VariationalBayes
    from modis_warp.engine.processes.bisquare import Bisquare
    from modis_warp.engine.processes.vecchia import Vecchia
    from modis_warp.engine.warps import RBF, SRRBF, Axial, Moebius
    from modis_warp.gapfill.models.model_file import FittedModel, load_model
    from modis_warp.ingest.results import open_result
    from modis_warp.output.write import write
else:

    def __getattr__(name: str) -> Any:
        if name not in _HOMES:
            raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
        return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return sorted(__all__)
