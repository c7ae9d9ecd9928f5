import numpy as np
import pytest
from scipy import ndimage

from modis_warp.api.reading import open_scene
from modis_warp.ingest.scene import describe
from modis_warp.sample.granule import write_demo_granule


@pytest.fixture(scope="module")
def paths(tmp_path_factory):
    return write_demo_granule(tmp_path_factory.mktemp("demo"), 0)


def test_the_gapped_granule_is_the_truth_with_holes_on_the_same_grid(paths):
    gapped, truth = map(open_scene, paths)
    assert (gapped.rio.crs, gapped.rio.transform()) == (truth.rio.crs, truth.rio.transform())
    np.testing.assert_array_equal(gapped.in_domain, truth.notnull())
    cells = int(truth.count())
    assert 20_000 < cells < 30_000
    assert 0.1 < 1 - int(gapped.count()) / cells < 0.35
    assert abs(gapped - truth).median() < 0.01 * truth.std()


def test_the_scene_is_far_rougher_in_some_places_than_in_others(paths):
    truth = open_scene(paths[1], swath_blocks=True).values
    roughness = ndimage.uniform_filter(np.abs(np.diff(truth, axis=0)), 9)
    assert np.quantile(roughness, 0.9) > 10 * np.quantile(roughness, 0.1)


def test_another_seed_gives_other_gaps(paths, tmp_path):
    assert describe(write_demo_granule(tmp_path, 1)[0])["bands"] != describe(paths[0])["bands"]
