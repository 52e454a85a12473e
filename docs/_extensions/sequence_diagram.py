"""Show a Mermaid sequence diagram, which a git host draws, as nested lists that need no script."""

import re

from docutils import nodes
from sphinx.application import Sphinx
from sphinx.util.docutils import SphinxDirective


class SequenceDiagram(SphinxDirective):
    has_content = True

    def run(self) -> list[nodes.Node]:
        names: dict[str, str] = {}
        open_lists = [nodes.bullet_list()]

        def add(lead: str, text: str) -> nodes.list_item:
            item = nodes.list_item("", nodes.paragraph("", "", nodes.strong(text=lead), nodes.Text(f" {text}")))
            open_lists[-1].append(item)
            return item

        for line in filter(None, map(str.strip, self.content)):
            if found := re.fullmatch(r"participant (\w+)(?: as (.*))?", line):
                names[found[1]] = found[2] or found[1]
            elif found := re.fullmatch(r"(\w+) *--?>>? *(\w+): *(.*)", line):
                add(f"{names.get(found[1], found[1])} → {names.get(found[2], found[2])}:", found[3])
            elif found := re.fullmatch(r"Note (?:over|left of|right of) (\w+): *(.*)", line):
                add(f"{names.get(found[1], found[1])}:", found[2])
            elif found := re.fullmatch(r"(loop|opt) (.*)", line):
                add("Repeat:" if found[1] == "loop" else "Only:", found[2]).append(inner := nodes.bullet_list())
                open_lists.append(inner)
            elif line == "end" and len(open_lists) > 1:
                open_lists.pop()
            elif line != "sequenceDiagram":
                raise self.error(f"only a sequence diagram's messages, notes, loop and opt can be shown, not {line!r}")
        return [nodes.container("", open_lists[0], classes=["sequence-diagram"])]


def setup(app: Sphinx) -> dict[str, bool]:
    app.add_directive("mermaid", SequenceDiagram)
    return {"parallel_read_safe": True}
