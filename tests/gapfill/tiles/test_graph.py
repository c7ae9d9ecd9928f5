"""What the models of blocks say of their cells reaches the result."""

from dataclasses import dataclass

import dask
import dask.array as da
import numpy as np

from modis_warp.core.conventions import Status
from modis_warp.core.windowed import Windowed
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.tiles.channels import MEAN, OBSERVED, PREDICTED, SPREAD, STATUS, unpredicted
from modis_warp.gapfill.tiles.graph import fill_blocks
from modis_warp.gapfill.tiles.tiling import Tiling
from modis_warp.output.streaming import stream


@dataclass
class WesternModel:
    """Only the western tile predicts, in rows 0 and 1. It takes the values of row 1 for no observations."""

    settings = Settings()
    limits = (settings.limits,)
    filled_layers = slice(None)

    def fill(self, inputs, tile, context, progress):
        outputs = unpredicted(inputs, self.settings)
        if tile.column == 0:
            outputs[0, [PREDICTED, MEAN, SPREAD], :2] = np.array([1, 7, 2])[:, None, None]
            outputs[0, OBSERVED, 1] = 0
        return outputs


def test_the_models_decide_the_status_and_a_tile_without_a_prediction_dilutes_none():
    inputs = np.ones((1, 2, 3, 64))
    inputs[0, 0, 0] = np.nan
    tiling = Tiling.of(inputs.shape, 32)
    (finished,) = fill_blocks(WesternModel(), tiling.cores(da.from_array(inputs)), tiling, (), 1).compute()
    # The tiles overlap in columns 25 to 38.
    assert (finished[STATUS, 0] == np.where(np.arange(64) < 39, Status.FILLED, Status.EMPTY)).all()
    assert (finished[STATUS, 1] == np.where(np.arange(64) < 32, Status.FILLED, Status.OBSERVED)).all()
    assert (finished[STATUS, 2] == Status.OBSERVED).all()
    filled = finished[STATUS] == Status.FILLED
    np.testing.assert_allclose(finished[MEAN], np.where(filled, 7, inputs[0, 0]))
    np.testing.assert_allclose(finished[SPREAD], np.where(filled, 2, 0 * inputs[0, 0]))


def test_tiles_are_read_row_by_row_and_not_before_what_they_wait_for():
    events, tiling = [], Tiling.of((192, 160), 32)

    class Ones(Windowed):
        shape, dtype, at_hand = (1, 2, 192, 160), np.dtype(float), True

        def __getitem__(self, window):
            values = np.ones(self.shape)[window]
            if values.shape[-1] > 32:
                events.append((window[-2].start, window[-1].start))
            return values

    context = da.ones((1, 1, 1, 1))
    finished = fill_blocks(WesternModel(), Ones().lazy((1, 2, 32, 32)), tiling, (context,), 1)
    needs, _ = dask.core.get_deps(dict(finished.dask.cull(set(dask.core.flatten(finished.__dask_keys__())))))
    # An idle thread takes any task that needs no other. An old Dask also lists each block's number as one.
    free = [key for key, others in needs.items() if not others and not key[0].startswith("block-id-")]
    assert free == [(context.name, 0, 0, 0, 0)]
    stream({"a": finished}, lambda *_: events.append("written"), scheduler=dask.get)
    assert [each for each in events if each != "written"] == [tiling.corner(*at) for at in np.ndindex(6, 5)]
    waiting = np.cumsum([-1 if each == "written" else 1 for each in events])
    assert waiting.max() == 5 + 2
