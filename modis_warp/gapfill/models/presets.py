"""The named models: which warp, top layer and inference each stands for, at each effort."""

import math
from typing import NamedTuple

from modis_warp.engine.devices import select_backend
from modis_warp.engine.estimator import WarpedProcess
from modis_warp.engine.inference import Inference, MaximumLikelihood, VariationalBayes
from modis_warp.engine.processes.process import Process
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.warps import SRRBF, Axial, Unit
from modis_warp.errors import InputError
from modis_warp.gapfill.models.paper_presets import PAPER_WARPS, paper_parts
from modis_warp.gapfill.settings import Settings


class ModelParts(NamedTuple):
    """What an estimator is put together from."""

    units: tuple[Unit, ...]
    process: Process
    inference: Inference
    warp_lattice: int | None = None


class _Effort(NamedTuple):
    full_rank_steps: int
    neighbours: int
    prediction_neighbours: int
    batch: int
    finest: int


_EFFORTS = {
    "fast": _Effort(50, 8, 16, 2048, 32),
    "normal": _Effort(80, 10, 24, 3072, 64),
    "thorough": _Effort(200, 15, 36, 8192, 128),
}
# The default model's warp is gentler than the paper's, since its fields supply the fine detail.
_AUTO_UNITS = (Axial(0, 12, 12.0, 1.0), Axial(1, 12, 12.0, 1.0), SRRBF(1, 0.3), SRRBF(2, 0.15))
_WARP_LATTICE = 25
_MANY_OBSERVATIONS = 50_000


def check_settings(settings: Settings) -> None:
    """Raise for a misspelt architecture or an unusable device, before any work is done."""
    model_parts(settings, observations=1)
    select_backend(settings.device, settings.precision)


def is_full_rank(model: str) -> bool:
    """Whether the preset or architecture has no basis, and so can use observations beyond its box."""
    return model.partition(":")[0] not in PAPER_WARPS


def model_parts(settings: Settings, observations: int, covariates: int = 0) -> ModelParts:
    """The model that `settings` name, sized for so many observations and covariates."""
    name, *architecture = settings.model.split(":")
    effort = _EFFORTS[settings.effort]
    if architecture and name not in ("sdsp", "siwgp"):
        raise InputError(f"The model {name!r} takes no architecture. Write one such as sdsp:axial+rbf1:400.")
    if name in PAPER_WARPS:
        return ModelParts(*paper_parts(name, architecture, settings.effort))
    if covariates and name == "auto":
        # A slope and the variance field settle each other slowly.
        effort = effort._replace(full_rank_steps=2 * effort.full_rank_steps)
    elif observations > _MANY_OBSERVATIONS:
        # Time matters most here, and accuracy depends on the number of steps far more than on these.
        effort = effort._replace(
            batch=effort.batch * 2 // 3,
            prediction_neighbours=effort.prediction_neighbours * 5 // 6,
        )
    return _full_rank(name, observations, effort)


def build(chosen: ModelParts, settings: Settings, region: tuple[float, ...]) -> WarpedProcess:
    """An estimator that is made of these parts, ready to be fitted."""
    return WarpedProcess(
        chosen.units,
        chosen.process,
        chosen.inference,
        region=region,
        warp_lattice=chosen.warp_lattice,
        seed=settings.seed,
        device=settings.device,
        precision=settings.precision,
    )


def _full_rank(name: str, observations: int, effort: _Effort) -> ModelParts:
    if name == "gp":
        # Few enough points are conditioned on all the others, which is exact.
        neighbours = observations if observations <= 60 else effort.neighbours
        prediction_neighbours = max(neighbours, effort.prediction_neighbours)
        plain = Vecchia.stationary(neighbours, prediction_neighbours, effort.batch)
        return ModelParts((), plain, MaximumLikelihood(effort.full_rank_steps))
    # About one observation for each bump of the finest grid.
    finest = min(effort.finest, max(2, 2 ** round(math.log2(observations) / 2)))
    process = Vecchia(effort.neighbours, effort.prediction_neighbours, effort.batch, finest=finest)
    return ModelParts(
        _AUTO_UNITS, process, VariationalBayes(effort.full_rank_steps, components=0), _WARP_LATTICE
    )
