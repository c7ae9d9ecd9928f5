"""The sources of QGIS's layers, as files and bands."""

from pathlib import Path

import pytest

from modis_warp.qgis_plugin.errors import PluginError
from modis_warp.qgis_plugin.sources import Source, files_and_band, source_of

A, B = Path("a.nc"), Path("b.nc")


@pytest.mark.parametrize(
    ("uri", "variable"),
    [
        ("{}", None),
        ("{}|option:NUM_THREADS=2", None),
        ('NETCDF:"{}":lst', "lst"),
        ("NETCDF:{}:lst", "lst"),
        ('NETCDF:"{}":/day/lst', "/day/lst"),
        ('ZARR:"{}":/lst', "/lst"),
        ('HDF5:"{}"://HDFEOS/GRIDS/G/Data_Fields/500_m_16_days_NDVI', "500_m_16_days_NDVI"),
        ('HDF4_EOS:EOS_GRID:"{}":MODIS_Grid_Daily_1km_LST:LST_Day_1km', "LST_Day_1km"),
        ('HDF4_EOS:EOS_GRID:"{}":"My grid":"1 km 16 days NDVI"', "1 km 16 days NDVI"),
        ('HDF4_EOS:EOS_SWATH:"{}":mod04:Optical_Depth_Land_And_Ocean', "Optical_Depth_Land_And_Ocean"),
        ('HDF4_SDS:UNKNOWN:"{}":3', ""),
    ],
)
def test_a_source_is_parted_into_its_file_and_variable(tmp_path, uri, variable):
    (file := tmp_path / "-José 数据.x").touch()
    assert source_of(uri.format(file)) == (file, variable)


@pytest.mark.parametrize(
    "uri", ["/vsizip/a.zip/b.tif", "PG: dbname=a password=secret", 'NETCDF:"gone.nc":lst']
)
def test_what_is_no_file_is_refused_without_being_repeated(uri):
    with pytest.raises(PluginError, match="Save As") as refusal:
        source_of(uri)
    assert uri not in str(refusal.value)


def test_the_layers_variables_are_the_bands_unless_one_is_typed():
    sources = [Source(A, "red"), Source(A, "nir"), Source(B, "nir"), Source(B, "red"), Source(A, "red")]
    assert files_and_band(sources, "") == ([A, B], "red,nir")
    assert files_and_band(sources, "NDVI") == ([A, B], "NDVI")
    assert files_and_band([Source(A, None), Source(B, None)], "") == ([A, B], "")


@pytest.mark.parametrize("sources", [[Source(A, "day"), Source(B, "night")], [Source(A, "")]])
def test_no_variable_is_guessed(sources):
    with pytest.raises(PluginError, match="under Band"):
        files_and_band(sources, "")
    assert files_and_band(sources, "day")[1] == "day"
