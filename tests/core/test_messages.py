import logging
from threading import Thread

import pytest

from modis_warp.core.messages import as_command, for_python, gathering, heeded, warnings_so_far

logger = logging.getLogger("modis_warp.anywhere")


def warn_in_a_thread():
    thread = Thread(target=logger.warning, args=("Pass --region %s.", "all"))
    thread.start()
    thread.join()


def test_python_reads_keywords_from_any_thread_and_after_the_call(caplog):
    for_python(warn_in_a_thread)()
    warn_in_a_thread()
    logging.getLogger("modis_warped").warning("Pass --region all.")
    assert caplog.messages == ['Pass region="all".'] * 2 + ["Pass --region all."]


def test_a_command_keeps_its_flags_and_hears_every_thread(caplog):
    with as_command(shown=True):
        for_python(warn_in_a_thread)()
        assert warnings_so_far() == ("Pass --region all.",)
    assert caplog.messages == ["Pass --region all."] and not warnings_so_far()


def test_what_is_gathered_reaches_neither_the_user_nor_the_report(caplog):
    with as_command(shown=True):
        with gathering() as notes:
            logger.warning("Try --nodata.")
        assert [note.text for note in notes] == ["Try --nodata."]
        assert not warnings_so_far() and not caplog.messages


def test_only_advice_that_was_heeded_is_held_back_even_if_the_work_fails(caplog):
    with pytest.raises(KeyError), heeded("--region all"):
        for text in ("Pass --region all.", "5% are 0. Pass --nodata 0."):
            logging.getLogger("modis_warp.ingest").warning(text)
        raise KeyError
    assert caplog.messages == ["5% are 0. Pass nodata=0."]
