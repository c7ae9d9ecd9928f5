import dask
import dask.array as da
import numpy as np
import pytest
import xarray as xr
from dask.callbacks import Callback
from hypothesis import given
from hypothesis import strategies as st
from threadpoolctl import threadpool_info

from modis_warp.api.filling import fill
from modis_warp.api.reading import open_scene
from modis_warp.engine.threads import available_cores, thread_count
from modis_warp.errors import InputError
from modis_warp.gapfill.models.layer import LayerFill
from modis_warp.gapfill.tiles import blocks
from modis_warp.gapfill.tiles.tiling import MIN_TILE_SIZE, Tiling
from modis_warp.output.write import write
from tests.gapfill.simulated import CHEAP, field, gapped, holes, on_map, rmse


@pytest.fixture
def fits(monkeypatch):
    """Replace the model by one whose tiles disagree as much as they can, and note each call."""
    calls = []

    def flat(layer, settings, progress, fitted):
        blas = max(pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas")
        calls.append({"shape": layer.values.shape, "threads": thread_count(), "blas": blas})
        mean = np.where(layer.wanted, np.nanmean(layer.values), np.nan)
        noise = np.random.default_rng(settings.seed).standard_normal((settings.samples, 1, 1))
        return LayerFill(mean, mean / 10, np.empty((0, *mean.shape)), mean + noise)

    monkeypatch.setattr(blocks, "fill_layer", flat)
    return calls


def test_only_large_rasters_are_tiled_and_tiles_cost_little_extra():
    def cells_fitted(side):
        tiling = Tiling.of((side, side), None)
        return (side + 2 * tiling.halo * (len(tiling.heights) - 1)) ** 2

    assert Tiling.of((300, 500), None).count == 1
    assert Tiling.of((1000, 1000), None).count == 4
    assert cells_fitted(3200) < 1.2 * 3200**2
    assert cells_fitted(3200) < 11 * cells_fitted(1000)


@given(st.integers(1, 200), st.integers(1, 200), st.integers(MIN_TILE_SIZE, 120), st.booleans())
def test_weighted_windows_add_up_to_the_raster(rows, columns, size, wraps):
    tiling = Tiling.of((rows, columns), size, wraps=wraps and columns >= 12)
    values = np.random.default_rng(0).random((1, 1, rows, columns))
    windows = tiling.windows(tiling.cores(da.from_array(values)))
    weighted = windows.map_blocks(lambda block, block_id: block * tiling.taper(*block_id[2:]), meta=values)
    np.testing.assert_allclose(tiling.add_up(weighted).compute(scheduler="synchronous"), values)


def test_tiles_that_disagree_still_leave_no_step(fits):
    rows, columns = np.indices((96, 190))
    values = np.where(rows % 2, np.nan, 100.0 + columns)
    result = fill(on_map(values), tile_size=96, samples=400).isel(y=slice(1, None, 2))
    for name in ("prediction", "standard_error"):
        across = result[name].values[5]
        assert np.abs(np.diff(across)).max() < 0.05 * np.ptp(across)
    departures = (result.samples - result.prediction).values[:, 5]
    assert np.abs(np.diff(departures)).max() < 0.2
    np.testing.assert_allclose(departures.std(axis=0), 1, atol=0.12)


def test_tiles_with_nothing_to_fill_are_not_fitted(fits):
    values = field((120, 120))
    values[5:8, 5:8] = np.nan
    fill(on_map(values), tile_size=40)
    assert [call["shape"] for call in fits] == [(53, 53)]


def test_tiles_share_the_cores(fits):
    before = threadpool_info()
    fill(gapped((64, 32 * available_cores()))[0], tile_size=32)
    assert {(call["threads"], call["blas"]) for call in fits} == {(1, 1)}
    assert threadpool_info() == before


@pytest.fixture(scope="module")
def case():
    scene, truth = gapped((70, 90))
    return scene, truth, fill(scene, tile_size=48, **CHEAP)


def test_tiles_are_as_good_as_one_fit(case):
    scene, truth, tiled = case
    whole = fill(scene, **CHEAP)
    np.testing.assert_array_equal(tiled.status, whole.status)
    assert rmse(tiled, truth) < 1.05 * rmse(whole, truth)
    assert tiled.standard_error.mean() == pytest.approx(float(whole.standard_error.mean()), rel=0.2)


def test_a_lazy_scene_stays_lazy_and_gives_the_same_under_any_chunks_or_scheduler(case):
    scene, _, expected = case

    def refuse(*_, **__):
        raise AssertionError("something was computed")

    with dask.config.set(scheduler=refuse):
        result = fill(scene.chunk({"y": 25, "x": 17}), tile_size=48, **CHEAP)
    assert all(variable.chunks for variable in result.values())
    xr.testing.assert_identical(result.compute(scheduler="synchronous"), expected)


def test_a_huge_raster_is_read_twice_and_not_held(fits, tmp_path, monkeypatch):
    write(gapped((32, 800))[0], tmp_path / "long.tif")
    scene = open_scene(tmp_path / "long.tif", chunks=64)

    def run():
        held = []

        def weigh(key, value, graph, state, worker):
            held.append(sum(getattr(value, "nbytes", 0) for value in state["cache"].values()))

        with Callback(posttask=weigh):
            total = fill(scene, tile_size=32).prediction.sum().compute(scheduler="synchronous")
        return total, max(held)

    expected, held_whole = run()
    monkeypatch.setattr("modis_warp.gapfill.tiles.problem._READ_TWICE_ABOVE_CELLS", 10_000)
    total, held = run()
    assert total == expected
    assert held < 0.6 * held_whole


def test_a_lazy_scene_is_refused_when_it_is_computed():
    result = fill(on_map(np.full((40, 40), np.nan)).chunk())
    with pytest.raises(InputError, match="too few observed"):
        result.compute()


def test_progress_counts_the_tiles(fits):
    shares = []
    fill(gapped((64, 64))[0], tile_size=32, progress=lambda task, share: shares.append(share))
    assert shares == sorted(shares)
    assert len(shares) > 4
    assert shares[-1] == 1


def test_a_gap_larger_than_a_tile_is_filled_from_the_whole_scene():
    rows, columns = np.indices((128, 128))
    truth = field(rows.shape, scale=1) / 4 + columns / 8
    gap = (abs(rows - 64) < 42) & (abs(columns - 64) < 42)
    result = fill(on_map(np.where(gap, np.nan, truth)), tile_size=64, samples=50, quantiles=[0.1], **CHEAP)
    np.testing.assert_array_equal(result.status, gap)
    assert rmse(result, truth) < 0.3 * truth[gap].std()
    spread = result.standard_error.values
    assert spread[64, 64] > 1.5 * spread[64, 23]
    # The plain model has no trend, so its intervals are too narrow on this ramp with or without tiles.
    whole = fill(on_map(np.where(gap, np.nan, truth)), **CHEAP)
    assert spread[gap].mean() == pytest.approx(whole.standard_error.values[gap].mean(), rel=0.25)
    assert np.abs(np.diff(result.prediction.values[40:88, 40:88])).max() < 0.3
    assert np.median(result.samples.values.std(axis=0)[gap] / spread[gap]) == pytest.approx(1, abs=0.12)
    assert (result.quantiles[0] < result.prediction).values[gap].all()


def test_a_covariate_keeps_its_detail_deep_inside_a_gap():
    covariate = field((96, 96), scale=1)
    truth = 2 * covariate + 0.01 * field(covariate.shape, seed=1)
    values = truth.copy()
    values[10:86, 10:86] = np.nan
    result = fill(on_map(values), covariates=covariate, tile_size=48, **CHEAP)
    assert rmse(result, truth) < 0.05 * truth.std()


@pytest.mark.parametrize("observed", ["scattered", "huddled"])
def test_tiles_with_too_few_observations_are_still_filled(observed):
    truth = field((100, 70), scale=10)
    rows, columns = np.indices(truth.shape)
    seen = (rows % 12 == 0) & (columns % 12 == 0) if observed == "scattered" else (rows < 4) & (columns < 4)
    result = fill(on_map(np.where(seen, truth, np.nan)), tile_size=32, **CHEAP)
    assert (np.abs(result.prediction - 20) < 5).all()
    np.testing.assert_array_equal(result.standard_error > 0, ~seen)


def test_a_constant_raster_is_filled_with_its_constant():
    values = np.where(holes((70, 70), share=0.6, scale=10), np.nan, 7.25)
    result = fill(on_map(values), tile_size=32)
    np.testing.assert_allclose(result.prediction, 7.25, rtol=1e-9)
    assert not result.standard_error.any()


@pytest.mark.parametrize("distance", [2.5, 50, 1e9])
def test_the_maximum_distance_sees_across_tiles(fits, distance):
    rows, columns = np.indices((100, 130))
    values = np.where((rows < 31) & (columns < 31), field(rows.shape), np.nan)
    status = fill(on_map(values), tile_size=32, max_distance=distance).status
    np.testing.assert_array_equal(
        status < 2, np.hypot(np.maximum(rows - 30, 0), np.maximum(columns - 30, 0)) <= distance
    )
