"""Run several schemes on one problem, and compare their energy efficiency and signalling overhead."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from dataclasses import replace
from pathlib import Path

from coordee.cli import arguments
from coordee.common.errors import InputError, RunError
from coordee.common.notes import say, warning
from coordee.ranks.pool import RankPool
from coordee.report import extras
from coordee.report.progress import solve_progress
from coordee.report.tables import print_comparison, warnings_on
from coordee.results import compare_folder
from coordee.results.backhaul_text import backhaul_lines
from coordee.schemes.registry import COMPARED_WHEN_STATIC
from coordee.study.comparing import ComparisonPlan
from coordee.study.entries import user_labels


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_input(command)
    command.add_argument(
        "--scheme",
        metavar="A,B,...",
        help=f"the schemes, each optionally with settings, as in paper,fast:bits=6 (default: {COMPARED_WHEN_STATIC})",
    )
    command.add_argument("--out", type=Path, metavar="DIR", help="the folder for each run, the table and the plots")
    command.add_argument("--report", action="store_true", help="add report.html, an interactive replay, to that folder")
    arguments.add_labels(command)
    arguments.add_format(command)
    arguments.add_overwrite(command)
    command.add_argument("--json", action="store_true", help="print the list of summaries as JSON")


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    for flag in ("report", "format"):
        if getattr(parsed, flag) and not parsed.out:
            raise InputError(f"--{flag} adds files to the compare folder, so it needs --out DIR")
    if parsed.out:
        arguments.output(parsed).check_folder()
    source, settings = arguments.opened_input(parsed)
    problem = source.problem(settings)
    comparison = ComparisonPlan.of(problem, settings, parsed.scheme or None)
    comparison = replace(comparison, user_labels=user_labels(comparison.schemes, parsed.label))
    arguments.announce(source, problem, settings, parsed.json)
    arguments.notice_idle_ranks(pool, problem.cells)
    for note in comparison.notes:
        say(note)

    with redirect_stdout(sys.stderr if parsed.json else sys.stdout):  # for what a scheme itself prints
        results, failures = comparison.run(pool, solve_progress)
    if parsed.out:
        with arguments.output(parsed).new_folder() as folder:
            compare_folder.write_comparison(folder, results, source.name, failures)

    summaries = [result.summary() for result in results]
    if parsed.json:
        print(json.dumps(summaries, indent=2))
        print(*backhaul_lines(results), sep="\n", file=sys.stderr)
    else:
        print_comparison(summaries, backhaul_lines(results))
    if parsed.out:
        sys.stdout.flush()
        plots = extras.add_plots(arguments.output(parsed), results, ["png", *parsed.format])
        further = f", with {', '.join(plots)}" if plots else ""
        further += extras.add_page(arguments.output(parsed), results) if parsed.report else ""
        print(f"Saved in {parsed.out}{further}", file=sys.stderr if parsed.json else sys.stdout)
    for text in (text for summary in summaries for text in warnings_on(summary)):
        say(warning(text))
    for note in dict.fromkeys(note for result in results for note in result._remarks):
        say(note)
    if failures:
        raise RunError("; ".join(failures))
