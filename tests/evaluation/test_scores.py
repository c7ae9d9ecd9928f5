import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from modis_warp.evaluation import scores
from modis_warp.evaluation.distance import distance_to_observed, scores_by_distance
from modis_warp.evaluation.threat import summarise_threat, threat_curve


def crps_by_quadrature(truth, means, sds):
    def cdf(x):
        return stats.norm.cdf(x, means, sds).mean()

    below = integrate.quad(lambda x: cdf(x) ** 2, -40, truth)[0]
    return below + integrate.quad(lambda x: (1 - cdf(x)) ** 2, truth, 40)[0]


def test_point_scores_by_hand():
    truth, prediction = np.array([10.0, 20.0]), np.array([13.0, 16.0])
    assert scores.mape(truth, prediction) == 3.5
    assert scores.rmspe(truth, prediction) == pytest.approx(np.sqrt(12.5))


def test_interval_score_and_coverage_by_hand():
    truth, lower, upper = np.array([-1.0, 1.0, 2.0, 2.5]), np.zeros(4), np.full(4, 2.0)
    assert scores.interval_score(truth, lower, upper) == pytest.approx(2 + 40 * 1.5 / 4)
    assert scores.interval_score(truth, lower, upper, level=0.5) == pytest.approx(2 + 4 * 1.5 / 4)
    assert scores.coverage(truth, lower, upper) == 0.5


def test_gaussian_crps_is_its_defining_integral():
    found = scores.crps_gaussian(np.array([0.3]), np.array([-1.0]), np.array([2.0]))
    assert found == pytest.approx(crps_by_quadrature(0.3, -1.0, 2.0))


def test_mixture_crps_is_its_defining_integral():
    truth = np.array([0.5, -3.0])
    means, sds = np.array([[-2, 0], [1, 0.5], [4, -1.0]]), np.array([[0.5, 1], [1, 2], [2, 0.3]])
    expected = np.mean([crps_by_quadrature(truth[i], means[:, i], sds[:, i]) for i in range(2)])
    assert scores.crps_mixture(truth, means, sds) == pytest.approx(expected)


def test_mixture_interval_cuts_off_equal_tails():
    means, sds = np.array([[-5.0], [3.0]]), np.array([[0.1], [2.0]])
    ends = scores.mixture_interval(means, sds)
    assert [stats.norm.cdf(end, means, sds).mean() for end in ends] == pytest.approx([0.025, 0.975])


@given(st.floats(-50, 50), st.floats(0, 20))
def test_a_mixture_of_copies_scores_as_one_gaussian(value, sd):
    truth = np.array([value])
    alone = scores.gaussian_scores(truth, np.ones(1), np.full(1, sd))
    assert scores.mixture_scores(truth, np.ones((3, 1)), np.full((3, 1), sd)) == pytest.approx(
        alone, abs=1e-9
    )


def test_without_spread_crps_is_the_absolute_error():
    found = scores.gaussian_scores(np.array([1.0, 4.0]), np.ones(2), np.zeros(2))
    assert (found["crps"], found["coverage"]) == (1.5, 0.5)


def test_the_true_spread_scores_best():
    truth = np.random.default_rng(0).standard_normal(20_000)
    narrow, right, wide = (scores.gaussian_scores(truth, 0 * truth, 0 * truth + sd) for sd in (0.7, 1, 1.4))
    assert right["coverage"] == pytest.approx(0.95, abs=0.005)
    for name in ("crps", "interval_score"):
        assert right[name] < min(narrow[name], wide[name])


@pytest.mark.parametrize(("event", "on_side"), [("below", np.less), ("above", np.greater)])
def test_threat_curve_equals_plain_counting_even_with_ties(event, on_side):
    truth, prediction = np.random.default_rng(0).integers(0, 9, (2, 200))
    cuts = np.arange(-1, 11)
    happens, called = on_side(truth, 3), on_side(prediction, cuts[:, None])
    expected = (happens & called).sum(axis=1) / (happens | called).sum(axis=1)
    np.testing.assert_allclose(threat_curve(truth, prediction, 3, cuts, event), expected)


def test_a_biased_prediction_peaks_at_a_shifted_threshold():
    truth = np.linspace(0, 100, 1001)
    threat = summarise_threat(truth, truth + 10, 40, "below")
    assert threat["score"] == pytest.approx(0.75)
    assert threat["prediction_thresholds"][np.argmax(threat["scores"])] == pytest.approx(50, abs=1)


def test_an_event_that_never_happens_has_no_score():
    assert summarise_threat(np.arange(5.0), np.arange(5.0), -1, "below")["score"] is None


def test_coverage_is_split_by_distance_within_each_layer():
    observed = np.zeros((2, 1, 7), bool)
    observed[0, 0, 0] = True
    distance = distance_to_observed(observed, ~observed)
    np.testing.assert_array_equal(distance, [1, 2, 3, 4, 5, 6, *[np.inf] * 7])
    rows = scores_by_distance(np.arange(1.0, 14), np.zeros(13), np.full(13, 1.8), distance)
    found = [(row["over"], row["up_to"], row["cells"], row["coverage"]) for row in rows]
    assert found == [(0, 1, 1, 1), (1, 2, 1, 1), (2, 4, 2, 0.5), (4, 8, 2, 0)]
