"""The package's shape, and what editors see of it."""

import ast
import re
import tomllib
from pathlib import Path

import modis_warp as mw

PACKAGE = Path(mw.__file__).parent


def test_type_checkers_see_the_names_that_load():
    (guarded,) = (node for node in ast.parse(Path(mw.__file__).read_text()).body if isinstance(node, ast.If))
    seen = {name.name: line.module for line in guarded.body for name in line.names}
    assert seen == {name: f"modis_warp.{home}" for name, home in mw._HOMES.items()}
    assert set(mw.__all__) == {*seen, "ModisWarpError", "__version__"}


def test_the_conda_environment_has_every_dependency():
    root = Path(__file__).parent.parent
    project = tomllib.loads((root / "pyproject.toml").read_text())["project"]
    wanted = {re.match(r"[\w-]+", each)[0].lower() for each in project["dependencies"]}
    listed = re.findall(
        r"^  - (?:python-)?([\w-]+?)(?:-core|-base)?[><=]",
        (root / "environment.yml").read_text(),
        re.MULTILINE,
    )
    assert wanted <= set(listed)
