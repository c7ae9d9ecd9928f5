"""Fill a raster on the CPU, and through the stand-in in each precision, and print how the two differ.

    python -m tests.engine.kernels.cuda.measure RASTER [MODEL [EFFORT]]

Memory is that of the stand-in's arrays, without CuPy's pool and the CUDA libraries. Nothing is timed.
"""

import sys
import tempfile
from pathlib import Path

import numpy as np

from modis_warp.api.reading import open_scene
from modis_warp.engine.kernels.cuda import probe
from modis_warp.gapfill.models.cells import Layer
from modis_warp.gapfill.models.layer import fill_layer
from modis_warp.gapfill.settings import PRECISIONS, Settings
from tests.engine.kernels.cuda.conftest import SIMULATED_DRIVER
from tests.engine.kernels.cuda.strict_cupy import StrictCupy


def main(path, model="auto", effort="normal"):
    values = open_scene(path).values.astype(float)
    layer = Layer(values, np.isnan(values))
    print(f"{(~layer.wanted).sum()} cells observed, {layer.wanted.sum()} to fill")
    expected = fill_layer(layer, Settings(model, effort, device="cpu"))
    with tempfile.TemporaryDirectory() as folder:
        stand_in = StrictCupy(Path(folder))
        sys.modules["cupy"] = stand_in
        probe.find_driver = lambda: SIMULATED_DRIVER
        for precision in PRECISIONS:
            stand_in.counts.clear()
            stand_in.peak_memory = 0
            filled = fill_layer(layer, Settings(model, effort, device="cuda", precision=precision))
            moved = ((filled.mean - expected.mean) / expected.standard_error)[layer.wanted]
            ratio = (filled.standard_error / expected.standard_error)[layer.wanted]
            counts = {name: stand_in.counts[name] for name in ("uploads", "downloads", "launches")}
            print(
                f"{precision}: prediction moves by {np.sqrt((moved**2).mean()):.1e} standard errors (RMS), "
                f"standard error by {np.sqrt(((ratio - 1) ** 2).mean()):.1e} of itself; "
                f"peak {stand_in.peak_memory / 2**20:.0f} MiB; {counts}",
                flush=True,
            )


if __name__ == "__main__":
    main(*sys.argv[1:])
