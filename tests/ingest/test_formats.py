import gzip
import subprocess
import sys

import pytest

from modis_warp.api.reading import open_scene
from modis_warp.errors import InputError
from modis_warp.ingest.formats import split_source
from tests.makers import save_raster, smooth


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (gzip.compress(b"II*", mtime=0), "Unpack it"),
        (b"name,place\nA,B\n", "not a raster"),
        (b"%PDF-1.4", "not a raster"),
    ],
)
def test_a_sound_file_of_another_kind_is_not_called_damaged(tmp_path, content, cause):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=cause) as refusal:
        open_scene(tmp_path / "a")
    assert not {"damaged", "download"} & set(str(refusal.value).lower().split())


def test_a_variable_is_parted_from_its_file_only_where_a_file_ends(tmp_path):
    (tmp_path / "12:00.nc").touch()
    assert split_source(tmp_path / "12:00.nc") == (tmp_path / "12:00.nc", None)
    assert split_source(f"{tmp_path}/12:00.nc:group/a:b") == (tmp_path / "12:00.nc", "group/a:b")


def test_describing_a_geotiff_loads_no_heavy_library(tmp_path):
    program = "import sys, modis_warp.ingest.formats as f; f.describe(sys.argv[1]); print(*sys.modules)"
    command = [sys.executable, "-c", program, save_raster(tmp_path / "a.tif", smooth())]
    loaded = subprocess.run(command, capture_output=True, text=True, check=True).stdout.split()
    assert not {"xarray", "dask", "scipy", "netCDF4", "pyhdf"} & set(loaded)
