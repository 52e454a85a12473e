"""The arguments that several commands share."""

import argparse
import sys
from pathlib import Path

from coordee.common.notes import say
from coordee.environment.problem import Problem
from coordee.environment.scenario import PRESETS
from coordee.environment.sources import Source
from coordee.inputs.channels import Reading
from coordee.inputs.opening import files_named, open_input, understood
from coordee.inputs.tools import TOOLS
from coordee.ranks.pool import RankPool
from coordee.report.palette import FORMATS
from coordee.results.outputs import Output
from coordee.results.recognition import NAMES
from coordee.schemes.own_file import read_scheme
from coordee.schemes.registry import BUILT_IN
from coordee.settings.options import Settings, layered, parse_assignments
from coordee.study.entries import entry_name, own_settings_of


def add_set(command: argparse.ArgumentParser, example: str) -> None:
    command.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help=f"change a setting, as in {example}"
    )


def add_overwrite(command: argparse.ArgumentParser) -> None:
    command.add_argument("--overwrite", action="store_true", help="replace an earlier result at --out")


def add_view(command: argparse.ArgumentParser, folder_help: str, file_name: str) -> None:
    """Add the arguments of a command that turns a stored folder into one file."""
    command.add_argument("folder", type=Path, metavar="DIR", help=folder_help)
    add_set(command, "backhaul=dsl, to re-time the run")
    command.add_argument("--out", type=Path, metavar="FILE", help=f"default: DIR/{file_name}, made anew each time")
    add_overwrite(command)
    command.set_defaults(file_name=file_name)


def view_output(parsed: argparse.Namespace) -> Output:
    """Return where that file goes. Only the folder's own copy is replaced unasked."""
    inputs = [path for path in parsed.folder.rglob("*") if path.name in NAMES]
    return Output(parsed.out or parsed.folder / parsed.file_name, parsed.overwrite or not parsed.out, inputs)


def output(parsed: argparse.Namespace) -> Output:
    """Return --out, knowing the files that the command reads."""
    schemes = [entry_name(text) for text in (parsed.scheme or "").split(",")]
    inputs = files_named(parsed.input) + files_named(parsed.busy)
    for path in (Path(name) for name in schemes if name.lower().endswith(".py")):
        inputs += [path, *(path.with_name(f"{name}.py") for name, _ in read_scheme(str(path)).helpers)]
    return Output(parsed.out, getattr(parsed, "overwrite", False), inputs)


def add_input(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "input",
        nargs="*",
        default=["macro"],
        metavar="INPUT",
        help=f"a preset ({', '.join(PRESETS)}), a scenario .toml, a problem .npz, a run folder or a "
        "channel file, or several to stack (default: macro)",
    )
    add_set(command, "users_per_cell=4 or backhaul=fibre")
    command.add_argument("--seed", metavar="S", help="the seed of all random draws (default: 0)")
    command.add_argument("--busy", type=Path, metavar="FILE", help="your own traffic: [slots, users] of true or false")
    files = command.add_argument_group("channel files")
    files.add_argument(
        "--axes",
        help=f"each axis in order, as in user,bs+antenna,subcarrier=0; or {', '.join(TOOLS)}",
    )
    files.add_argument("--variable", metavar="NAME", help="the array to read, if the file has several")
    files.add_argument("--values", metavar="KIND", help="what the numbers are: amplitude (default), power or db")
    files.add_argument("--users", metavar="LIST", help="read only these, counted from 0: 7,12 or FIRST:LAST:STEP")
    files.add_argument("--serving", metavar="LIST", help="each user's BS, as in 0,0,1,1, or strongest")
    files.add_argument("--conjugate", action="store_true", help="the file holds the paper's h, so y = hᴴw")


def opened_input(parsed: argparse.Namespace) -> tuple[Source, Settings]:
    seed = [] if parsed.seed is None else [f"seed={parsed.seed}"]
    own = own_settings_of(parsed.scheme or ",".join(BUILT_IN)) if parsed.set else ()
    settings = layered(parse_assignments(parsed.set, own), parse_assignments(seed))
    how = Reading(parsed.axes, parsed.variable, parsed.serving, parsed.conjugate, parsed.values, parsed.users)
    return open_input(parsed.input, how, settings, parsed.busy)


def announce(source: Source, problem: Problem, settings: Settings, as_json: bool) -> None:
    """Say what was understood. With --json, standard output is kept for the result."""
    line, remarks = understood(source, problem, settings)
    print(line, file=sys.stderr if as_json else sys.stdout, flush=True)
    for remark in remarks:
        say(remark)


def notice_idle_ranks(pool: RankPool | None, cells: int) -> None:
    if pool is not None and pool.ranks > cells + 1:
        say(
            f"{pool.ranks - cells - 1} of the {pool.ranks} ranks will stay idle: the controller and the BSs need "
            f"{cells + 1}. Use them with a scenario's --set cells={pool.ranks - 1}, or in `coordee sweep`"
        )


def add_jobs(command: argparse.ArgumentParser) -> None:
    command.add_argument("--jobs", type=int, metavar="J", help="processes without mpiexec (default: all cores)")


def add_format(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--format",
        type=_formats,
        default=[],
        metavar="pdf,svg",
        help="draw the plots in these formats too, one journal column wide",
    )


def _formats(text: str) -> list[str]:
    formats = [each.strip(". ").lower() for each in text.split(",")]
    for wrong in set(formats) - set(FORMATS):
        raise argparse.ArgumentTypeError(f"{wrong!r} is not one of {', '.join(FORMATS)}")
    return formats
