"""A series whose dates are no files, and a scene that remembers its files."""

from dataclasses import dataclass

import numpy as np
from numpy.testing import assert_array_equal

import modis_warp as mw
from modis_warp.core.conventions import SOURCE_FILES
from modis_warp.ingest.options import ReadOptions
from modis_warp.ingest.overlays import Overlays, align_overlays
from modis_warp.ingest.series.options import SeriesOptions
from modis_warp.ingest.series.sources import Source
from modis_warp.ingest.series.stack import read_series
from tests.ingest.series.simulated import days, save_dates, series
from tests.makers import scene_of

VALUES = series(3)
CLOUDS = np.isnan(VALUES)


@dataclass(frozen=True)
class Simulated(Source):
    date: int

    @property
    def name(self):
        return f"item {days(3)[self.date]}"

    def read(self, options, others=()):
        return scene_of(VALUES[self.date])


def test_sources_need_not_be_files():
    for chunks in (None, "auto"):
        found = read_series(
            [Simulated(date) for date in (2, 0, 1)], ReadOptions(chunks=chunks), SeriesOptions()
        )
        assert_array_equal(found.stack, VALUES)
        assert_array_equal(found.stack.time, days(3))
        assert found.files == [[], [], []]


def test_a_rule_finds_its_files_after_arithmetic_and_no_output_names_them(tmp_path):
    save_dates(tmp_path, series(3, cloud=0))
    save_dates(tmp_path, CLOUDS.astype("uint8"), spelling="qa_%Y-%m-%d.tif")
    celsius, rule = mw.open_series(tmp_path) - 273.15, Overlays(mask="qa=1")
    assert_array_equal(align_overlays(rule, celsius, by_date=True).masked, CLOUDS)
    assert_array_equal(align_overlays(rule, celsius[1]).masked, CLOUDS[1])
    mw.write(celsius, tmp_path / "out.nc")
    assert SOURCE_FILES.encode() not in (tmp_path / "out.nc").read_bytes()


def test_masks_follow_the_date_format_and_the_scenes_order_of_axes(tmp_path):
    save_dates(tmp_path / "days", series(3, cloud=0), spelling="%d-%m-%Y.tif")
    save_dates(tmp_path / "masks", CLOUDS.astype("uint8"), spelling="%d-%m-%Y.tif")
    stack = mw.open_series(tmp_path / "days", date_format="%d-%m-%Y").expand_dims(band=2)
    masked = align_overlays(Overlays(mask=tmp_path / "masks"), stack, by_date=True).masked
    assert_array_equal(masked, [CLOUDS, CLOUDS])
