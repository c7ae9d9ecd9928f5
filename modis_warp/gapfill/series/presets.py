"""What a stack's model is made of, for each `--model` and `--effort`."""

from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.series.effort import Effort
from modis_warp.engine.series.residual_process import ResidualModel
from modis_warp.gapfill.models.presets import model_parts
from modis_warp.gapfill.settings import Settings

EFFORTS = {
    "fast": Effort(
        screening_rounds=5,
        contrast_rounds=(2,),
        most_stride=6,
        lookback=4,
        pattern_rounds=1,
        middle_step=2,
        outlying_cells=False,
        history_rounds=7,
        history_cells=1000,
        steps=12,
        neighbours=6,
        kriging_neighbours=6,
        conditionals=1000,
        knots=0,
        cut_dates=8,
        crop_side=96,
    ),
    "normal": Effort(),
    "thorough": Effort(
        pattern_rounds=3,
        whole_images=True,
        history_rounds=14,
        history_cells=4000,
        warp=True,
        fields=True,
        steps=100,
        batch=4096,
        neighbours=20,
        kriging_neighbours=20,
        knots=240,
        kriged_depth=4,
        crop_side=200,
    ),
}
# The dates have their own effects, so the fields that they share need be only broad.
_FINEST = 8


def residual_model(settings: Settings) -> ResidualModel:
    """A model lends its warp. The top layer is of full rank, since residuals are mostly fine detail."""
    effort, automatic = EFFORTS[settings.effort], settings.model == "auto"
    fields = automatic and effort.fields
    neighbours = effort.neighbours, effort.kriging_neighbours
    process = Vecchia(*neighbours, effort.batch, variance_field=fields, shape_field=fields, finest=_FINEST)
    units = model_parts(settings, effort.batch).units if effort.warp or not automatic else ()
    return ResidualModel(units, process, effort.steps, noisy_start=settings.noise_free)
