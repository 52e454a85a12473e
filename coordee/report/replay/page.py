"""report.html: one self-contained page, assembled from the files in assets/."""

import html
import json
from importlib.resources import files
from pathlib import Path
from string import Template

from coordee.report.palette import COLOURS
from coordee.report.replay.data import runs_as_json
from coordee.report.terms import terms_for
from coordee.results.result import Result

_SCRIPTS = (
    *("dom", "words", "charts", "steps"),
    *("room", "plan", "links", "packets", "signals", "collectives", "joint", "map", "viewport", "legend"),
    *("values", "story", "answer", "knowledge", "bisection", "work", "sequence", "progress"),
    *("backhaul", "incidents", "slots", "activations", "totals", "comparison"),
    *("stage", "controls", "player"),
)


def write_page(path: Path, title: str, results: list[Result]) -> None:
    path.write_text(page_text(title, results), encoding="utf-8", errors="replace")


def page_text(title: str, results: list[Result]) -> str:
    def asset(name: str) -> str:
        return (files("coordee.report.replay") / "assets" / name).read_text(encoding="utf-8")

    terms, runs = json.dumps(terms_for(results)), ",".join(runs_as_json(results))
    # With every < escaped, no name from a user's file can end the script element.
    data = f'{{"colours":{json.dumps(COLOURS)},"terms":{terms},"runs":[{runs}]}}'.replace("<", "\\u003c")
    return Template(asset("page.html")).substitute(
        title=html.escape(title),
        style=asset("style.css"),
        data=data,
        script="\n".join(asset(f"{name}.js") for name in _SCRIPTS),
    )
