"""report.html: one self-contained page, assembled from the files in assets/."""

import html
import json
from importlib.resources import files
from pathlib import Path
from string import Template

from coordee.report.replay import replay_data
from coordee.schemes.result import Result

_SCRIPTS = ("dom.js", "charts.js", "map.js", "sequence.js", "story.js", "progress.js", "totals.js", "player.js")


def write_page(path: Path, title: str, results: list[Result]) -> None:
    def asset(name: str) -> str:
        return (files("coordee.report") / "assets" / name).read_text(encoding="utf-8")

    runs = [replay_data(result, share=1 / len(results)) for result in results]
    # With every < escaped, no name from a user's file can end the script element.
    data = json.dumps(runs, separators=(",", ":"), allow_nan=False).replace("<", "\\u003c")
    page = Template(asset("page.html")).substitute(
        title=html.escape(title), style=asset("style.css"), data=data, script="\n".join(map(asset, _SCRIPTS))
    )
    path.write_text(page, encoding="utf-8", errors="replace")
