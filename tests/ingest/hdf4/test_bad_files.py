import os
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from pyhdf.SD import SD, SDC, SDS

from modis_warp.api.reading import open_scene
from modis_warp.core import limits
from modis_warp.core.locks import HDF4_LOCK
from modis_warp.errors import InputError, OutputError
from modis_warp.ingest.scene import describe
from modis_warp.sample.hdfeos import DataSet, write_hdf4
from tests.ingest.hdf4.simulated import write_painted


@pytest.mark.parametrize("action", [open_scene, describe])
@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "is empty"),
        (b"\n<!DOCTYPE html>\n<html><title>Earthdata Login</title>", "login page"),
        (b"\x0e\x03\x13\x01", "truncated"),
        (b"\x0e\x03\x13\x01\x00\x00\x00\x00\x00\x04", "damaged"),
        (b"\x0e\x03\x13\x01" + bytes(500), "damaged|no images"),
        (b"HTTP Basic: Access denied.", ""),
    ],
)
def test_a_failed_download_gets_one_message(tmp_path, action, content, message):
    path = tmp_path / "granule.hdf"
    path.write_bytes(content)
    with pytest.raises(InputError, match=f"granule.hdf.*({message})"):
        action(path)


@pytest.mark.parametrize("kept", [0.01, 0.5, 0.99])
def test_a_truncated_granule(tmp_path, kept):
    path = write_painted(tmp_path / "g.hdf")
    os.truncate(path, int(kept * path.stat().st_size))
    with pytest.raises(InputError, match=r"g.hdf is truncated.*Download it again"):
        open_scene(path)


def test_a_missing_file(tmp_path):
    with pytest.raises(InputError, match=r"absent\.hdf"):
        open_scene(tmp_path / "absent.hdf")


def test_damaged_compressed_data(tmp_path):
    handle = SD(str(tmp_path / "p.hdf"), SDC.WRITE | SDC.CREATE)
    field = handle.create("value", SDC.FLOAT32, (200, 200))
    field.setcompress(SDC.COMP_DEFLATE, 6)
    field[:] = np.random.default_rng(0).integers(0, 9, (200, 200)).astype(np.float32)
    field.endaccess()
    handle.end()
    content = bytearray((tmp_path / "p.hdf").read_bytes())
    start = content.index(b"\x78\x9c")  # where the deflated stream begins
    content[start : start + 400] = b"\xff" * 400
    (tmp_path / "p.hdf").write_bytes(content)
    with pytest.raises(InputError, match="damaged: value cannot be read"):
        open_scene(tmp_path / "p.hdf")


@pytest.mark.parametrize("action", [open_scene, describe])
def test_a_huge_declared_image_is_refused_from_its_header(tmp_path, action):
    handle = SD(str(tmp_path / "p.hdf"), SDC.WRITE | SDC.CREATE)
    handle.create("value", SDC.FLOAT32, (400_000, 400_000)).endaccess()
    handle.end()
    with pytest.raises(InputError, match="too large"):
        action(tmp_path / "p.hdf")


def test_oversized_metadata_is_refused(tmp_path, monkeypatch):
    path = write_painted(tmp_path / "g.hdf")
    monkeypatch.setattr(limits, "MAX_METADATA_BYTES", 1000)
    with pytest.raises(InputError, match="of metadata; the limit"):
        open_scene(path)


@pytest.mark.parametrize(
    ("attributes", "message"),
    [({"band_names": "3,4"}, "names 2 bands"), ({"band_names": "3"}, "cannot be calibrated")],
)
def test_inconsistent_band_attributes(tmp_path, attributes, message):
    band = DataSet(np.ones((1, 20, 20), np.uint16), ["band", "y", "x"], attributes)
    with pytest.raises(InputError, match=message):
        open_scene(write_hdf4(tmp_path / "g.hdf", {"EV_500_RefSB": band}, {}))


def test_a_granule_with_no_valid_position(tmp_path):
    with pytest.raises(InputError, match="cannot be located"):
        open_scene(write_painted(tmp_path / "g.hdf", lost_scans=(0, 1, 2, 3)))


@pytest.mark.skipif(sys.platform != "linux", reason="needs Linux's list of open files")
def test_files_are_closed_after_success_and_failure(tmp_path):
    path = write_painted(tmp_path / "g.hdf")
    open_scene(path)
    describe(path)
    # Holding the error keeps its frames alive, so the garbage collector cannot be what closes the file.
    with pytest.raises(InputError) as held:
        open_scene(path, band=9)
    assert held.traceback
    assert path.resolve() not in [link.resolve() for link in Path("/proc/self/fd").iterdir()]


def test_the_library_is_entered_only_under_the_lock(tmp_path, monkeypatch):
    callers = []

    def watch(owner, name):
        original = getattr(owner, name)

        def watched(*arguments, **keywords):
            callers.append((threading.get_ident(), HDF4_LOCK._is_owned()))
            return original(*arguments, **keywords)

        monkeypatch.setattr(owner, name, watched)

    for owner, names in ((SD, ["__init__", "select", "create", "end"]), (SDS, ["get", "set", "endaccess"])):
        for name in names:
            watch(owner, name)
    with ThreadPoolExecutor(4) as pool:
        means = set(
            pool.map(lambda i: float(open_scene(write_painted(tmp_path / f"{i}.hdf")).mean()), range(8))
        )
    assert len(means) == 1
    assert len({thread for thread, _ in callers}) > 1
    assert all(locked for _, locked in callers)


def test_the_simulator_replaces_nothing(tmp_path):
    (tmp_path / "g.hdf").write_text("mine")
    with pytest.raises(OutputError, match="exists already"):
        write_painted(tmp_path / "g.hdf")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["mine"]
