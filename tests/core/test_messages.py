import logging
from dataclasses import dataclass
from threading import Thread

import pytest

from modis_warp.core.messages import as_command, for_python, gathering, warnings_so_far, without_advice
from modis_warp.core.wording import Finding, Message, Option, as_flag, as_keyword
from modis_warp.errors import InputError

logger = logging.getLogger("modis_warp.anywhere")


def warn_in_a_thread():
    thread = Thread(target=logger.warning, args=(Message("Pass {--region all}."),))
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
            logger.warning(Message("Try {--nodata}."))
        assert [note.text for note in notes] == ["Try --nodata."]
        assert not warnings_so_far() and not caplog.messages


def test_only_advice_that_was_taken_is_held_back_even_if_the_work_fails(caplog):
    with pytest.raises(KeyError), without_advice(Option("region", "all")):
        for template in ("Pass {--region all}.", "5% are 0. Pass {--nodata 0}.", "Give a {--region}."):
            logger.warning(Message(template))
        raise KeyError
    assert caplog.messages == ["5% are 0. Pass nodata=0.", "Give a `region`."]


@pytest.mark.parametrize(
    ("field", "keyword"),
    [
        ("--overwrite", "overwrite=True"),
        ("--no-clean", "clean=False"),
        ("--valid-range", "`valid_range`"),
        ("--covariate", "`covariates`"),
        ("--nodata nan", "nodata=numpy.nan"),
        ("--nodata -9999", "nodata=-9999"),
        ("--transform log", 'transform="log"'),
    ],
)
def test_an_option_is_spelt_for_each_reader(field, keyword):
    message = Message(f"Try {{{field}}}.")
    assert (message.spelt(as_flag), message.spelt(as_keyword)) == (f"Try {field}.", f"Try {keyword}.")


def test_a_name_that_looks_like_an_option_stays_as_it_is():
    @for_python
    def refuse(path):
        raise InputError(f"{path}: " + Message("{path} needs {--band}.", path=path))

    with pytest.raises(InputError) as refusal:
        refuse("a --series {--band}.tif")
    assert refusal.value.args == ("a --series {--band}.tif: a --series {--band}.tif needs `band`.",)


def test_a_quoted_error_keeps_its_options():
    error = InputError(Message("Pass {--overwrite}."))
    assert Message("Failed: {error}", error=error).spelt(as_flag) == "Failed: Pass --overwrite."


def test_a_finding_is_heard_as_data():
    @dataclass(frozen=True)
    class Suspect(Finding):
        value: float

        def message(self):
            return Message("Pass {nodata}.", nodata=Option("nodata", self.value))

    with gathering() as notes:
        logger.warning(Suspect(1 / 3))
    assert [(note.said, note.text) for note in notes] == [(Suspect(1 / 3), "Pass nodata=0.3333333333.")]
