"""Turn a run or compare folder into report.html, a replay that works offline."""

import argparse
from pathlib import Path

from coordee.cli import arguments
from coordee.files import atomic
from coordee.files.compare_folder import read_runs
from coordee.model.settings import parse_assignments
from coordee.network.team import Team


def add_arguments(command: argparse.ArgumentParser) -> None:
    command.add_argument("folder", type=Path, metavar="DIR", help="a run or compare folder")
    arguments.add_set(command, "backhaul=dsl, to re-time the run")
    command.add_argument("--out", type=Path, metavar="FILE", help="default: DIR/report.html, made anew each time")
    arguments.add_overwrite(command)


def run(parsed: argparse.Namespace, team: Team | None) -> None:
    from coordee.report.page import write_page

    results = read_runs(parsed.folder, parse_assignments(parsed.set))
    path = parsed.out or parsed.folder / "report.html"
    atomic.check_new_file(path, overwrite=parsed.overwrite or not parsed.out)
    with atomic.replacing(path) as scratch:
        write_page(scratch, parsed.folder.resolve().name, results)
    print(f"Open {path}")
