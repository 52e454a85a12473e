"""Recompute a stored run's duration for another backhaul."""

import argparse
import json
from pathlib import Path

from coordee.cli import arguments
from coordee.common.errors import InputError
from coordee.common.notes import say
from coordee.ranks.pool import RankPool
from coordee.results.backhaul_text import backhaul_lines
from coordee.results.compare_folder import read_runs
from coordee.settings.options import parse_assignments


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR", help="a run or compare folder; it is not changed")
    arguments.add_set(command, "backhaul=dsl or latency_s=0.002")
    command.add_argument("--json", action="store_true", help="print the summary, or the list of them, as JSON")


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    results = read_runs(parsed.folder, parse_assignments(parsed.set))
    summaries = [result.summary() for result in results]
    if any("coordination_time_s" not in summary and "slots" not in summary for summary in summaries):
        raise InputError("name the backhaul to time the run on, as in --set backhaul=fibre")
    for note in dict.fromkeys(note for result in results for note in result._remarks):
        say(note)
    if parsed.json:
        print(json.dumps(summaries if (parsed.folder / "compare.json").exists() else summaries[0], indent=2))
    else:
        from coordee.report.tables import print_comparison

        print_comparison(summaries, backhaul_lines(results))
