import json
from pathlib import Path

import numpy as np
import pytest

from modis_warp.errors import InputError, OutputError
from modis_warp.evaluation.scores import gaussian_scores
from modis_warp.gapfill.models.cells import Layer
from modis_warp.gapfill.models.layer import fill_layer, fit_layer
from modis_warp.gapfill.models.model_file import load_model
from modis_warp.gapfill.settings import Settings
from tests.gapfill.models.layers import gapped, rmse, texture

FAST = Settings(effort="fast")
TRUTH = texture(0, (24, 30))
COVARIATES = np.stack([TRUTH + 0.1 * texture(1, (24, 30)), np.ones((24, 30))])
LAYER = gapped(TRUTH, COVARIATES)
ROWS, COLUMNS = np.indices((12, 16))
STORED_TRUTH = np.sin(COLUMNS / 3) * np.cos(ROWS / 2) + 0.1 * np.sin(ROWS * COLUMNS)
STORED_GAP = (ROWS == 5) & (COLUMNS > 4) & (COLUMNS < 9)


@pytest.fixture(scope="module")
def saved(tmp_path_factory):
    path = tmp_path_factory.mktemp("model") / "model.json"
    fit_layer(LAYER, FAST).save(path)
    return path


@pytest.mark.parametrize("model", ["auto", "sdsp:axial+moebius:36"])
def test_a_saved_model_fills_as_the_fit_did(tmp_path, model):
    settings = Settings(model=model, effort="fast")
    fitted = fit_layer(LAYER, settings)
    fitted.save(tmp_path / "model.json")
    loaded = load_model(tmp_path / "model.json")
    before, after = (fill_layer(LAYER, settings, fitted=one) for one in (fitted, loaded))
    np.testing.assert_array_equal(after.mean, before.mean)
    np.testing.assert_array_equal(after.standard_error, before.standard_error)
    np.testing.assert_array_equal(loaded.trace, fitted.trace)
    np.testing.assert_array_equal(loaded.warp_cells([3], [4]), fitted.warp_cells([3], [4]))


def test_a_saved_model_serves_a_scene_with_another_level_and_gaps_in_its_covariate(saved):
    covariates = np.where(np.arange(30) < 5, np.nan, COVARIATES)
    layer = gapped(TRUTH + 100, covariates)
    assert rmse(fill_layer(layer, FAST, fitted=load_model(saved)), TRUTH + 100, layer.wanted) < 0.2


def test_a_model_is_refused_on_another_grid_and_never_replaces_a_file(saved):
    with pytest.raises(InputError, match="same grid"):
        fill_layer(gapped(TRUTH[:, :20], COVARIATES[..., :20]), FAST, fitted=load_model(saved))
    with pytest.raises(OutputError, match="exists"):
        load_model(saved).save(saved)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda record: record.update(format_version=4), "later release"),
        (lambda record: record.update(members=[]), "damaged"),
        (lambda record: record["members"][0]["posterior"]["mean"].pop(), "damaged"),
        (lambda record: record["members"][0]["process"].update(kind="Popen"), "damaged"),
        (lambda record: record["members"][0].update(warp_lattice=10**6), "damaged"),
        (lambda record: record.update(transform="exp"), "damaged"),
        (lambda record: record.clear(), "not a modis-warp model"),
    ],
)
def test_a_damaged_file_is_refused(saved, tmp_path, damage, message):
    record = json.loads(saved.read_text())
    damage(record)
    (tmp_path / "bad.json").write_text(json.dumps(record))
    with pytest.raises(InputError, match=message):
        load_model(tmp_path / "bad.json")


@pytest.mark.parametrize("content", [b"", b"\x80\x04K\x01.", b"[1]"])
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "other").write_bytes(content)
    with pytest.raises(InputError, match="not a modis-warp model"):
        load_model(tmp_path / "other")


def test_version_1_loads_whole_but_for_its_wide_estimator_and_is_saved_as_version_3(tmp_path):
    record = json.loads(Path(__file__).with_name("model_version_1.json").read_text())
    main = record["members"][0]["wide"] = record["members"][0]["main"]
    (tmp_path / "old.json").write_text(json.dumps(record))
    load_model(tmp_path / "old.json").save(tmp_path / "new.json")
    saved = json.loads((tmp_path / "new.json").read_text())
    assert (saved["format_version"], saved["transform"]) == (3, None)
    assert saved["members"] == [{"covariates": [], "warp_lattice": None, **main}]


def fill_with_stored(version, gap):
    """The stored models were fitted to a simulated layer, and are never made again."""
    fitted = load_model(Path(__file__).with_name(f"model_version_{version}.json"))
    return fill_layer(Layer(np.where(gap, np.nan, STORED_TRUTH), gap), FAST, fitted=fitted)


@pytest.mark.parametrize(
    ("version", "mean"),
    [(1, [-0.78721, -0.7796, -0.60465, -0.35196]), (2, [-0.79601, -0.75027, -0.61387, -0.40028])],
)
def test_a_stored_model_loads_whole_and_so_predicts_the_means_that_were_stored_with_it(version, mean):
    np.testing.assert_allclose(fill_with_stored(version, STORED_GAP).mean[STORED_GAP], mean, atol=1e-4)


@pytest.mark.parametrize(("version", "rmse_then", "crps_then"), [(1, 0.11572, 0.0667), (2, 0.07623, 0.04395)])
def test_a_stored_model_fills_a_known_truth_no_worse_than_in_the_last_release(version, rmse_then, crps_then):
    """Errors are calibrated on the scene at hand, so they may change, but only for the better."""
    mean, standard_error = np.empty((2, *STORED_TRUTH.shape))
    for turn in range(6):
        gap = turn == (ROWS // 2 + 2 * (COLUMNS // 4)) % 6
        fill = fill_with_stored(version, gap)
        mean[gap], standard_error[gap] = fill.mean[gap], fill.standard_error[gap]
    scores = gaussian_scores(STORED_TRUTH.ravel(), mean.ravel(), standard_error.ravel())
    assert scores["rmspe"] <= rmse_then
    assert scores["crps"] <= crps_then
    assert scores["coverage"] >= 0.95


def test_bisquares_of_version_2_keep_their_aperture():
    """They were stored before the presets narrowed their bisquares. Their errors are not calibrated."""
    standard_error = fill_with_stored(2, STORED_GAP).standard_error[STORED_GAP]
    np.testing.assert_allclose(standard_error, [0.07646, 0.07708, 0.0769, 0.0762], atol=1e-4)
