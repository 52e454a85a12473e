"""Turn a run or compare folder into report.html, a replay that works offline."""

import argparse

from coordee.cli import arguments
from coordee.files import atomic
from coordee.files.compare_folder import read_runs
from coordee.model.settings import parse_assignments
from coordee.network.team import Team


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_view(command, "a run or compare folder", "report.html")


def run(parsed: argparse.Namespace, team: Team | None) -> None:
    from coordee.report.page import write_page

    results = read_runs(parsed.folder, parse_assignments(parsed.set))
    path = arguments.view_path(parsed)
    with atomic.replacing(path) as scratch:
        write_page(scratch, parsed.folder.resolve().name, results)
    print(f"Open {path}")
