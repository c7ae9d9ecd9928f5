import numpy as np

from modis_warp.engine.devices import select_backend
from modis_warp.engine.processes.vecchia import Vecchia
from modis_warp.engine.series import histories
from modis_warp.engine.series.model import fill_stack
from modis_warp.engine.series.residual_process import ResidualModel
from modis_warp.engine.series.stack import Stack
from modis_warp.engine.warps import Axial
from tests.engine.series.simulated import series


def test_a_series_matches_the_cpu(gpu, monkeypatch):
    monkeypatch.setattr(histories, "_SAMPLE", 100)
    values, truth = series(4, 13, 15)
    values[2] = values[:, 0, :2] = np.nan
    covariate = truth + np.random.default_rng(0).normal(size=truth.shape)
    covariate[:, 5] = np.nan
    stack = Stack(values, np.arange(4.0), covariate[None])
    model = ResidualModel((Axial(0, 4),), Vecchia(5, 6, 100, finest=2), 4)

    def fill(device):
        with select_backend(device) as backend:
            rng = np.random.default_rng(0)
            return list(
                fill_stack(backend, model, stack, np.isnan(values), rng, least_observed=10, samples=2)
            )

    for found, expected in zip(fill("cuda"), fill("cpu"), strict=True):
        assert found.date == expected.date
        # Images are in single precision on either device.
        for ours, theirs in zip(found[1:], expected[1:], strict=True):
            assert (np.abs(ours - theirs) < 0.01 * expected.standard_error).all()
