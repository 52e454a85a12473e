"""Compare folders: a run folder for each scheme, and the table that sets them side by side."""

import json
import re
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from coordee.common import atomic
from coordee.common.errors import InputError, reading
from coordee.inputs.problem_file import check_version
from coordee.results import run_folder
from coordee.results.backhaul_text import backhaul_lines
from coordee.results.csv_file import write_table
from coordee.results.labels import LABEL_KEY
from coordee.results.result import Result, scalars_of
from coordee.settings.options import Settings

COMPARE_VERSION = 1


def rows_of(summaries: list[dict[str, Any]]) -> list[dict[str, Any]]:
    is_labelled = any(LABEL_KEY in summary for summary in summaries)
    return [
        {"scheme": summary["scheme"]}
        | scalars_of(summary)
        | ({LABEL_KEY: summary.get(LABEL_KEY, "")} if is_labelled else {})
        for summary in summaries
    ]


def write_comparison(folder: Path, results: list[Result], input_name: str, failures: Sequence[str] = ()) -> None:
    """Fill an empty folder with a run folder for each result, compare.json and compare.csv."""
    summaries = [result.summary() for result in results]
    names: list[str] = []
    for result, summary in zip(results, summaries, strict=True):
        name = re.sub(r"[^\w-]+", "_", summary["scheme"])[:80]
        names.append(f"{name}-{len(names)}" if name.lower() in map(str.lower, names) else name)
        (folder / names[-1]).mkdir()
        run_folder.write_run(folder / names[-1], result, input_name)
    run_folder.write_json(
        folder / "compare.json",
        {"format_version": COMPARE_VERSION, "runs": names, "backhaul": backhaul_lines(results)}
        | ({"failures": failures} if failures else {}),
    )
    write_table(folder / "compare.csv", rows_of(summaries))


def read_runs(folder: Path, timing: Settings) -> list[Result]:
    """Return the runs of a compare folder, or the one run of a run folder."""
    atomic.finish_exchange(folder)
    index = folder / "compare.json"
    if not index.exists():
        return [run_folder.read_run(folder, timing)]
    with reading(index):
        listing = json.loads(index.read_text(encoding="utf-8-sig"))
        check_version(listing["format_version"], COMPARE_VERSION)
        if not listing["runs"] or not all(re.fullmatch(r"[\w-]+", name) for name in listing["runs"]):
            raise InputError("`runs` must list folders beside this file")
    return [run_folder.read_run(folder / name, timing) for name in listing["runs"]]


def read_failures(folder: Path) -> list[str]:
    """Return the lines on the schemes that failed, where the folder has kept them."""
    if not (index := folder / "compare.json").exists():
        return []
    with reading(index):
        return [str(line) for line in json.loads(index.read_text(encoding="utf-8-sig")).get("failures", ())]
