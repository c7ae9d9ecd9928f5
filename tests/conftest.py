import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=25, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def real_data():
    """The folder of real satellite files described in data/README.md."""
    folder = os.environ.get("MODIS_WARP_DATA")
    if not folder:
        pytest.skip("MODIS_WARP_DATA is not set")
    return Path(folder)
