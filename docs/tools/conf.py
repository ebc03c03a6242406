"""Sphinx's settings. The site loads nothing from the network."""

from typing import Any

from docutils import nodes
from latex2mathml.converter import convert

import rareindep

project = html_title = "rareindep"
release, copyright = rareindep.__version__, "The rareindep developers"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 4
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_copy_source = False
html_math_renderer = "mathml"


def _write_formula(writer: Any, node: nodes.Element) -> None:
    """As MathML, which browsers draw themselves. MathJax would come from another host."""
    is_block = isinstance(node, nodes.math_block)
    formula = convert(node.astext(), display="block" if is_block else "inline")
    writer.body.append(f'<div class="formula">{formula}</div>' if is_block else formula)
    raise nodes.SkipNode


def setup(app: Any) -> None:
    app.add_html_math_renderer("mathml", (_write_formula, None), (_write_formula, None))
