"""Print a pip constraint for the lower bound of each dependency, for `make test-oldest`."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads((Path(__file__).parent.parent / "pyproject.toml").read_text())["project"]
for requirement in project["dependencies"]:
    if bound := re.match(r"([\w-]+)(?:\[.*?\])?>=([\d.]+)", requirement):
        print(f"{bound[1]}=={bound[2]}")
# The oldest xarray cannot take the text indexes of pandas 3.
print("pandas<3")
