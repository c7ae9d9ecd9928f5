import pytest

import modis_warp as mw
from tests.ingest.cubes.simulated import FILL, save_files


@pytest.fixture(scope="session")
def from_files(tmp_path_factory):
    """The fill of the simulated cube's NDVI from a folder of GeoTIFFs, which every other form must give."""
    folder = save_files(tmp_path_factory.mktemp("cube") / "files")
    return mw.fill(mw.open_series(folder, band="NDVI", quality="auto"), **FILL)
