"""Run one scheme on one problem, and count its backhaul messages."""

import argparse
import json
import sys
from contextlib import redirect_stdout
from pathlib import Path

from coordee.cli import arguments
from coordee.common.errors import InputError
from coordee.common.notes import say, warning
from coordee.inputs.stored_run import read_header
from coordee.ranks.pool import RankPool
from coordee.report import extras
from coordee.report.progress import solve_progress
from coordee.report.tables import print_result, warnings_on
from coordee.results import remarks, run_folder, solving
from coordee.results.labels import checked_label, with_label
from coordee.results.repeating import changes_since
from coordee.results.result import Result
from coordee.schemes import registry
from coordee.settings.options import layered
from coordee.study.entries import entry_of


def add_arguments(command: argparse.ArgumentParser) -> None:
    arguments.add_input(command)
    command.add_argument(
        "--scheme", metavar="NAME", help=f"{', '.join(registry.BUILT_IN)}, or a .py file (default: paper)"
    )
    command.add_argument(
        "--out", type=Path, metavar="DIR", help="the run folder to write, or the name of a single .mat file"
    )
    command.add_argument("--mat", action="store_true", help="add result.mat to the run folder")
    command.add_argument(
        "--report", action="store_true", help="add report.html, an interactive replay, to the run folder"
    )
    command.add_argument("--label", default="", metavar="TEXT", help="show the scheme under this name")
    arguments.add_overwrite(command)
    command.add_argument("--json", action="store_true", help="print the summary as JSON, and nothing else")
    command.add_argument(
        "--explain", action="store_true", help="describe the messages of the first exchange, and each outer iteration"
    )
    command.add_argument(
        "--native", action="store_true", help="run an MPI program on a real communicator, with no emulated backhaul"
    )
    command.add_argument(
        "--profile", action="store_true", help="measure each real rank's wall-clock time, and what it sends through MPI"
    )


def run(parsed: argparse.Namespace, pool: RankPool | None) -> None:
    _check_out(parsed)
    label = checked_label(parsed.label)
    source, settings = arguments.opened_input(parsed)
    entry = entry_of(parsed.scheme or _stored_scheme(Path(source.name)))
    settings = layered(settings, entry.settings)
    problem = source.problem(settings)
    solving.options_for(registry.find(entry.reference), settings, problem)
    arguments.announce(source, problem, settings, parsed.json)
    arguments.notice_idle_ranks(pool, problem.cells)
    for note in remarks.on_settings(entry.label, registry.find(entry.reference), settings, problem):
        say(note)

    # With --json, standard output is kept for the result, whatever the scheme prints.
    with solve_progress(entry.label) as watch, redirect_stdout(sys.stderr if parsed.json else sys.stdout):
        result = solving.solve(
            problem,
            entry.reference,
            settings,
            pool,
            watch,
            label=entry.label,
            native=parsed.native,
            profile=parsed.profile,
        )
    result = with_label(result, label)
    if parsed.out:
        _write(parsed, result, source.name)

    ranks = pool.ranks if pool else 1
    with redirect_stdout(sys.stderr if parsed.json else sys.stdout):
        if parsed.explain:
            from coordee.report.narration import narrate

            narrate(result, ranks)
        if not parsed.json:
            print_result(
                result.summary(),
                problem,
                f"{'natively ' * parsed.native}on {ranks} MPI ranks" if pool else "without MPI",
            )
        if parsed.out:
            plots = [] if _only_mat(parsed) else extras.add_plots(arguments.output(parsed), [result], names=())
            further = f", with {', '.join(plots)}" if plots else ""
            further += extras.add_page(arguments.output(parsed), [result]) if parsed.report else ""
            print(f"Saved in {parsed.out}{further}")
    for text in warnings_on(result.summary()):
        say(warning(text))
    for note in (*result._remarks, *changes_since(source, settings, result)):
        say(note)
    if parsed.json:
        print(json.dumps(result.summary(), indent=2))


def _stored_scheme(folder: Path) -> str:
    """Return the default scheme: a run folder's own, or else `paper`. Code stored in a folder never runs unasked."""
    if not (folder / "result.json").is_file():
        return "paper"
    name = read_header(folder)["scheme"].partition(":")[0]
    if name not in registry.BUILT_IN or (folder / run_folder.SCHEME_FILE).exists():
        raise InputError(f"{folder} ran a scheme of its own; to run that code, add --scheme {folder}/scheme.py")
    return str(name)


def _only_mat(parsed: argparse.Namespace) -> bool:
    return bool(parsed.out.suffix.lower() == ".mat")


def _check_out(parsed: argparse.Namespace) -> None:
    """Refuse conflicting output flags and an unusable --out before the run starts."""
    for flag in ("report", "explain"):
        if getattr(parsed, flag) and parsed.native:
            raise InputError(f"--{flag} shows a run's messages, but those of a --native run are not measured")
    for flag in ("mat", "report"):
        if getattr(parsed, flag) and (parsed.out is None or _only_mat(parsed)):
            raise InputError(f"--{flag} adds a file to the run folder, so it needs --out DIR")
    if parsed.out and _only_mat(parsed):
        arguments.output(parsed).check_file()
    elif parsed.out:
        arguments.output(parsed).check_folder()


def _write(parsed: argparse.Namespace, result: Result, input_name: str) -> None:
    if _only_mat(parsed):
        with arguments.output(parsed).new_file() as scratch:
            run_folder.write_mat(scratch, result)
        return
    with arguments.output(parsed).new_folder() as folder:
        run_folder.write_run(folder, result, input_name)
        if parsed.mat:
            run_folder.write_mat(folder / "result.mat", result)
