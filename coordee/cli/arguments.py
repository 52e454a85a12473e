"""The arguments that several commands share."""

import argparse
import re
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
from coordee.settings.options import ALL, Settings, layered, parse_assignments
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
    add_set(command, "backhaul=dsl, to recompute the run's timing")
    command.add_argument(
        "--out",
        type=Path,
        metavar="FILE",
        help=f"the file to write (default: DIR/{file_name}, which is replaced each time)",
    )
    add_overwrite(command)
    command.set_defaults(file_name=file_name)


def view_output(parsed: argparse.Namespace) -> Output:
    """Return the output of a command set up by `add_view`. Only the default file is replaced without --overwrite."""
    inputs = [path for path in parsed.folder.rglob("*") if path.name in NAMES]
    return Output(parsed.out or parsed.folder / parsed.file_name, parsed.overwrite or not parsed.out, inputs)


def output(parsed: argparse.Namespace) -> Output:
    """Return the output that --out names, guarded against overwriting the files that the command reads."""
    schemes = [entry_name(text) for text in (parsed.scheme or "").split(",")]
    inputs = files_named(parsed.input) + files_named(parsed.busy)
    for path in (Path(name) for name in schemes if name.lower().endswith(".py")):
        inputs += [path, *(path.with_name(f"{name}.py") for name, _ in read_scheme(str(path)).helpers)]
    return Output(parsed.out, getattr(parsed, "overwrite", False), inputs)


def add_input(command: argparse.ArgumentParser) -> None:
    """Add INPUT and the flags that say how to read it."""
    command.add_argument(
        "input",
        nargs="*",
        default=["macro"],
        metavar="INPUT",
        help=f"a preset ({', '.join(PRESETS)}), a scenario .toml, a problem .npz, a run folder or a "
        "channel file, or several channel files to stack (default: macro)",
    )
    add_set(command, "users_per_cell=4 or backhaul=fibre")
    command.add_argument("--seed", metavar="S", help="the seed of all random draws (default: 0)")
    command.add_argument(
        "--busy",
        type=Path,
        metavar="FILE",
        help="your own traffic: a [slots, users] array, true where a user is active",
    )
    files = command.add_argument_group("channel files")
    files.add_argument(
        "--axes",
        help=f"the name of each axis in order, as in user,bs+antenna,subcarrier=0, or the simulator that saved "
        f"the file: {', '.join(TOOLS)}",
    )
    files.add_argument("--variable", metavar="NAME", help="the array to read, if the file has several")
    files.add_argument("--values", metavar="KIND", help="what the numbers are: amplitude (default), power or db")
    files.add_argument("--users", metavar="LIST", help="read only these users, counted from 0: 7,12 or FIRST:LAST:STEP")
    files.add_argument("--serving", metavar="LIST", help="each user's serving BS, as in 0,0,1,1, or strongest")
    files.add_argument(
        "--conjugate",
        action="store_true",
        help="conjugate the channels: the file holds the paper's h, for which y = hᴴw",
    )


def opened_input(parsed: argparse.Namespace) -> tuple[Source, Settings]:
    """Open INPUT, and return it with its settings, overridden by --set and --seed."""
    seed = [] if parsed.seed is None else [f"seed={parsed.seed}"]
    # Only a name that coordee does not know is worth loading every built-in scheme for.
    has_other_names = any(re.split("[.=]", text)[0].strip().lower() not in ALL for text in parsed.set)
    own = (
        own_settings_of(parsed.scheme or ",".join(BUILT_IN))
        if has_other_names or (parsed.set and parsed.scheme)
        else ()
    )
    settings = layered(parse_assignments(parsed.set, own), parse_assignments(seed))
    how = Reading(parsed.axes, parsed.variable, parsed.serving, parsed.conjugate, parsed.values, parsed.users)
    return open_input(parsed.input, how, settings, parsed.busy)


def announce(source: Source, problem: Problem, settings: Settings, as_json: bool) -> None:
    """Print a description of the problem, and any notes on it. With --json they go to standard error."""
    line, remarks = understood(source, problem, settings)
    print(line, file=sys.stderr if as_json else sys.stdout, flush=True)
    for remark in remarks:
        say(remark)


def notice_idle_ranks(pool: RankPool | None, cells: int) -> None:
    """Print a note if the job has more MPI ranks than the controller and the BSs can use."""
    if pool is not None and pool.ranks > cells + 1:
        say(
            f"{pool.ranks - cells - 1} of the {pool.ranks} ranks will stay idle: the controller and the BSs need "
            f"{cells + 1}. Use them with a scenario's --set cells={pool.ranks - 1}, or in `coordee sweep`"
        )


def add_jobs(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--jobs",
        type=int,
        metavar="J",
        help="the number of processes when not under mpiexec (default: one for each core)",
    )


def add_labels(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--label",
        nargs=2,
        action="append",
        default=[],
        metavar=("SCHEME", "TEXT"),
        help="show one of the schemes under this name, as in --label fast:bits=4 'Pricing, coarse'; may be repeated",
    )


def add_format(command: argparse.ArgumentParser) -> None:
    command.add_argument(
        "--format",
        type=_formats,
        default=[],
        metavar="pdf,svg",
        help="also save the plots in these formats, one journal column wide",
    )


def _formats(text: str) -> list[str]:
    formats = [each.strip(". ").lower() for each in text.split(",")]
    for wrong in set(formats) - set(FORMATS):
        raise argparse.ArgumentTypeError(f"{wrong!r} is not one of {', '.join(FORMATS)}")
    return formats
