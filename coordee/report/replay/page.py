"""report.html: one self-contained page, assembled from the files in assets/."""

import html
import json
from importlib.resources import files
from pathlib import Path
from string import Template

import numpy as np

from coordee.report.palette import COLOURS
from coordee.report.replay.data import replay_data
from coordee.report.replay.slots import slot_bytes
from coordee.report.terms import terms_for
from coordee.results.result import Result, record_of

_DATA_BYTES = 2_700_000
_SCRIPTS = (
    "dom",
    "charts",
    "room",
    "cables",
    "map",
    "work",
    "beams",
    "sequence",
    "values",
    "story",
    "bisection",
    "progress",
    "time",
    "traffic",
    "totals",
    "player",
)


def write_page(path: Path, title: str, results: list[Result]) -> None:
    path.write_text(page_text(title, results), encoding="utf-8", errors="replace")


def page_text(title: str, results: list[Result]) -> str:
    def asset(name: str) -> str:
        return (files("coordee.report.replay") / "assets" / name).read_text(encoding="utf-8")

    slot_count = 0
    if record_of(results[0]).timeline:  # all show the same slots
        slot_count = max(1, int(np.searchsorted(np.cumsum(sum(map(slot_bytes, results))), _DATA_BYTES)))
    # Short runs go first, and leave what they do not need of the page to the long ones.
    runs, left_bytes = [""] * len(results), _DATA_BYTES
    for done, index in enumerate(sorted(range(len(results)), key=lambda i: len(record_of(results[i]).ledger))):
        run = replay_data(results[index], left_bytes / (len(results) - done), slot_count)
        runs[index] = json.dumps(run, separators=(",", ":"), allow_nan=False)
        left_bytes -= len(runs[index])
    # With every < escaped, no name from a user's file can end the script element.
    terms = json.dumps(terms_for(results))
    data = f'{{"colours":{json.dumps(COLOURS)},"terms":{terms},"runs":[{",".join(runs)}]}}'.replace("<", "\\u003c")
    return Template(asset("page.html")).substitute(
        title=html.escape(title),
        style=asset("style.css"),
        data=data,
        script="\n".join(asset(f"{name}.js") for name in _SCRIPTS),
    )
