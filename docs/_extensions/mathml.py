"""Convert equations to MathML during the build, so that a browser shows them with no script and no network."""

import html
import re
import unicodedata
from contextlib import suppress

from docutils import nodes
from latex2mathml.converter import convert
from sphinx.application import Sphinx
from sphinx.util import logging
from sphinx.writers.html5 import HTML5Translator

_logger = logging.getLogger(__name__)
_STYLED = re.compile(r'<(m[in]|mtext) mathvariant="(?!normal)([\w-]+)">([^<]*)</\1>')


def _styled(letter: str, style: str) -> str:
    """Return a letter in a style such as BOLD. A few, such as ℝ, lack the word MATHEMATICAL in their names."""
    name = re.sub("LATIN |GREEK |LETTER ", "", unicodedata.name(letter, ""))
    for full_name in (f"MATHEMATICAL {style} {name}", f"{style} {name}"):
        with suppress(KeyError):
            return unicodedata.lookup(full_name)
    return letter


def _in_styled_letters(found: re.Match[str]) -> str:
    """Replace the attribute mathvariant, which Chromium ignores, by Unicode's mathematical letters."""
    style = found[2].upper().replace("BOLD-", "BOLD ")
    letters = "".join(_styled(letter, style) for letter in html.unescape(found[3]))
    return f"<{found[1]}>{html.escape(letters)}</{found[1]}>"


def _mathml(node: nodes.Element, latex: str, display: str) -> str:
    """Return the MathML of an equation. LaTeX that cannot be converted is a warning, which fails a build with -W."""
    # The converter knows `aligned` only by the name `align*`.
    latex = re.sub(r"\\(begin|end)\{aligned\}", r"\\\1{align*}", latex)
    try:
        markup = convert(latex, display=display)
    except Exception as error:  # its errors share no base class
        _logger.warning("cannot convert the equation %s (%r)", latex, error, location=node)
        return html.escape(latex)
    for command in re.findall(r"\\[a-zA-Z]+", markup):  # it passes on what it does not know
        _logger.warning("unknown command %s in the equation %s", command, latex, location=node)
    # As in LaTeX, the bars of a norm grow only after \left and \right.
    markup = re.sub(r"<mo(?![^>]*stretchy)([^>]*>&#x0(?:2016|007C);)", r'<mo stretchy="false"\1', markup)
    return _STYLED.sub(_in_styled_letters, markup)


def _inline(writer: HTML5Translator, node: nodes.math) -> None:
    writer.body.append(_mathml(node, node.astext(), "inline"))
    raise nodes.SkipNode


def _block(writer: HTML5Translator, node: nodes.math_block) -> None:
    # MathML Core has no equation numbers, so the style sheet places them.
    tag = re.compile(r"\\tag\{([^}]*)\}")
    number = ", ".join(tag.findall(node.astext())) or node.get("number")
    writer.body += [
        writer.starttag(node, "div", CLASS="equation"),
        _mathml(node, tag.sub("", node.astext()), "block"),
        f"<span>({html.escape(str(number))})</span>" if number else "",
        "</div>\n",
    ]
    raise nodes.SkipNode


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_html_math_renderer("mathml", (_inline, None), (_block, None))
    return {"parallel_read_safe": True}
