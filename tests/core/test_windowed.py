"""Arrays that are set aside come back the same, from memory or from a file that leaves no trace."""

import copy
import mmap
import os
import tempfile
import threading
import weakref
from collections import namedtuple

import dask.array as da
import numpy as np
import pytest
from numpy import s_
from numpy.testing import assert_array_equal

from modis_warp.core import scratch as scratching
from modis_warp.core.scratch import Scratch
from modis_warp.core.windowed import NoRoomError, Patchwork, set_aside, source_of

VALUES = np.arange(3 * 2 * 11 * 13, dtype=np.float32).reshape(3, 2, 11, 13)
WINDOWS = [s_[:, :, :, :], s_[1:, 1:, 3:9, 5:6], s_[::2, :, 1::3, 2:12:5], s_[:1, :, 9:40, ::13]]


@pytest.fixture
def temporary(tmp_path, monkeypatch):
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path))
    monkeypatch.setattr(scratching, "_file_system_of", lambda folder: "ext4")
    return tmp_path


@pytest.mark.parametrize("memory", [0, 1000, 10**6])
def test_every_window_comes_back_and_each_chunk_is_computed_once(temporary, memory):
    computed = []

    def count(block):
        computed.append(block.size)
        return block

    lazy = da.from_array(VALUES, (2, 1, 4, 6)).map_blocks(count, meta=VALUES[:0, :0, :0, :0])
    kept = set_aside(lazy, Scratch(memory))
    for window in WINDOWS:
        assert_array_equal(kept[window], VALUES[window])
    assert sum(computed) == VALUES.size
    assert not list(temporary.iterdir())
    assert source_of(kept.lazy(5)) is kept
    assert source_of(kept.lazy(5) + 0) is None


def test_a_copy_for_another_process_computes_its_windows_anew():
    kept = set_aside(da.from_array(VALUES, 4), Scratch(0))
    sent = copy.copy(kept)  # as it is reduced for sending
    assert kept.at_hand and not sent.at_hand
    for window in WINDOWS:
        assert_array_equal(sent[window], VALUES[window])


def test_only_what_no_patch_covers_is_read():
    patchwork = Patchwork(VALUES.shape, VALUES.dtype, lambda window: -VALUES[window])
    patchwork.keep(s_[:, :, :5, :], VALUES[:, :, :5], Scratch())
    assert_array_equal(patchwork[s_[:, :, 1:5, 2:]], VALUES[:, :, 1:5, 2:])
    assert_array_equal(patchwork[s_[:, :, 1:6, 2:]], -VALUES[:, :, 1:6, 2:])


def test_a_patch_may_be_added_while_another_of_its_layer_is_read(tmp_path, monkeypatch):
    patchwork, mapped = Patchwork(VALUES.shape, VALUES.dtype), Scratch._mapped

    def interrupted(*arguments):
        patchwork.keep(s_[:, :, 5:, :], VALUES[:, :, 5:], Scratch())  # as another thread may
        return mapped(*arguments)

    monkeypatch.setattr(Scratch, "_mapped", interrupted)
    patchwork.keep(s_[:, :, :5, :], VALUES[:, :, :5], Scratch(0, tmp_path))
    assert_array_equal(patchwork[s_[:, :, :5, :]], VALUES[:, :, :5])


def test_a_read_does_not_misplace_a_write_in_another_thread(tmp_path, monkeypatch):
    scratch, mapping, contiguous = Scratch(0, tmp_path), mmap.mmap, np.ascontiguousarray
    first = scratch.keep(VALUES)
    reader = threading.Thread(target=first)

    def as_on_windows(file, *arguments, **keywords):
        os.lseek(file, 0, os.SEEK_SET)
        return mapping(file, *arguments, **keywords)

    def just_before_the_write(values):
        reader.start()
        reader.join(0.2)
        return contiguous(values)

    with monkeypatch.context() as patch:
        patch.setattr(mmap, "mmap", as_on_windows)
        patch.setattr(np, "ascontiguousarray", just_before_the_write)
        second = scratch.keep(-VALUES)
        reader.join()
    assert_array_equal(first(), VALUES)
    assert_array_equal(second(), -VALUES)


def test_half_of_the_temporary_disk_is_left_free(temporary, monkeypatch):
    usage = namedtuple("Usage", "free")
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage(1.9 * VALUES.nbytes))
    with pytest.raises(NoRoomError):
        set_aside(da.from_array(VALUES), Scratch(0))
    assert_array_equal(Scratch(0, temporary).keep(VALUES)(), VALUES)


def test_several_scratches_share_one_half(temporary, monkeypatch):
    usage, kept = namedtuple("Usage", "free"), []
    monkeypatch.setattr(scratching, "_SHARING", weakref.WeakSet())
    monkeypatch.setattr("shutil.disk_usage", lambda folder: usage((8.5 - len(kept)) * VALUES.nbytes))
    with pytest.raises(OSError, match="working space"):
        for _ in range(9):
            kept.append(Scratch(0).keep(VALUES))
    assert len(kept) == 4


def test_a_temporary_folder_in_memory_is_not_used(temporary, monkeypatch):
    monkeypatch.setattr(scratching, "_file_system_of", lambda folder: "tmpfs")
    with pytest.raises(OSError, match="on a disk"):
        Scratch(0).keep(VALUES)
