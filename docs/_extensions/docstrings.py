"""Adapt the docstrings, which are written to be read as plain text, to autodoc."""

import re

from sphinx.application import Sphinx

_BEFORE_NAPOLEON = 400


def _escape_bars(app: Sphinx, what: str, name: str, item: object, options: object, lines: list[str]) -> None:
    """Keep a magnitude such as |μ|² as text, which reStructuredText would read as a substitution."""
    for number, line in enumerate(lines):
        if not line.lstrip().startswith((">>>", "...")):
            lines[number] = re.sub(r"(`+[^`]*`+)|\|", lambda found: found[1] or r"\|", line)


def _keep_summary(app: Sphinx, what: str, name: str, item: object, options: object, lines: list[str]) -> None:
    """Give a property an empty type, or napoleon takes all before the first colon of its summary for the type."""
    if what in ("attribute", "property") and lines and lines[0]:
        lines[0] = f": {lines[0]}"


def _skip_tuple_field(app: Sphinx, what: str, name: str, item: object, skip: bool, options: object) -> bool | None:
    """Leave out a named tuple's fields, which its Attributes section describes."""
    return True if str(getattr(item, "__doc__", "")).startswith("Alias for field number") else None


def _hide_opaque_defaults(
    app: Sphinx, what: str, name: str, item: object, options: object, signature: str | None, returns: str | None
) -> tuple[str | None, str | None]:
    return signature and re.sub(r"<factory>|<function [\w.]*<lambda>>", "...", signature), returns


def setup(app: Sphinx) -> dict[str, bool]:
    app.connect("autodoc-process-docstring", _keep_summary, priority=_BEFORE_NAPOLEON)
    app.connect("autodoc-process-docstring", _escape_bars)
    app.connect("autodoc-skip-member", _skip_tuple_field)
    app.connect("autodoc-process-signature", _hide_opaque_defaults)
    return {"parallel_read_safe": True}
