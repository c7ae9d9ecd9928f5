"""The time left that the progress bar shows."""

from modis_warp.cli.console import Stage


def test_the_time_left_follows_the_pace_of_the_stage():
    now = 0
    stage = Stage(lambda: now)
    stage.update("Reading", 0.5)
    now = 1000
    stage.update("Filling", 0)
    assert stage.time_left() == ""
    now = 1100
    stage.update("Filling", 0.02)
    assert stage.time_left() == "1:21:40 left"
    now = 1140
    stage.update("Filling", 0.02)
    assert stage.time_left() == "1:21:00 left"
    stage.update("Writing", 0.5)
    assert stage.time_left() == ""
