"""The package's shape, and what editors see of it."""

import ast
from pathlib import Path

import modis_warp as mw

PACKAGE = Path(mw.__file__).parent


def test_type_checkers_see_the_names_that_load():
    (guarded,) = (node for node in ast.parse(Path(mw.__file__).read_text()).body if isinstance(node, ast.If))
    seen = {name.name: line.module for line in guarded.body for name in line.names}
    assert seen == {name: f"modis_warp.{home}" for name, home in mw._HOMES.items()}
    assert set(mw.__all__) == {*seen, "ModisWarpError", "__version__"}
