"""Builds the manual as a site that needs no network: `make docs`."""

import re

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.writers.html5 import HTML5Translator

project = html_title = "chebyqmc"
extensions = ["myst_parser"]
myst_enable_extensions = ["dollarmath"]
myst_heading_anchors = 3
smartquotes = False  # it would turn the dashes of an option into one
html_theme = "furo"
html_static_path, html_css_files = ["static"], ["site.css"]
html_math_renderer = "mathml"
html_show_copyright = False


def add_navigation(_app: Sphinx, page: str, source: list[str]) -> None:
    """Each section of index.md is a group of the sidebar, with the pages that begin the rows of its table."""
    if page != "index":
        return
    for section in source[0].split("\n## ")[1:]:
        pages = "\n".join(re.findall(r"(?m)^\| \[.*?\]\(([\w-]+)\.md\)", section))
        source[0] += f"\n```{{toctree}}\n:caption: {section.splitlines()[0]}\n:hidden:\n\n{pages}\n```\n"


def write_mathml(writer: HTML5Translator, node: nodes.Element) -> None:
    """Browsers typeset MathML by themselves, so no script has to be fetched."""
    if isinstance(node, nodes.math_block):
        writer.body.append(
            f'<div style="overflow: auto hidden; padding: 0.5em">{convert(node.astext(), display="block")}</div>'
        )
    else:
        writer.body.append(convert(node.astext()))
    raise nodes.SkipNode


def setup(app: Sphinx) -> None:
    app.connect("source-read", add_navigation)
    app.add_html_math_renderer("mathml", (write_mathml, None), (write_mathml, None))
