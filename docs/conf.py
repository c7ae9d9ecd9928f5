"""Sphinx's settings for `make docs`.

The source folder is the repository, so that the pages' relative links work both there and on the site.
"""

import sys
from pathlib import Path

from modis_warp import __version__

sys.path.insert(0, str(Path(__file__).parent / "site"))

project, release = "modis-warp", __version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "sphinx.ext.napoleon", "generated", "mathml"]

root_doc = "README"
include_patterns = ["README.md", "CONTRIBUTING.md", "data/README.md", "docs/*.md"]
exclude_patterns = [".*", "build", "demo", "dist"]

myst_enable_extensions = ["deflist", "dollarmath"]
myst_heading_anchors = 3
smartquotes_action = "D"  # dashes only, since readers copy the quotes
highlight_language = "text"

default_role = "code"
autodoc_typehints = "none"
autodoc_preserve_defaults = True
autodoc_member_order = "bysource"
napoleon_use_ivar = True
napoleon_use_param = False
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"modis-warp {release}"
html_math_renderer = "mathml"
html_static_path = ["site/manual.css"]
html_css_files = ["manual.css"]
html_copy_source = False
html_show_copyright = False
