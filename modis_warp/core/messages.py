"""Messages are written for the command line. In Python they name keywords instead, and reports quote them."""

import inspect
import logging
import re
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from functools import wraps
from typing import ParamSpec, TypeVar

from modis_warp.errors import ModisWarpError

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

_SWITCHES = ("borrow", "keep-uncertain", "noise-free", "overwrite", "skip-unreadable", "swath-blocks")
_FLAG = re.compile(
    r"(?<![^\s(])--(?P<name>[a-z]+(?:-[a-z]+)*)"
    r"(?: (?P<value>-?\d[\d.]*(?:e[-+]?\d+)?(?<!\.)|nan|all|log|cpu|cuda|auto|gp|fast|normal|thorough)\b)?"
)
_OTHER_NAMES = {"covariate": "covariates", "series": "open_series", "load-model": "load_model"}

# The warnings of the command or the public function that is running; None outside both.
_WARNINGS: ContextVar[list[str] | None] = ContextVar("warnings", default=None)
_WORDING: ContextVar[dict[str, str] | None] = ContextVar("wording", default=None)


@contextmanager
def keeping_warnings() -> Iterator[list[str]]:
    """Yield the list that `warnings_so_far` reads, for whoever shows the warnings to fill."""
    warnings: list[str] = []
    token = _WARNINGS.set(warnings)
    try:
        yield warnings
    finally:
        _WARNINGS.reset(token)


def warnings_so_far() -> tuple[str, ...]:
    """Each warning that the user has been given about the work in hand."""
    return tuple(dict.fromkeys(_WARNINGS.get() or ()))


def in_keywords(text: str, names: dict[str, str] = _OTHER_NAMES) -> str:
    """Turn "--region all" into 'region="all"', and so on."""

    def keyword(flag: re.Match) -> str:
        name, value = names.get(flag["name"], flag["name"].replace("-", "_")), flag["value"]
        if flag["name"] in _SWITCHES or flag["name"] == "series":
            return f"{name}{'=True' * (flag['name'] in _SWITCHES)}{f' {value}' if value else ''}"
        if value is None:
            return f"`{name}`"
        return f"{name}=" + ("numpy.nan" if value == "nan" else f'"{value}"' if value.isalpha() else value)

    text = text.replace("--series (borrow=True in Python)", "--borrow").replace(
        "pass --series", "use --series"
    )
    return _FLAG.sub(keyword, text)


def for_python(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Mark a public function: unless a command calls it, its errors and warnings name keywords."""
    has_series = "series" in inspect.signature(function).parameters
    names = _OTHER_NAMES | ({"series": "series=True"} if has_series else {})

    @wraps(function)
    def call(*arguments: Arguments.args, **keywords: Arguments.kwargs) -> Returned:
        if _WARNINGS.get() is not None:
            return function(*arguments, **keywords)
        # A logger's filters do not see its children's records, but a handler's do.
        for handler in (
            *logging.getLogger("modis_warp").handlers,
            *logging.root.handlers,
            logging.lastResort,
        ):
            if handler is not None:
                handler.addFilter(_reword)
        token = _WORDING.set(names)
        try:
            with keeping_warnings():
                return function(*arguments, **keywords)
        except ModisWarpError as error:
            error.args = (in_keywords(str(error), names),)
            raise
        finally:
            _WORDING.reset(token)

    return call


def _reword(record: logging.LogRecord) -> bool:
    names, warnings = _WORDING.get(), _WARNINGS.get()
    if names is not None and record.name.startswith("modis_warp"):
        record.msg, record.args = in_keywords(record.getMessage(), names), None
        if warnings is not None and record.levelno >= logging.WARNING:
            warnings.append(record.msg)
    return True
