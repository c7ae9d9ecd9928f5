"""Variational Bayes that climbs several times, and mixes what it finds."""

import numpy as np
import pytest

from modis_warp import SRRBF, Bisquare, MaximumLikelihood, Moebius, VariationalBayes, WarpedProcess
from modis_warp.errors import InputError
from tests.engine.checks import wavy

POINTS = np.random.default_rng(0).random((80, 2))
VALUES = wavy(POINTS, np.random.default_rng(1))
# The top layer's three parameters come last.
TOP = -3


def fitted(fits, **options):
    inference = VariationalBayes(10, components=2, fits=fits)
    return WarpedProcess([SRRBF(1), Moebius()], Bisquare(6), inference).fit(POINTS, VALUES, **options)


def test_more_fits_add_to_the_warps_of_fewer():
    one, three = fitted(1).posterior_, fitted(3).posterior_
    np.testing.assert_array_equal(three.draws[::3, :TOP], one.draws[:, :TOP])
    np.testing.assert_array_equal(three.mean[:TOP], one.mean[:TOP])
    assert len(np.unique(three.draws[:, 0])) == 6


def test_the_draws_share_one_covariance_as_the_top_layer_assumes():
    posterior = fitted(3).posterior_
    assert (posterior.draws[:, TOP:] == posterior.mean[TOP:]).all()
    assert (posterior.mean[TOP:] != fitted(1).posterior_.mean[TOP:]).all()


def test_progress_runs_once_from_start_to_end():
    shares = []
    fitted(3, progress=lambda task, finished: shares.append(finished))
    assert shares == sorted(shares)
    assert (shares[0], shares[-1]) == (0, 1)


@pytest.mark.parametrize(
    ("process", "inference"),
    [
        (Bisquare(6), VariationalBayes(fits=0)),
        (Bisquare(6), MaximumLikelihood(decays=(0.9, 1.0))),
        (Bisquare(6, aperture=2.5), MaximumLikelihood()),
        (Bisquare(6, aperture=0.5), MaximumLikelihood()),
    ],
)
def test_settings_out_of_range_are_refused(process, inference):
    with pytest.raises(InputError):
        WarpedProcess((), process, inference).fit(POINTS, VALUES)
