"""BLAS has one thread in every fit, and gets its others back."""

import numpy as np
from threadpoolctl import threadpool_info, threadpool_limits

from modis_warp import Bisquare, MaximumLikelihood, WarpedProcess


def blas_threads():
    return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}


def test_a_low_rank_fit_leaves_no_blas_threads_to_spin():
    seen, places = set(), np.linspace(0, 1, 30)
    with threadpool_limits(2):
        before = blas_threads()
        model = WarpedProcess((), Bisquare(8), MaximumLikelihood(1))
        model.fit(places, np.sin(9 * places), progress=lambda *_: seen.update(blas_threads()))
        assert (seen, blas_threads()) == ({1}, before)
