import contextlib

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from modis_warp.ingest.eos.odl import Node, OdlError, parse_odl

names = st.sampled_from(["VALUE", "CLASS", "SHORTNAME", "GROUPTYPE", "XDim", "Dimension_1", "END_TIME"])
scalars = st.one_of(
    st.integers(-(10**12), 10**12),
    st.floats(allow_nan=False, allow_infinity=False),
    st.text("abcXYZ019 \t=(),&.-é", max_size=20),
    st.sampled_from(["a = b", "END_GROUP", "(1, 2", "12", "R&D"]),
)
values = st.recursive(scalars, lambda items: st.lists(items, max_size=3).map(tuple), max_leaves=5)
assignments = st.dictionaries(names, values, max_size=3)
nodes = st.recursive(
    st.builds(Node, names, assignments, st.builds(list)),
    lambda children: st.builds(Node, names, assignments, st.lists(children, max_size=3)),
    max_leaves=4,
)


def written(value):
    if isinstance(value, tuple):
        return "(" + ",\n   ".join(map(written, value)) + ")"
    if isinstance(value, str):
        return f'"{value[:5]}&\n     {value[5:]}"' if value[5:6].isalnum() else f'"{value}"'
    return repr(value)


def lines(node, kind, equals):
    yield f"{kind}{equals}{node.name}"
    yield from (f"\t{key}{equals}{written(value)}" for key, value in node.values.items())
    for child in node.children:
        yield from lines(child, "OBJECT", equals)
    yield f"END_{kind}{equals}{node.name}"


@settings(max_examples=40)
@given(nodes, st.sampled_from(["=", " = ", "      = "]), st.sampled_from(["\n", "\r\n", "\n\n"]))
def test_any_tree_is_read_back(node, equals, newline):
    text = newline + newline.join(lines(node, "GROUP", equals)) + f"{newline}END{newline}\0\0\0"
    assert parse_odl(text).children == [node]


@settings(max_examples=150)
@given(
    st.lists(
        st.sampled_from(["GROUP", "END_OBJECT", "=", "(", ")", ",", '"', "A", "1e", "\n", " ", "9" * 5000])
    )
)
def test_damaged_text_gives_a_tree_or_a_refusal(pieces):
    with contextlib.suppress(OdlError):
        assert all(isinstance(node.name, str) for node in parse_odl("".join(pieces)).walk())


def test_names_match_whole_and_containers_repeat():
    tree = parse_odl(
        'OBJECT = ASSOCIATEDPLATFORMSHORTNAME\n CLASS = "1"\n VALUE = "Aqua"\nEND_OBJECT\n'
        'OBJECT = SHORTNAME\n VALUE = "MYD03"\nEND_OBJECT = SHORTNAME\n'
        'OBJECT = SHORTNAME\n VALUE = "second"\nEND_OBJECT = SHORTNAME\nEND'
    )
    assert tree.value_of("SHORTNAME") == "MYD03"
    assert len(tree.children) == 3
    assert tree.value_of("NAME") is None


@pytest.mark.parametrize("text", ["GROUP = A\n" * 5000, "A = " + "(" * 5000])
def test_endless_nesting_is_refused(text):
    with pytest.raises(OdlError, match="nests"):
        parse_odl(text)
