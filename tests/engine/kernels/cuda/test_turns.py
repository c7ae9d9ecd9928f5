"""One fit at a time on a card."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import pytest

from modis_warp.engine.devices import select_backend
from modis_warp.engine.kernels.cuda import turns

TRY_THE_LOCK = "import locket, sys; locket.lock_file(sys.argv[1], timeout=0).acquire()"


def is_free_for_another_process():
    (path,) = turns.cache_folder().glob("*.lock")
    return not subprocess.run([sys.executable, "-c", TRY_THE_LOCK, path], capture_output=True).returncode


@pytest.mark.parametrize("writable", [True, False])
def test_a_second_thread_waits_for_the_outermost_block_of_the_first(stand_in, tmp_path, writable):
    if not writable:
        (tmp_path / "cache").write_text("a file in the folder's place")
    entered = threading.Event()

    def enter():
        with select_backend("cuda"):
            entered.set()

    with ThreadPoolExecutor(1) as pool:
        with select_backend("cuda") as backend:
            second = pool.submit(enter)
            with select_backend("cuda"), backend:
                pass
            assert not entered.wait(0.2)
            assert not stand_in.counts["pool emptied"]
        second.result()
    assert stand_in.counts["pool emptied"] == 2


def test_other_processes_wait_and_a_failure_ends_the_turn(stand_in):
    with pytest.raises(KeyboardInterrupt), select_backend("cuda"):
        assert not is_free_for_another_process()
        raise KeyboardInterrupt
    assert is_free_for_another_process()


def test_the_cpu_never_waits(stand_in):
    def enter():
        with select_backend("cpu"):
            return True

    with select_backend("cuda"), ThreadPoolExecutor(1) as pool:
        assert pool.submit(enter).result(timeout=60)
