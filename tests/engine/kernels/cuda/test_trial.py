"""The trial by which --device auto chooses."""

import json

import numpy as np
import pytest

from modis_warp.engine import devices, trial
from modis_warp.engine.devices import select_backend
from modis_warp.engine.kernels.cuda import probe
from modis_warp.engine.kernels.cuda.driver import Card, Driver


@pytest.fixture
def timed(stand_in, monkeypatch):
    """The devices that were timed. The CPU takes 2 seconds, and the GPU what `timed.gpu` says."""

    class Timed(list):
        gpu = 1.0

    def seconds(backend):
        found.append(backend)
        return 2.0 if backend.xp is np else found.gpu

    found = Timed()
    monkeypatch.setattr(trial, "_seconds", seconds)
    return found


def takes_the_gpu_in_a_new_process():
    probe._probe.cache_clear()
    devices._card_is_faster.cache_clear()
    return select_backend("auto").xp is not np


@pytest.mark.parametrize("gpu_seconds", [1.0, 3.0])
def test_auto_takes_the_faster_device_and_remembers(stand_in, timed, gpu_seconds):
    timed.gpu = gpu_seconds
    assert takes_the_gpu_in_a_new_process() == (gpu_seconds < 2)
    stand_in.counts.clear()
    assert takes_the_gpu_in_a_new_process() == (gpu_seconds < 2)
    assert len(timed) == 2
    # A card that is known to be slower is left alone, and a faster one is probed all the same.
    assert bool(stand_in.counts) == (gpu_seconds < 2)
    assert select_backend("cuda").xp is stand_in


def test_another_card_driver_cupy_or_release_gets_a_trial_of_its_own(timed, monkeypatch):
    changes = [
        (probe, "find_driver", lambda: Driver((12, 4), 0, (Card("Another", (8, 6), 1),))),
        (probe, "find_driver", lambda: Driver((12, 8), 0, (Card("Another", (8, 6), 1),))),
        (probe, "cupy_versions", lambda: {"cupy": "14.99"}),
        (devices, "__version__", "99"),
    ]
    takes_the_gpu_in_a_new_process()
    for change in changes:
        monkeypatch.setattr(*change)
        takes_the_gpu_in_a_new_process()
    assert len(json.loads(trial.record_path().read_text())["trials"]) == 5


@pytest.mark.parametrize(
    "damage",
    [
        lambda text: text[:40],
        lambda text: "[1]",
        lambda text: text.replace("2.0\n", "null\n").replace("2.0,\n", '"slow",\n'),
        lambda text: text.replace("1.0\n", "NaN\n"),
        lambda text: text.replace('"format_version": 1', '"format_version": 99'),
    ],
)
def test_a_damaged_record_is_replaced(timed, damage):
    takes_the_gpu_in_a_new_process()
    sound = trial.record_path().read_text()
    trial.record_path().write_text(damage(sound))
    assert takes_the_gpu_in_a_new_process()
    assert len(timed) == 4
    assert trial.record_path().read_text() == sound


def test_without_a_folder_to_write_in_a_process_holds_one_trial(timed, tmp_path, caplog):
    (tmp_path / "cache").write_text("a file in the folder's place")
    assert takes_the_gpu_in_a_new_process()
    assert select_backend("auto").xp is not np
    assert len(timed) == 2
    assert "WARNING" not in caplog.text


def test_a_card_that_fails_in_its_trial_is_not_used_or_remembered(stand_in, caplog):
    select_backend("cuda")
    stand_in.memory_limit = 10_000
    assert select_backend("auto").xp is np
    assert "Using the CPU, because" in caplog.text
    assert not trial.record_path().exists()


def test_without_a_card_nothing_is_timed_or_written(timed, monkeypatch, tmp_path):
    monkeypatch.setattr(probe, "find_driver", lambda: None)
    assert not takes_the_gpu_in_a_new_process()
    assert not timed
    assert not (tmp_path / "cache").exists()
