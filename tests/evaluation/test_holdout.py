import numpy as np
import pytest
from scipy import ndimage

from modis_warp.errors import InputError
from modis_warp.evaluation.baseline import fill_with_gdal
from modis_warp.evaluation.choices import PATTERNS
from modis_warp.evaluation.holdout import Holdout

WHOLE = np.ones((1, 120, 150), bool)


@pytest.mark.parametrize("pattern", PATTERNS)
@pytest.mark.parametrize("shape", [(60, 80), (1, 200), (200, 1)])
def test_hides_the_exact_share_of_known_cells_and_follows_the_seed(pattern, shape):
    known = np.random.default_rng(0).random((1, *shape)) < 0.7
    plan = Holdout.choose(pattern, fraction=0.3)
    hidden = plan.hide(known, seed=1)
    assert hidden.sum() == round(0.3 * known.sum())
    assert not hidden[~known].any()
    np.testing.assert_array_equal(hidden, plan.hide(known, seed=1))
    if min(shape) > 1:
        assert (hidden != plan.hide(known, seed=2)).any()


def test_observed_keeps_exactly_that_many():
    assert (~Holdout.choose(observed=4000).hide(WHOLE, 0)).sum() == 4000


@pytest.mark.parametrize("pattern", ["clouds", "blocks", "stripes"])
def test_gaps_deepen_with_the_gap_size(pattern):
    small, large = (
        ndimage.distance_transform_edt(Holdout.choose(pattern, gap_size=size).hide(WHOLE, 0)[0]).max()
        for size in (3, 20)
    )
    assert large > 2 * small
    assert 7 <= large <= 30


def test_stripes_are_whole_rows():
    share_of_row = Holdout.choose("stripes").hide(WHOLE, 0)[0].mean(axis=1)
    assert set(share_of_row) == {0, 1}
    assert ndimage.label(share_of_row)[1] in (8, 9)


def test_layers_are_drawn_apart_and_an_empty_one_is_passed_over():
    hidden = Holdout.choose().hide(np.concatenate([WHOLE, WHOLE, ~WHOLE]), 0)
    assert hidden.sum(axis=(1, 2)).tolist() == [3600, 3600, 0]
    assert (hidden[0] != hidden[1]).any()


@pytest.mark.parametrize(
    ("choices", "message"),
    [
        ({"pattern": "clouds", "observed": 100}, "Give it alone"),
        ({"fraction": 0.1, "observed": 100}, "Give it alone"),
        ({"observed": 3}, "at least 10"),
        ({"observed": WHOLE.size}, "none to score"),
        ({"fraction": float("nan")}, "between 0 and 1"),
        ({"fraction": 0.9999}, "too few"),
        ({"pattern": "rings"}, "clouds, blocks"),
        ({"pattern": "random", "gap_size": 4}, "no `gap_size`"),
        ({"gap_size": 0}, "at least 1"),
    ],
)
def test_bad_choices_are_refused(choices, message):
    with pytest.raises(InputError, match=message):
        Holdout.choose(**choices).hide(WHOLE, 0)


def test_gdal_reaches_far_cells_and_keeps_small_variations_on_a_large_level():
    layer = np.full((5, 300), np.nan)
    layer[:, 0], layer[:, -1] = 1e9, 1e9 + 1
    filled = fill_with_gdal(layer, np.isnan(layer)) - 1e9
    assert np.isfinite(filled).all()
    assert filled[2, 150] == pytest.approx(0.5, abs=0.2)


def test_the_baseline_reaches_every_hidden_cell_and_spares_the_open_sea():
    layer, columns = np.full((3, 900), np.nan), np.indices((3, 900))[1]
    layer[:, :5] = np.arange(5)
    filled = fill_with_gdal(layer, (columns > 4) & (columns < 200))
    assert np.isfinite(filled[:, :200]).all() and np.isnan(filled[:, 500:]).all()
