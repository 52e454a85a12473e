"""Run several schemes on one problem, and set their efficiency beside their cost."""

import argparse
import json
import sys
from dataclasses import replace
from pathlib import Path

from coordee.backhaul.links import Backhaul
from coordee.cli import arguments
from coordee.errors import InputError, RunError, SilentPeerError
from coordee.model.problem import Problem
from coordee.model.settings import Options, Settings, layered
from coordee.model.sources import power_model
from coordee.model.timeline import Timeline
from coordee.ranks.team import Team
from coordee.report.progress import solve_progress
from coordee.report.tables import print_comparison, warnings_on
from coordee.results import compare_folder, solving
from coordee.schemes import registry
from coordee.study.entries import Entry, entries_of

_DEFAULT_SCHEMES = "paper,dinkelbach,fast,central,uncoordinated"
_DEFAULT_IN_TIME = "genie,paper,fast,central,track,uncoordinated"
_DEFAULT_BACKHAUL = "fibre"


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_input(command)
    command.add_argument(
        "--scheme",
        metavar="A,B,...",
        help=f"the schemes, each with any settings of its own, as in paper,fast:bits=6 (default: {_DEFAULT_SCHEMES})",
    )
    command.add_argument("--out", type=Path, metavar="DIR", help="write each run, the table and a plot")
    arguments.add_overwrite(command)
    command.add_argument("--json", action="store_true", help="print the list of summaries as JSON")


def run(parsed: argparse.Namespace, team: Team | None) -> None:
    if parsed.out:
        arguments.output(parsed).check_folder()
    source, settings = arguments.opened_input(parsed)
    problem = source.problem(settings)
    untimed = not Backhaul(Options.among(settings)).timed
    if untimed:
        settings = settings | {"backhaul": _DEFAULT_BACKHAUL}
    entries = entries_of(parsed.scheme) if parsed.scheme else _default_entries(settings, problem)
    problems = [problem.replace(**own) if (own := power_model(entry.settings)) else problem for entry in entries]
    for entry, its_problem in zip(entries, problems, strict=True):
        solving.options_for(registry.find(entry.reference), layered(settings, entry.settings), its_problem)
    arguments.announce(source, problem, settings, parsed.json)
    arguments.notice_idle_ranks(team, problem.cells)
    if untimed:
        arguments.notice(f"no backhaul is set, so times are for backhaul={_DEFAULT_BACKHAUL}")

    results, failures = [], []
    for entry, its_problem in zip(entries, problems, strict=True):
        with solve_progress(entry.label) as watch:
            try:
                result = solving.solve(its_problem, entry.reference, layered(settings, entry.settings), team, watch)
            except SilentPeerError:
                raise
            except RunError as error:
                failures.append(f"{entry.label} failed: {error}")
                continue
        results.append(replace(result, _summary=result.summary() | {"scheme": entry.label}))
    if not results:
        raise RunError("; ".join(failures))
    if parsed.out:
        from coordee.report.plots import plot_comparison

        with arguments.output(parsed).new_folder() as folder:
            compare_folder.write_comparison(folder, results, source.name)
            plot_comparison(folder / "compare.png", results)

    summaries = [result.summary() for result in results]
    if parsed.json:
        print(json.dumps(summaries, indent=2))
    else:
        print_comparison(summaries)
    if parsed.out:
        print(f"Saved in {parsed.out}; the plot is compare.png", file=sys.stderr if parsed.json else sys.stdout)
    for text in (text for summary in summaries for text in warnings_on(summary)):
        arguments.notice(f"warning: {text}")
    if failures:
        raise RunError("; ".join(failures))


def _default_entries(settings: Settings, problem: Problem) -> list[Entry]:
    """The user did not ask for these by name, so leave out any that cannot honour the settings."""
    options = Options.among(settings)
    entries = entries_of(_DEFAULT_IN_TIME if Timeline.of(problem, options) else _DEFAULT_SCHEMES)
    refused = {entry.label: registry.find(entry.reference).unhonoured(options, problem.demands()) for entry in entries}
    if all(refused.values()):
        names = sorted({name for names in refused.values() for name in names})
        raise InputError(f"none of the default schemes can honour all of {', '.join(names)}; choose with --scheme")
    for label, names in refused.items():
        if names:
            arguments.notice(f"{label} is left out: it cannot honour {' or '.join(names)}")
    return [entry for entry in entries if not refused[entry.label]]
