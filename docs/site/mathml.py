"""Turn formulas into MathML as the site is built, so that a browser shows them with no script or network."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

logger = logging.getLogger(__name__)


def as_mathml(node: nodes.Element, latex: str, display: str) -> str:
    markup = convert(latex, display=display)
    # The converter passes a command that it does not know through as text.
    if "\\" in markup:
        logger.warning("This formula has a command that cannot be shown: %s", latex, location=node)
    # Unless a bar is marked as an accent, it is drawn so small that it looks like a dot.
    return markup.replace("<mover>", '<mover accent="true">')


def write_inline(translator: HTML5Translator, node: nodes.math) -> None:
    translator.body.append(as_mathml(node, node.astext(), "inline"))
    raise nodes.SkipNode


def write_block(translator: HTML5Translator, node: nodes.math_block) -> None:
    """Equations that share a line are written apart, so that a narrow screen can put them on several."""
    equations = "".join(as_mathml(node, part, "block") for part in re.split(r"\\q?quad", node.astext()))
    translator.body.append(f'<div class="equations">{equations}</div>')
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.add_html_math_renderer("mathml", (write_inline, None), (write_block, None))
