"""The simulated granule behind `modis-warp demo`."""

from datetime import datetime
from pathlib import Path

import numpy as np

from modis_warp.core.files import check_writable
from modis_warp.sample.l1b import DEAD_DETECTOR, FILL, Granule, encode
from modis_warp.sample.orbit import DETECTORS, Overpass
from modis_warp.sample.scenery import look_up, paint_holes, paint_radiance

_BAND = "3"
_COUNT_MISSING = 65534
# The middle 1,500 km of the scan, off Antarctica in summer: about 25,000 cells of 10 km.
_GRANULE = Granule(
    Overpass(latitude=-62.0, longitude=20.0, heading=-8.0, scans=160, frames=1130, first_frame=112),
    start=datetime(2021, 12, 15, 12, 30),
)


def write_demo_granule(folder: Path | str, seed: int = 0, *, overwrite: bool = False) -> tuple[Path, Path]:
    """Write a simulated 1 km granule of band 3 with gaps, and its complete twin; return their paths.

    The gaps are cloud-shaped dropouts, two runs of lost scans and a dead detector. The files share their
    positions, so they regrid to the same cells.
    """
    gapped_path = Path(folder) / _GRANULE.file_name
    truth_path = gapped_path.with_suffix(".truth.hdf")
    for path in (gapped_path, truth_path):
        check_writable(path, overwrite=overwrite)

    random = np.random.default_rng(seed)
    along, across = _GRANULE.overpass.distances(pixels_per_km=1)
    radiance = look_up(paint_radiance(random), along, across)
    truth = encode(_BAND, radiance * (1 + 0.004 * random.standard_normal(radiance.shape)))

    gapped = truth.copy()
    gapped[look_up(paint_holes(random, share=0.25), along, across) > 0] = _COUNT_MISSING
    gapped[6::DETECTORS] = DEAD_DETECTOR
    for share_of_track, scans in ((random.uniform(0.25, 0.4), 3), (random.uniform(0.7, 0.85), 4)):
        first = int(share_of_track * _GRANULE.overpass.scans)
        gapped[first * DETECTORS : (first + scans) * DETECTORS] = FILL

    _GRANULE.write(truth_path, {_BAND: truth}, overwrite=overwrite)
    _GRANULE.write(gapped_path, {_BAND: gapped}, overwrite=overwrite)
    return gapped_path, truth_path
