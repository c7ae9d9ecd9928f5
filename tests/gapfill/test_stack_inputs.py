"""A stack's inputs are the same whether they were set aside or come from Dask's ordinary graph."""

import dask.array as da
import numpy as np
import pytest
import xarray as xr
from numpy import s_
from numpy.testing import assert_array_equal

from modis_warp.core.conventions import DOMAIN
from modis_warp.core.overlays import AlignedOverlays
from modis_warp.core.windowed import source_of
from modis_warp.gapfill.settings import Settings
from modis_warp.gapfill.stack_inputs import block, part, stack_inputs
from modis_warp.gapfill.tiles.problem import gather_inputs
from modis_warp.gapfill.tiles.tiling import Tiling
from modis_warp.ingest.series.planes import by_date

SHAPE = (4, 2, 70, 90)


@pytest.mark.parametrize("room", [True, False])
@pytest.mark.parametrize("choices", [{}, {"max_distance": 2.5}, {"clean": True}])
def test_blocks_and_parts(monkeypatch, room, choices):
    rng = np.random.default_rng(0)
    values = np.where(rng.random(SHAPE) < 0.9, np.nan, rng.random(SHAPE)).astype(np.float32)
    domain = {DOMAIN: (("y", "x"), rng.random(SHAPE[-2:]) < 0.9)}
    scene = xr.DataArray(values, domain, ("time", "band", "y", "x")).chunk({"time": 1, "x": 50})
    overlays = AlignedOverlays(
        masked=da.from_array(rng.random(SHAPE) < 0.2, 40),
        region=rng.random(SHAPE[-2:]) < 0.8,
        covariates=[rng.random(SHAPE[-2:]), da.from_array(rng.random(SHAPE))],
    )
    settings, tiling = Settings(borrow=True, **choices), Tiling.of(SHAPE, 32)
    expected = gather_inputs(scene, overlays, settings, tiling).compute()
    if not room:
        monkeypatch.setattr("modis_warp.core.scratch.MEMORY_BYTES", 0)
        monkeypatch.setattr("modis_warp.core.scratch._SHARE_OF_DISK", 0)

    inputs, layers = stack_inputs(scene, overlays, settings, tiling), [5, 0, 2]
    assert (source_of(inputs) is not None) == room
    assert_array_equal(inputs, expected)
    own = block(inputs, layers, tiling)
    assert own.chunks == ((3,), (4,), tiling.heights, tiling.widths)
    assert_array_equal(own, expected[layers])
    for rows, columns in (s_[::7, ::7], s_[20:45, 3:80:2]):
        assert_array_equal(part(own, rows, columns), expected[layers][..., rows, columns])


def test_for_a_cluster_each_date_is_read_once_a_pass_and_needs_no_task_of_its_own(monkeypatch):
    monkeypatch.setattr("modis_warp.core.scratch.cluster_client", lambda: "a client")
    values, read = np.random.default_rng(0).random((200, 2, 70, 40)), []
    values[values < 0.3] = np.nan
    readers = [lambda at=at: read.append(at) or values[at] for at in range(len(values))]
    scene = xr.DataArray(by_date(readers, values.shape[1:], values.dtype), dims=("time", "band", "y", "x"))
    region, tiling = np.tri(70, 40, dtype=bool), Tiling.of(values.shape, 32)
    inputs = stack_inputs(scene, AlignedOverlays(region=region), Settings(borrow=True), tiling)
    own = block(inputs, np.arange(1, 399), tiling)
    assert not read and len(own.dask) < 40
    layers = values.reshape(400, 70, 40)[1:-1]
    assert_array_equal(own.compute(), np.stack([layers, np.isnan(layers) & region], axis=1))
    assert sorted(read) == list(range(200))
