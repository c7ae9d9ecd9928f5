"""Dates in names, as the archives spell them."""

import re
from datetime import date
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from modis_warp.errors import InputError
from modis_warp.ingest.naming.dates import dates_of_names

SPELLINGS = {
    "MOD11A1.A2020061.h18v04.061.2021006151234.hdf": "2020-03-01",
    "MYD02HKM.A2019300.2030.061.2019301152343.psgscs_000501391352.hdf": "2019-10-27T20:30",
    "MYD04_3K.A2019298.mosaic.061.2019338221017.pssgrpgs_000501396302.Depth_2-Depth.tif": "2019-10-25",
    "MOD13Q1.A2015001.h08v06.061.2021317061555.250m_16_days_NDVI.tif": "2015-01-01",
    "MOD13A2.A2015017.1000m_NDVI.tif": "2015-01-17",
    "MOD11C1.A2020366.061.2021006151234.hdf": "2020-12-31",
    "VNP46A2.A2018225.h10v05.001.2020343131644.h5": "2018-08-13",
    "MOD13A1.061__500m_16_days_NDVI_doy2014145_aid0001.tif": "2014-05-25",
    "MOD11A2.061_LST_Day_1km_doy2023361000000_aid0001.tif": "2023-12-27",
    "ECO2LSTE.001_SDS_LST_doy2019196183307_aid0001.tif": "2019-07-15T18:33:07",
    "MOD13A3.061__1_km_monthly_EVI_20130101T000000_aid0001.tif": "2013-01-01",
    "2020_03_01.tif": "2020-03-01",
    "MODIS_061_MOD11A1_2020_03_01.LST_Day_1km.tif": "2020-03-01",
    "lst_2020-03-01-0000000000-0000023296.tif": "2020-03-01",
    "LC08_044034_20140318.tif": "2014-03-18",
    "1_LC08_201003_20140318.tif": "2014-03-18",
    "20200301T103421_20200301T104019_T32TQM.tif": "2020-03-01T10:34:21",
    "20200301T103421_20200303T091500_T32TQM.B4.tif": "2020-03-01T10:34:21",
    "MOD13Q1_NDVI_2000_049.tif": "2000-02-18",
    "MYD11A2_LST_Day_1km_2019_113.dat": "2019-04-23",
    "MOD09A1_b1_Red_2010_001.tif": "2010-01-01",
    "LC08_L2SP_193028_20200301_20200822_02_T1_SR_B4.TIF": "2020-03-01",
    "LE07_CU_003009_20010301_20210504_02_SR_B4.TIF": "2001-03-01",
    "LC80440342014077LGN00_B4.TIF": "2014-03-18",
    "LC080440342014031801T1-SC20200101123456.tif": "2014-03-18",
    "HLS.S30.T15TVM.2019001T170719.v2.0.B04.tif": "2019-01-01T17:07:19",
    "HLS.L30.T10SEH.2018190.v1.4.hdf": "2018-07-09",
    "S2A_MSIL2A_20200301T103021_N0500_R108_T32TQM_20230512T134500.tif": "2020-03-01T10:30:21",
    "T32TQM_20200301T103021_B04_10m.jp2": "2020-03-01T10:30:21",
    "S2B_32TQM_20200301_0_L2A.tif": "2020-03-01",
    "S2A_OPER_PRD_MSIL1C_PDMC_20160607T1200_R022_V20160301T103000_20160301T103000.tif": "2016-03-01T10:30",
    "SENTINEL2A_20200301-104852-512_L2A_T31TCJ_C_V2-2_FRE_B4.tif": "2020-03-01T10:48:52",
    "S3A_SL_2_LST____20180104T004105_20180104T022205_20180930T071122_6059_026.nc": "2018-01-04T00:41:05",
    "S5P_OFFL_L2__NO2____20200303T013547_20200303T031717_12367_20200306T053815.nc": "2020-03-03T01:35:47",
    "s1a-iw-grd-vv-20200301t171512-20200301t171537-031480-039ff2-001.tiff": "2020-03-01T17:15:12",
    "OR_ABI-L2-LSTM2-M6_G16_s20211381700538_e20211381700595_c20211381701211.nc": "2021-05-18T17:00:53",
    "JRR-AOD_v2r3_j01_s202003011234567_e202003011235599_c202003011310000.nc": "2020-03-01T12:34:56",
    "SVI05_npp_d20200301_t1234567_e1240371_b43210_c20200301164037123456_noac.h5": "2020-03-01T12:34:56",
    "S20092742009304.L3m_MO_CHL_chlor_a_9km.nc": "2009-10-01",
    "A20101012010108.L3m_8D_SST.nc": "2010-04-11",
    "A2004001103000.L2_LAC_OC.nc": "2004-01-01T10:30",
    "AQUA_MODIS.20200301_20200331.L3m.MO.CHL.chlor_a.4km.nc": "2020-03-01",
    "20200301090000-JPL-L4_GHRSST-SSTfnd-MUR-GLOB-v02.0-fv04.1.nc": "2020-03-01T09:00",
    "chirps-v2.0.2020.03.01.tif": "2020-03-01",
    "c_gls_LST_202003011300_GLOBE_GEO_V1.2.1.nc": "2020-03-01T13:00",
    "lst_2020-03-01T13.tif": "2020-03-01T13:00",
    "lst_2020-03-01T13:30:00Z.tif": "2020-03-01T13:30",
    "lst_20200301_1330.tif": "2020-03-01T13:30",
    "lst_20200301_13.tif": "2020-03-01T13:00",
    "lst_20200301_1000m.tif": "2020-03-01",
    "lst_20200301_20m.tif": "2020-03-01",
    "ndvi_processed_20240105_20200301.tif": "2020-03-01",
    "sst_20200301_c20200305.nc": "2020-03-01",
    "ndvi_25-03-2020.tif": "2020-03-25",
    "ndvi_03252020.tif": "2020-03-25",
    "ndvi_01Mar2020.tif": "2020-03-01",
    "sst_202004.nc": "2020-04-01",
    "sst_2020-04.nc": "2020-04-01",
    "cover_2020.tif": "2020-01-01",
}


def read(*names, date_format=None):
    return dates_of_names(names, date_format)


def on(*dates):
    return [date and np.datetime64(date) for date in dates]


@pytest.mark.parametrize(("name", "expected"), SPELLINGS.items())
def test_the_date_of_observation_is_read(name, expected):
    assert read(name) == on(expected)


@pytest.mark.parametrize(
    "name",
    [
        "MOD11A1.hdf",
        "MOD11A1.h18v04.061.2021006151234.hdf",
        "lst_c20211381701211.nc",
        "ndvi_created_2024-01-05.tif",
        "scene_010203.tif",
        "lst_2021-02-30.tif",
        "MOD11A1.A2021366.h18v04.hdf",
    ],
)
def test_production_stamps_and_impossible_days_are_no_dates(name):
    assert read(name) == [None]


def test_the_manuals_names_have_the_dates_that_it_says():
    page = (Path(__file__).parents[3] / "docs/formats.md").read_text()
    rows = re.findall(r"\| `(\S+)` \| (20[-\dT:]+) \|", page)
    assert len(rows) > 10
    assert [read(name)[0] for name, _ in rows] == on(*(date for _, date in rows))


@given(
    st.dates(date(1972, 1, 1), date(2060, 1, 1)),
    st.sampled_from(
        [
            "MOD11A1.A%Y%j.h18v04.061.2061006151234.hdf",
            "x_doy%Y%j_aid0001.tif",
            "%Y_%m_%d.tif",
            "MOD13Q1_NDVI_%Y_%j.tif",
            "LT05_L2SP_201003_%Y%m%d_20610822_02_T1.TIF",
            "HLS.L30.T10SEH.%Y%j.v1.4.hdf",
            "ndvi%Y%m%d.tif",
        ]
    ),
)
def test_every_day_reads_back(day, spelling):
    assert read(day.strftime(spelling)) == on(day)


@pytest.mark.parametrize(
    ("name", "readings"),
    [
        ("lst_01-02-2020.tif", ("2020-02-01", "2020-01-02")),
        ("lst_01022020.tif", ("2020-02-01", "2020-01-02")),
        ("sst_201003.nc", ("2010-03-01", "2020-10-03")),
        ("lst_20240501_of_20200101.tif", ("2024-05-01", "2020-01-01")),
        ("20240501_20200101_b4.tif", ("2024-05-01", "2020-01-01")),
    ],
)
def test_two_readings_are_refused_with_a_format_for_each(name, readings):
    with pytest.raises(InputError, match=r"two readings.*`date_format`") as refusal:
        read(name)
    formats = str(refusal.value).split("'")[1::2]
    assert [read(name, date_format=each)[0] for each in formats] == on(*readings)


def test_the_other_names_of_a_series_settle_a_reading():
    assert read("a_01-02-2020.tif", "a_13-02-2020.tif") == on("2020-02-01", "2020-02-13")
    assert read("a_01-02-2020.tif", "a_01-13-2020.tif") == on("2020-01-02", "2020-01-13")
    assert read("run20240501_20200101.tif", "run20240501_20200102.tif") == on("2020-01-01", "2020-01-02")
    assert read("dem_2020.tif", "lst_20200301.tif") == on(None, "2020-03-01")


@pytest.mark.parametrize(
    ("name", "date_format", "expected"),
    [
        ("lst_010203.tif", "%y%m%d", "2001-02-03"),
        ("lst_1.2.2020.tif", "%d.%m.%Y", "2020-02-01"),
        ("y2020_band3_d61.tif", "y%Y*_d%j", "2020-03-01"),
        ("lst (March 2020).tif", "(%B %Y)", "2020-03-01"),
        ("lst_2020030113.tif", "lst_%Y%m%d%H.tif", "2020-03-01T13"),
        ("lst.tif", "%Y%j", None),
    ],
)
def test_a_format_settles_the_rest(name, date_format, expected):
    assert read(name, date_format=date_format) == on(expected)


@pytest.mark.parametrize("date_format", ["YYYYMMDD", "%m%d", "%Y%q", "%Y%Y", "%Y%"])
def test_a_bad_format_is_refused(date_format):
    with pytest.raises(InputError, match="cannot be used"):
        read("a.tif", date_format=date_format)
