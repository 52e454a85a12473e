"""The configuration of the manual's site. Build it with `python -m sphinx -W docs docs/_build`."""

import sys
from pathlib import Path

from pygments.lexers.special import TextLexer
from sphinx.application import Sphinx

DOCS = Path(__file__).resolve().parent
sys.path[:0] = [str(DOCS / "_extensions"), str(DOCS.parent)]

import coordee  # noqa: E402

project = "coordee"
release = coordee.__version__
extensions = [
    "offline",  # first, so that it also covers the start-up of the others
    "myst_parser",
    "sphinx.ext.autodoc",
    "sphinx.ext.napoleon",
    "sphinx.ext.viewcode",
    "docstrings",
    "mathml",
    "sequence_diagram",
]
exclude_patterns = ["_build", "examples"]

myst_enable_extensions = ["dollarmath"]
myst_dmath_double_inline = True
myst_fence_as_directive = ["mermaid"]
myst_heading_anchors = 4
smartquotes = False  # it would turn the two hyphens of a flag into a dash
highlight_language = "text"

default_role = "py:obj"  # a docstring's `name` is set as code, and links to the API if it is part of it
autodoc_default_options = {"members": True}
autodoc_member_order = "bysource"
autodoc_preserve_defaults = True
autodoc_typehints = "none"  # the docstrings give the types, with shapes and units
napoleon_google_docstring = False
napoleon_use_ivar = True
napoleon_use_rtype = False
toc_object_entries_show_parents = "hide"

html_theme = "furo"
html_title = f"coordee {release}"
html_math_renderer = "mathml"
html_static_path = ["_static"]
html_css_files = ["manual.css"]
html_show_copyright = False


def setup(app: Sphinx) -> None:
    app.add_lexer("csv", TextLexer)
