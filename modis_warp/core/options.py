"""Options are frozen dataclasses whose fields are named as their public keywords and their flags."""

import re
from collections.abc import Mapping
from dataclasses import fields, is_dataclass, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, TypeVar

if TYPE_CHECKING:
    from _typeshed import DataclassInstance

Options = TypeVar("Options", bound="DataclassInstance")


def parse_number(text: str) -> float:
    """Read a number with a decimal point or comma. "1,000" might be either, and is a `ValueError`."""
    if re.fullmatch(r"\s*[-+]?[1-9]\d{0,2},\d{3}\s*", text):
        raise ValueError(f"the comma in {text} may mark thousands or decimals")
    return float(text.replace(",", ".").replace("\N{MINUS SIGN}", "-"))


def from_keywords(kind: type[Options], keywords: Mapping[str, Any]) -> Options:
    """Build options of one `kind` from a function's or a command's arguments, ignoring all the others."""
    return kind(**{field.name: keywords[field.name] for field in fields(kind) if field.name in keywords})


def as_keywords(options: "DataclassInstance") -> dict[str, Any]:
    """The inverse of `from_keywords`. Unlike ``asdict``, it copies no arrays."""
    return {field.name: getattr(options, field.name) for field in fields(options)}


def paths_in(value: Any) -> list[Path]:
    """The paths in some options, or in a sequence of them, at any depth."""
    if is_dataclass(value) and not isinstance(value, type):
        value = list(as_keywords(value).values())
    if isinstance(value, tuple | list):
        return [path for item in value for path in paths_in(item)]
    return [value] if isinstance(value, Path) else []


def with_absolute_paths(value: Any) -> Any:
    """The same options for a cluster, whose workers start in folders of their own."""
    if is_dataclass(value) and not isinstance(value, type):
        return replace(value, **{name: with_absolute_paths(v) for name, v in as_keywords(value).items()})
    if isinstance(value, tuple | list):
        return tuple(with_absolute_paths(item) for item in value)
    return value.absolute() if isinstance(value, Path) else value
