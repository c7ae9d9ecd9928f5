"""Parse ODL, the text in which HDF-EOS files describe themselves."""

import re
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

# Real metadata nests about six deep.
MAX_DEPTH = 64

_TOKEN = re.compile(r'"[^"]*"|[=(),]|[^\s=(),"]+')
_INTEGER = re.compile(r"[+-]?[0-9]{1,30}")
_REAL = re.compile(r"[+-]?(?:[0-9]+(?:\.[0-9]*)?|\.[0-9]+)(?:[eE][+-]?[0-9]+)?")
# Writers wrap long strings with a newline and an indent; LAADS puts an ampersand first.
_LINE_WRAP = re.compile(r"&?\r?\n[ \t]*")


class OdlError(ValueError):
    """The text nests deeper than any real metadata does."""


@dataclass
class Node:
    """A GROUP or OBJECT. Children are a list, because containers repeat under one name."""

    name: str
    values: dict[str, Any] = field(default_factory=dict)
    children: list["Node"] = field(default_factory=list)

    def walk(self) -> Iterator["Node"]:
        """Yield every node below this one, in the order of the text."""
        for child in self.children:
            yield child
            yield from child.walk()

    def value_of(self, name: str) -> Any:
        """Return the VALUE of the first object with exactly this name, or None."""
        return next((node.values.get("VALUE") for node in self.walk() if node.name == name), None)

    def having(self, key: str) -> list["Node"]:
        """Return the nodes below this one that assign `key`."""
        return [node for node in self.walk() if key in node.values]


def parse_odl(text: str) -> Node:
    """Parse `text` into a tree. Damaged text gives what could be understood of it."""
    # Reversed, so that the next token is popped from the end.
    tokens = _TOKEN.findall(text.replace("\0", ""))[::-1]
    open_nodes = [Node("")]
    while tokens:
        key = tokens.pop()
        value = None
        if tokens and tokens[-1] == "=":
            tokens.pop()
            value = _pop_value(tokens, depth=0)
        if key in ("END_GROUP", "END_OBJECT"):
            if len(open_nodes) > 1:
                open_nodes.pop()
        elif value is None:
            continue
        elif key in ("GROUP", "OBJECT"):
            _check_depth(len(open_nodes))
            node = Node(str(value))
            open_nodes[-1].children.append(node)
            open_nodes.append(node)
        else:
            open_nodes[-1].values[key] = value
    return open_nodes[0]


def _pop_value(tokens: list[str], depth: int) -> Any:
    if not tokens:
        return None
    token = tokens.pop()
    if token == "(":
        _check_depth(depth)
        items = []
        while tokens and tokens[-1] != ")":
            if tokens[-1] == ",":
                tokens.pop()
            else:
                items.append(_pop_value(tokens, depth + 1))
        del tokens[-1:]
        return tuple(items)
    if token.startswith('"'):
        return _LINE_WRAP.sub("", token[1:-1])
    if _INTEGER.fullmatch(token):
        return int(token)
    return float(token) if _REAL.fullmatch(token) else token


def _check_depth(depth: int) -> None:
    if depth > MAX_DEPTH:
        raise OdlError(f"its metadata nests more than {MAX_DEPTH} deep")
