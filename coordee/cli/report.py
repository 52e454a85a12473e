"""Turn a run or compare folder into report.html, an interactive replay that works offline."""

import argparse

from coordee.cli import arguments
from coordee.ranks.pool import RankPool
from coordee.results.compare_folder import read_runs
from coordee.results.result import check_is_emulated
from coordee.settings.options import parse_assignments


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_view(command, "a run or compare folder", "report.html")


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    from coordee.report.replay.page import write_page

    results = read_runs(parsed.folder, parse_assignments(parsed.set))
    check_is_emulated(results[0], "replay")
    output = arguments.view_output(parsed)
    with output.new_file() as scratch:
        write_page(scratch, parsed.folder.resolve().name, results)
    print(f"Open {output.path}")
