"""The process that a stack's residuals get, for each model and effort."""

from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.series.residual_process import ResidualModel
from modis_warp.gapfill.models.presets import model_parts
from modis_warp.gapfill.settings import Settings

# Steps of the fit, and neighbours for fitting and for predicting.
_EFFORTS = {"fast": (30, 10, 12), "normal": (50, 15, 16), "thorough": (150, 20, 30)}
_BATCH = 4096
# The dates have their own effects, so the fields that they share need be only broad.
_FINEST = 8


def residual_model(settings: Settings) -> ResidualModel:
    """A model lends its warp. The top layer is of full rank, since residuals are mostly fine detail."""
    steps, for_fitting, for_predicting = _EFFORTS[settings.effort]
    fields = settings.model == "auto"
    process = Vecchia(
        for_fitting, for_predicting, _BATCH, variance_field=fields, shape_field=fields, finest=_FINEST
    )
    return ResidualModel(model_parts(settings, _BATCH).units, process, steps)
